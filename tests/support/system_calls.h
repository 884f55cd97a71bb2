// Linking this counts the system calls that Parley makes.

#ifndef PARLEY_TESTS_SUPPORT_SYSTEM_CALLS_H_
#define PARLEY_TESTS_SUPPORT_SYSTEM_CALLS_H_

namespace parley::test {

struct SystemCalls {
  long heavy_fences;
  long futex_waits;
  long threads_woken;
  long wall_clock_waits;  // Futex waits whose limit is on CLOCK_REALTIME.
};

// Since the process started.
SystemCalls system_calls();

// From now on each takes a millisecond or more, as in a sandbox.
void slow_down_heavy_fences();

}  // namespace parley::test

#endif  // PARLEY_TESTS_SUPPORT_SYSTEM_CALLS_H_

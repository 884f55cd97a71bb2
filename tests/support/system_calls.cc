#include "tests/support/system_calls.h"

#include <linux/futex.h>
#include <linux/membarrier.h>
#include <sys/syscall.h>

#include <atomic>
#include <chrono>
#include <thread>

namespace parley::test {
namespace {

// Relaxed, so that the counts do not hide a race from ThreadSanitizer.
std::atomic<long> heavy_fences = 0;
std::atomic<bool> heavy_fences_are_slow = false;
std::atomic<long> futex_waits = 0;
std::atomic<long> threads_woken = 0;
std::atomic<long> wall_clock_waits = 0;

void count(std::atomic<long>& counter) { counter.fetch_add(1, std::memory_order_relaxed); }
long read(const std::atomic<long>& counter) { return counter.load(std::memory_order_relaxed); }

}  // namespace

void slow_down_heavy_fences() { heavy_fences_are_slow = true; }

SystemCalls system_calls() {
  return {read(heavy_fences), read(futex_waits), read(threads_woken), read(wall_clock_waits)};
}

// The linker's --wrap option gives these their names. On x86-64 and AArch64 Linux, integer
// arguments of a variadic function are passed as fixed ones are.
// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming)
extern "C" long __real_syscall(long number, ...);

extern "C" long __wrap_syscall(long number, long a, long b, long c, long d, long e, long f) {
  if (number == SYS_membarrier && static_cast<int>(a) == MEMBARRIER_CMD_PRIVATE_EXPEDITED) {
    count(heavy_fences);
    if (heavy_fences_are_slow.load(std::memory_order_relaxed)) {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
  }
  if (number == SYS_futex && (static_cast<int>(b) & FUTEX_CMD_MASK) == FUTEX_WAIT_BITSET) {
    count(futex_waits);
    if ((b & FUTEX_CLOCK_REALTIME) != 0) count(wall_clock_waits);
  }
  const long result = __real_syscall(number, a, b, c, d, e, f);
  const int command = static_cast<int>(b) & FUTEX_CMD_MASK;
  if (number == SYS_futex && (command == FUTEX_WAKE || command == FUTEX_WAKE_BITSET) &&
      result > 0) {
    threads_woken.fetch_add(result, std::memory_order_relaxed);
  }
  return result;
}
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)

}  // namespace parley::test

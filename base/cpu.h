// How many CPUs there are to use, and whether to spin on them.

#ifndef PARLEY_BASE_CPU_H_
#define PARLEY_BASE_CPU_H_

namespace parley {

// How many threads can run at once: the CPUs in the calling thread's affinity mask, limited by the
// quota that the process's control group had at the first call. At least 1.
int available_cpus();

// With `false`, no call waits awake for a message, a task, a Mutex or the like: it sleeps at once.
// That saves CPU, and costs some microseconds for each wake-up. It holds for the whole process, and
// any thread may call it at any time. The spinning locks still spin.
void allow_spinning(bool allowed) noexcept;

}  // namespace parley

#endif  // PARLEY_BASE_CPU_H_

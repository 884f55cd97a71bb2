#ifndef PARLEY_BASE_CPU_H_
#define PARLEY_BASE_CPU_H_

namespace parley {

// How many threads can run at once: the CPUs in the calling thread's affinity mask, limited by the
// quota that the process's control group had at the first call. At least 1.
int available_cpus();

}  // namespace parley

#endif  // PARLEY_BASE_CPU_H_

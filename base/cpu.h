#ifndef PARLEY_BASE_CPU_H_
#define PARLEY_BASE_CPU_H_

namespace parley {

// How many threads can run at once: the CPUs in the calling thread's affinity mask, limited by the
// quota of the process's control group. At least 1. Reads files, so keep it out of hot paths.
int available_cpus();

}  // namespace parley

#endif  // PARLEY_BASE_CPU_H_

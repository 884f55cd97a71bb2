#ifndef PARLEY_BASE_INTERNAL_CGROUP_H_
#define PARLEY_BASE_INTERNAL_CGROUP_H_

#include <string>

namespace parley::internal {

// The tightest CPU quota, rounded up, of the groups that the file `membership` names and of their
// ancestors, under cgroup v1 or v2 mounted at `root`. INT_MAX if there is none.
int cgroup_cpu_limit(const std::string& membership, const std::string& root);

// As available_cpus(), for the CPUs that any thread of the process may use.
int process_cpus();

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_CGROUP_H_

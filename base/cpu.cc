#include "parley/base/cpu.h"

#ifdef __linux__
#include <sched.h>
#endif

#include <algorithm>
#include <climits>
#include <fstream>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/str_split.h"
#include "parley/base/internal/cgroup.h"

namespace parley {
namespace internal {
namespace {

int quota_in(const std::string& folder) {
  long long quota = 0;  // "max" and -1 mean no limit.
  long long period = 0;
  if (!(std::ifstream(folder + "/cpu.max") >> quota >> period)) {
    std::ifstream(folder + "/cpu.cfs_quota_us") >> quota;
    std::ifstream(folder + "/cpu.cfs_period_us") >> period;
  }
  if (quota <= 0 || period <= 0) return INT_MAX;
  return static_cast<int>(std::min<long long>((quota - 1) / period + 1, INT_MAX));
}

}  // namespace

int cgroup_cpu_limit(const std::string& membership, const std::string& root) {
  int limit = INT_MAX;
  std::ifstream groups(membership);
  for (std::string line; std::getline(groups, line);) {
    // "id:controllers:path", with no controllers under v2.
    const std::vector<std::string> fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() != 3) continue;
    const bool v1 = ("," + fields[1] + ",").find(",cpu,") != std::string::npos;
    if (!v1 && !fields[1].empty()) continue;
    const std::string mount = v1 ? root + "/cpu" : root;
    for (std::string path = fields[2];; path.resize(path.rfind('/'))) {
      limit = std::min(limit, quota_in(mount + path));
      if (path.find('/') == std::string::npos) break;
    }
  }
  return limit;
}

}  // namespace internal

int available_cpus() {
  int cpus = 0;
#ifdef __linux__
  cpu_set_t mask[8];  // 8,192 CPUs, the most that Linux can be built for.
  if (sched_getaffinity(0, sizeof mask, mask) == 0) cpus = CPU_COUNT_S(sizeof mask, mask);
  static const int quota = internal::cgroup_cpu_limit("/proc/self/cgroup", "/sys/fs/cgroup");
  if (cpus > 0) return std::min(cpus, quota);
#endif
  cpus = static_cast<int>(std::thread::hardware_concurrency());
  return std::max(cpus, 1);
}

}  // namespace parley

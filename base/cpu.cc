#include "parley/base/cpu.h"

#include <algorithm>
#include <atomic>
#include <climits>
#include <fstream>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "parley/base/internal/cgroup.h"
#include "parley/base/internal/process.h"
#include "parley/base/internal/spin.h"

namespace parley {
namespace internal {
namespace {

// The number that is word `position` of a file, or 0. A stream would parse it by the locale.
long long number_in(const std::string& file, std::size_t position = 0) {
  std::string line;
  std::ifstream stream(file);
  std::getline(stream, line, '\n');
  const std::vector<std::string> words = absl::StrSplit(line, ' ');
  long long number = 0;
  return position < words.size() && absl::SimpleAtoi(words[position], &number) ? number : 0;
}

int quota_in(const std::string& folder) {
  long long quota = number_in(folder + "/cpu.max");  // "max" and -1 mean no limit.
  long long period = number_in(folder + "/cpu.max", 1);
  if (period == 0) {
    quota = number_in(folder + "/cpu.cfs_quota_us");
    period = number_in(folder + "/cpu.cfs_period_us");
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

namespace {

// Counts the CPUs of the calling thread, or of every thread.
int count_cpus(bool of_every_thread) {
  const Discreet discreet;
  // A guarded static could be half made at a fork. Relaxed: it guards no data.
  static constinit std::atomic<int> known_quota = 0;
  int quota = known_quota.load(std::memory_order_relaxed);
  if (quota == 0) {
    quota = cgroup_cpu_limit("/proc/self/cgroup", "/sys/fs/cgroup");
    known_quota.store(quota, std::memory_order_relaxed);
  }
  const auto most = [&] {
    return std::clamp(static_cast<int>(std::thread::hardware_concurrency()), 1, quota);
  };
  const int cpus = count_allowed_cpus(of_every_thread ? most() : 0);
  return cpus > 0 ? std::min(cpus, quota) : most();
}

}  // namespace

int process_cpus() { return count_cpus(/*of_every_thread=*/true); }

}  // namespace internal

int available_cpus() { return internal::count_cpus(/*of_every_thread=*/false); }

void allow_spinning(bool allowed) noexcept {
  internal::spin_switch.store(allowed, std::memory_order_relaxed);
}

}  // namespace parley

#include "parley/sort/internal/sort_tree.h"

#include <algorithm>
#include <cstddef>
#include <stop_token>

#include "absl/strings/str_cat.h"
#include "parley/base/cpu.h"

namespace parley::internal::sorting {
namespace {

int threads_for(const Job& job, int asked) {
  const std::size_t useful = job.size() / job.grain();
  if (useful < 2) return 1;
  const auto allowed = static_cast<std::size_t>(asked == 0 ? available_cpus() : asked);
  return static_cast<int>(std::min(useful, allowed));
}

}  // namespace

absl::Status SortTree::run(Job& job) {
  if (options_.threads < 0) {
    return absl::InvalidArgumentError(absl::StrCat("SortOptions::threads is ", options_.threads,
                                                   "; give a positive number, or 0 for all CPUs"));
  }
  const std::stop_callback on_stop(options_.stop, [&job] { job.halt().raise_stopped(); });
  if (job.reverse_if_descending()) return job.halt().finish();
  const Sort everything{.slice = {0, job.size()}, .target = Side::kHome, .settle = true};
  const Task task{&job, 0, threads_for(job, options_.threads), everything};
  perform(root_, task);
  if (task.threads > 1 && job.halt().raised()) log_halt(root_, task);
  return job.halt().finish();
}

}  // namespace parley::internal::sorting

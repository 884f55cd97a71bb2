#include "parley/sort/internal/sort_tree.h"

#include <algorithm>
#include <cstddef>
#include <stop_token>

#include "absl/strings/str_cat.h"
#include "parley/base/cpu.h"
#include "parley/base/internal/exceptions.h"
#include "parley/pool/pool.h"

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
  if (options_.pool == nullptr) {
    sort(job, options_.threads);
  } else {
    root_.pool = options_.pool;
    const int threads = options_.threads == 0 ? root_.pool->workers() : options_.threads;
    bool sorted = false;
    const auto body = [&] {
      sort(job, threads);
      sorted = true;
    };
    absl::Status ran = root_.pool->run(body, options_.stop);
    if (!sorted && !ran.ok() && !job.halt().raised()) return ran;
  }
  return job.halt().finish();
}

void SortTree::sort(Job& job, int threads) {
  const ExitHold exit_hold;
  if (!job.finish_if_one_run()) {
    const Sort everything{.slice = {0, job.size()}, .target = Side::kHome, .settle = true};
    const Task task{&job, 0, threads_for(job, threads), everything};
    perform(root_, task);
    if (task.threads > 1 && job.halt().raised()) log_halt(root_, task);
  }
  exit_hold.release();
}

}  // namespace parley::internal::sorting

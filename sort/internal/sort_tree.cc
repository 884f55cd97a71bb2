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
  if (job.size() < 2 * job.grain()) return 1;
  const std::size_t useful = job.size() / job.grain();
  const auto allowed = static_cast<std::size_t>(asked == 0 ? available_cpus() : asked);
  return static_cast<int>(std::min(useful, allowed));
}

// Each slice comes back as part of one run, so there is nothing to merge.
class Pass final : public Job {
 public:
  Pass(std::size_t size, absl::FunctionRef<void(Slice, Halt&)> work, Halt& halt)
      : Job(size, kVectorGrain, halt), work_(work) {}

  bool has_begun() const { return has_begun_; }

  bool finish_if_one_run() override {
    has_begun_ = true;
    return size() == 0;
  }
  bool finish_by_buckets(std::size_t /*threads*/, Spread /*spread*/) override { return false; }
  Layout sort(Slice slice, Side /*target*/) override {
    work_(slice, halt());
    return {Side::kHome};
  }
  bool continues(std::size_t /*position*/, Layout /*layout*/) override { return true; }

  bool merge_at_home(Slice /*left*/, Slice /*right*/, int /*threads*/) override { return true; }
  std::size_t share_of_a(const Merge& /*merge*/, std::size_t /*count*/) override { return 0; }
  void merge(const Merge& /*merge*/) override {}
  void reverse(const Reversal& /*reversal*/) override {}

 private:
  absl::FunctionRef<void(Slice, Halt&)> work_;
  bool has_begun_ = false;
};

}  // namespace

absl::Status SortTree::pass(std::size_t size, absl::FunctionRef<void(Slice, Halt&)> work) {
  Halt halt;
  Pass job(size, work, halt);
  return run(job);
}

void SortTree::unstoppable_pass(std::size_t size, absl::FunctionRef<void(Slice)> work) {
  const auto regardless = [work](Slice slice, Halt& /*halt*/) { work(slice); };
  Halt halt;
  Pass job(size, regardless, halt);
  attempt([&] { run(job, {}).IgnoreError(); });
  if (!job.has_begun()) work({0, size});  // The pool has refused it.
}

absl::Status SortTree::run(Job& job, const std::stop_token& stop) {
  if (options_.threads < 0) {
    return absl::InvalidArgumentError(absl::StrCat("SortOptions::threads is ", options_.threads,
                                                   "; give a positive number, or 0 for all CPUs"));
  }
  const std::stop_callback on_stop(stop, [&job] { job.halt().raise_stopped(); });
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
    absl::Status ran = root_.pool->run(body, stop);
    if (!sorted && !ran.ok() && !job.halt().raised()) return ran;
  }
  return job.halt().finish();
}

void SortTree::sort(Job& job, int threads) {
  const ExitHold exit_hold;
  if (!job.finish_if_one_run()) {
    const int useful = threads_for(job, threads);
    const auto hands = static_cast<std::size_t>(useful);
    const auto spread = [&](absl::FunctionRef<void(std::size_t)> work) {
      const auto each = [work](Slice slice, Halt& /*halt*/) {
        for (std::size_t hand = slice.begin; hand != slice.end; ++hand) work(hand);
      };
      Pass pass(hands, each, job.halt());
      share(pass, job.halt().raised() ? 1 : useful);
    };
    if (!job.finish_by_buckets(hands, spread)) share(job, useful);
  }
  exit_hold.release();
}

void SortTree::share(Job& job, int threads) {
  const Slice all = {0, job.size()};
  if (threads == 1) return settle(job, {all, job.sort(all, Side::kHome)}, Side::kHome);
  const Task task{&job, 0, threads, Sort{.slice = all, .target = Side::kHome, .settle = true}};
  perform(root_, task);
  if (job.halt().raised()) log_halt(root_, task);
}

}  // namespace parley::internal::sorting

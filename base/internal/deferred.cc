#include "parley/base/internal/deferred.h"

#include <utility>

#include "parley/base/internal/parking.h"

namespace parley::internal {
namespace {

void run_both_queues() noexcept {
  StackState& stack = per_thread<StackState>();
  const std::uint16_t holds = std::exchange(stack.callbacks.holds, 0);
  const bool uninterrupted = std::exchange(stack.uninterrupted, false);
  while (has_deferred_jobs()) {
    run_jobs(stack.cleanups, nullptr);
    run_jobs(stack.callbacks, nullptr);
  }
  stack.callbacks.holds = holds;
  stack.uninterrupted = uninterrupted;
}

}  // namespace

// Oldest first. A job does not see its successors in the queue, only what it has itself put off.
void run_jobs(JobQueue& queue, DeferredJob* first) noexcept {
  check_user_code_may_run();
  const std::uint16_t depth = queue.depth;
  if (depth < kMostNestedCleanups) ++queue.depth;
  if (first != nullptr) first->run(*first);
  for (DeferredJob* next = nullptr; queue.last != nullptr || next != nullptr;) {
    if (DeferredJob* last = std::exchange(queue.last, nullptr)) std::swap(next, last->next_job);
    DeferredJob& job = *std::exchange(next, next->next_job);
    job.run(job);
  }
  queue.depth = depth;
}

// Jobs that block while their successors are queued have to nest, however many they are. So when
// this stack is half full they go on on another.
void run_jobs_before_blocking() noexcept {
  StackState& stack = per_thread<StackState>();
  const bool deep =
      stack.callbacks.depth >= kMostNestedCallbacks || stack.cleanups.depth >= kMostNestedCleanups;
  if (!kModel && deep) {
    const CurrentParker parker;
    if (!parker->has_spare_stack()) {
      const auto resume = [callbacks = std::exchange(stack.callbacks.last, nullptr),
                           cleanups = std::exchange(stack.cleanups.last, nullptr)] {
        per_thread<StackState>().callbacks.last = callbacks;
        per_thread<StackState>().cleanups.last = cleanups;
        run_both_queues();
      };
      if (!parker->call_on_new_stack(resume)) resume();
      return;
    }
  }
  run_both_queues();
}

}  // namespace parley::internal

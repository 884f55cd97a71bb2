#include "parley/pool/internal/ordered_core.h"

#include <algorithm>
#include <chrono>
#include <mutex>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "parley/base/internal/ending.h"
#include "parley/pool/internal/scheduler.h"
#include "parley/pool/task.h"

namespace parley::internal::tasks {
namespace {

constexpr std::size_t kItemsPerWorker = 256;
constexpr std::size_t kMostItems = std::size_t{1} << 20;

// Long enough to pay for queueing a lane, and short enough for the pool's other tasks.
constexpr std::chrono::microseconds kSlice(50);

constexpr std::chrono::microseconds kLongestDoze(4000);

}  // namespace

absl::StatusOr<std::size_t> OrderedCore::bound_for(const pooling::Scheduler* scheduler,
                                                   std::size_t asked) {
  if (scheduler == nullptr) return pooling::moved_pool_error();
  if (asked > kMostItems) {
    return absl::InvalidArgumentError(absl::StrCat("MapOrderedOptions::in_flight is ", asked,
                                                   "; give 1 to ", kMostItems,
                                                   ", or 0 for the default"));
  }
  return asked != 0 ? asked : kItemsPerWorker * static_cast<std::size_t>(scheduler->size());
}

void OrderedCore::start(std::unique_ptr<OrderedCore> core, pooling::Scheduler& scheduler) {
  if (const absl::Status refusal = scheduler.admit(); !refusal.ok()) {
    core->outcome_ = refusal;
    return core->end_input(refusal);
  }
  const absl::Cleanup release = [&] { scheduler.crew().release(); };
  core->scheduler_ = &scheduler;
  core->cell(0).mark.store(Mark::kHead, std::memory_order_relaxed);  // Nobody else has it yet.
  launch(&scheduler, serve(std::move(core)), {}, /*admitted=*/true).first.IgnoreError();
}

OrderedCore::~OrderedCore() {
  const bool closed = failed_item_ == UINT64_MAX && absl::IsOutOfRange(outcome_);
  end_sides(output_, {}, closed ? Ending::Kind::kClosed : Ending::Kind::kCancelled,
            closed ? absl::OkStatus() : outcome_);
}

Task<void> OrderedCore::serve(std::unique_ptr<OrderedCore> core) {
  auto both = when_all(core->watch_receiver(), core->feed_and_drain());
  co_await both;
}

// It goes on in the receiver's own call, since every worker may be in a function that waits to be
// stopped.
Task<void> OrderedCore::watch_receiver() {
  Flag::Source gone(queue().receiver_gone(), "the peer to go");
  auto going = Awaitable(InlineExecutor(), Until(gone), Wait(working_token_));
  const absl::Status waited = co_await going;
  if (!waited.ok()) co_return;
  halted_.store(true, std::memory_order_relaxed);  // It orders nothing.
  feeding_.request_stop();
  working_.request_stop();
}

Task<void> OrderedCore::feed_and_drain() {
  absl::Status ending;
#ifdef __cpp_exceptions
  try {
    ending = co_await feed();
  } catch (...) {
    ending = describe(std::current_exception());
  }
#else
  ending = co_await feed();
#endif
  {
    const std::lock_guard guard(lock_);
    if (failed_item_ == UINT64_MAX) outcome_ = unshared(ending);
    ending = unshared(outcome_);
  }
  const Ending* const receiver = queue().receiver_ending();
  end_input(receiver != nullptr ? receiver->status() : ending);
  leave();
  Flag::Source drained(drained_, "the items of a pipeline");
  auto draining = in_task(Until(drained));
  ending = co_await draining;
  working_.request_stop();
}

Task<absl::Status> OrderedCore::feed() {
  const std::stop_token stop = feeding_.get_token();
  Frame& frame = co_await ThisFrame();
  frame.obey(stop);
  Credit& credit = *output_.bounded;
  for (std::uint64_t item = 0;; ++item) {
    absl::Status status;
    if (!credit.has_room()) {
      auto room = in_task(Until(credit));
      status = co_await room;
    }
    // Once the receiver has gone there is always room, whatever is in the ring.
    if (stop.stop_requested() || queue().receiver_gone().is_set()) {
      status = to_status(WaitResult::kAborted);
    }
    if (status.ok()) {
      Awaitable<OwnExecutor, Selectable&> arrival(OwnExecutor(), input(), Wait());
      status = co_await arrival;
    }
    if (status.ok()) status = fill(static_cast<std::size_t>(item % size_));
    if (!status.ok()) co_return status;
    credit.spend();
    filled_.store(item + 1);
    queue_lane();
  }
}

// Behind the tasks from outside, so that lanes shut out nothing.
void OrderedCore::queue_lane() noexcept {
  if (lane_is_queued_.load() || lane_is_queued_.exchange(true)) return;
  users_.fetch_add(1, std::memory_order_relaxed);  // The caller is a user.
  for (pooling::InnerWait stall; !scheduler_->submit_last(*this);) stall.pause();
}

// Release and acquire hand every lane's work to the last.
void OrderedCore::leave() noexcept {
  if (users_.fetch_sub(1, std::memory_order_acq_rel) == 1) drained_.set();
}

void OrderedCore::run(pooling::Worker& /*worker*/) {
  const absl::Cleanup done = [this] { leave(); };
  lane_is_queued_.store(false);
  const Deadline start = now();
  Deadline time = start;
  std::int64_t count = 0;
  // Relaxed: `filled_` publishes the cells, and an item that begins too late is only wasted.
  while (time < start + kSlice && !halted_.load(std::memory_order_relaxed)) {
    std::uint64_t item = claimed_.load(std::memory_order_relaxed);
    if (item >= filled_.load()) break;
    if (!claimed_.compare_exchange_strong(item, item + 1, std::memory_order_relaxed)) continue;
    if (item + 1 < filled_.load(std::memory_order_relaxed)) queue_lane();
    process(item);
    ++count;
    time = now();
  }
  tell_backlog(count > 0 ? (time - start) / count : Deadline::duration());
}

// A thread that is woken for each result takes a tenth of a busy pool's time. So while items are
// queued it naps, for half as long as they will keep the workers busy. Relaxed: it is an estimate.
void OrderedCore::tell_backlog(Deadline::duration per_item) noexcept {
  const std::uint64_t claimed = claimed_.load(std::memory_order_relaxed);
  const std::uint64_t filled = filled_.load(std::memory_order_relaxed);
  const bool goes_on = filled > claimed && !halted_.load(std::memory_order_relaxed);
  const auto queued = static_cast<std::int64_t>(goes_on ? filled - claimed : 0);
  const auto nap = std::chrono::duration_cast<std::chrono::microseconds>(
      per_item > kLongestDoze / 2 ? Deadline::duration()
                                  : per_item * queued / (2 * scheduler_->size()));
  queue().set_backlog(
      static_cast<std::uint16_t>(nap < kSlice ? 0 : std::min(nap, kLongestDoze).count()));
}

void OrderedCore::process(std::uint64_t item) {
  check_user_code_may_run();
  const auto index = static_cast<std::size_t>(item % size_);
  absl::Status status(absl::StatusCode::kCancelled, "");
  const absl::Cleanup even_if_unwound = [&] {
    if (!status.ok()) fail(item, status);
    // Release and acquire, here and in pass_on(), hand over the result and the right to send.
    if (cell(index).mark.exchange(Mark::kDone, std::memory_order_acq_rel) == Mark::kHead) {
      pass_on(item);
    }
  };
  const std::exception_ptr thrown =
      exception_from([&] { status = compute(index, working_token_); });
  if (thrown) status = describe(thrown);
}

void OrderedCore::pass_on(std::uint64_t item) noexcept {
  const HoldJobs hold;  // A coroutine that a result wakes may wait for the next.
  for (auto index = static_cast<std::size_t>(item % size_); !cell(index).failed; ++item) {
    cell(index).mark.store(Mark::kNone, std::memory_order_relaxed);  // The send publishes it.
    if (const std::exception_ptr thrown = exception_from([&] { send(index); })) {
      fail(item, describe(thrown));
      break;
    }
    if (++index == size_) index = 0;
    if (cell(index).mark.exchange(Mark::kHead, std::memory_order_acq_rel) != Mark::kDone) return;
  }
  working_.request_stop();
}

void OrderedCore::fail(std::uint64_t item, const absl::Status& status) noexcept {
  cell(static_cast<std::size_t>(item % size_)).failed = true;
  halted_.store(true, std::memory_order_relaxed);  // See run().
  {
    const std::lock_guard guard(lock_);
    if (item > failed_item_) return;
    failed_item_ = item;
    outcome_ = unshared(status);
  }
  feeding_.request_stop();
}

// A channel cannot carry an exception, so the pool's handler gets it too.
absl::Status OrderedCore::describe(const std::exception_ptr& thrown) const noexcept {
  absl::Status status(absl::StatusCode::kUnknown, "");
  attempt([&] {
    status = absl::UnknownError(absl::StrCat("map_ordered threw: ", pooling::what_in(thrown)));
  });
  pooling::report_lost(scheduler_->lost_handler(), thrown);
  return status;
}

}  // namespace parley::internal::tasks

#include "parley/sync/internal/promise_core.h"

#include <memory>
#include <utility>

#include "parley/base/internal/exceptions.h"

namespace parley::internal {

// Null if there is no memory, or no more need.
PromiseCore::Queue* PromiseCore::make_queue() noexcept {
  std::uintptr_t word = word_.load();
  std::unique_ptr<Queue> fresh;
  if (word == 0 && attempt([&] { fresh = std::make_unique<Queue>(); }) &&
      word_.compare_exchange_strong(word, reinterpret_cast<std::uintptr_t>(fresh.get()))) {
    return fresh.release();
  }
  return queue_in(word);
}

void PromiseCore::resolve_for(Queue& queue) noexcept {
  const HoldJobs hold;
  queue.lodgers.close();
  word_.fetch_add(kReady);
  queue.signal_all();
}

bool PromiseCore::Source::lodge(Lodger& lodger) noexcept {
  Queue* const queue = core_.make_queue();
  return queue != nullptr && queue->lodgers.admit(lodger);
}

// Without a queue the waker is woken at once, and so its owner looks again.
void PromiseCore::Source::arm(Waker& waker) noexcept {
  queue_ = core_.make_queue();
  queue_ != nullptr ? place_.arm(*queue_, waker) : waker.wake();
}

int PromiseCore::Source::disarm(Waker& /*waker*/) noexcept {
  return queue_ != nullptr ? place_.disarm(*queue_) : 1;
}

absl::Status PromiseCore::await(const Wait& wait) {
  if (ready()) return absl::OkStatus();
  Source source(*this);
  return to_status(block_on(source, wait));
}

void run_in_order(DeferredJob* newest) noexcept {
  DeferredJob* oldest = nullptr;
  while (newest != nullptr) {
    DeferredJob* job = std::exchange(newest, newest->next_job);
    job->next_job = std::exchange(oldest, job);
  }
  // A job that blocks or ends the others' owner must not find them still in this list.
  const HoldJobs hold;
  while (oldest != nullptr) run_soon(*std::exchange(oldest, oldest->next_job));
}

void PromiseBase::resolve() noexcept {
  const HoldJobs hold;
  core.resolve();
  // Acquire and release pair with add().
  run_in_order(callbacks_.exchange(closed(), std::memory_order_acq_rel));
}

void PromiseBase::cancel(Ending::Kind kind, const absl::Status& reason) noexcept {
  ending_.set(kind, reason);
  cancelled_ = true;
  resolve();
}

absl::Status PromiseBase::await(const Wait* wait) {
  if (!core.ready()) {
    if (wait == nullptr) return unavailable();
    if (absl::Status waited = core.await(*wait); !waited.ok()) return waited;
  }
  return cancelled_ ? ending_.status() : absl::OkStatus();
}

void PromiseBase::add(DeferredJob& callback) noexcept {
  // The first guess is an empty stack. Release and acquire pair with resolve().
  for (DeferredJob* newest = nullptr; newest != closed() && !core.ready();) {
    callback.next_job = newest;
    if (callbacks_.compare_exchange_strong(newest, &callback, std::memory_order_acq_rel)) return;
  }
  run_soon(callback);
}

}  // namespace parley::internal

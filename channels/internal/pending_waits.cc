#include "parley/channels/internal/pending_waits.h"

#include <mutex>
#include <utility>

#include "parley/base/internal/spin.h"

namespace parley::internal {

bool PendingWait::enlist() noexcept {
  const std::lock_guard guard(loop_.lock_);
  if (loop_.ended_) return false;
  references.add();
  loop_.waits_.push(*this);
  return true;
}

void PendingWait::delist() noexcept {
  const Ref<AsyncWait> listed(this);
  const std::lock_guard guard(loop_.lock_);
  loop_.waits_.remove(*this);
}

void PendingWait::post(Resumption resumption) noexcept {
  loop_.posts_.fetch_add(1, std::memory_order_relaxed);  // The job publishes it.
  post_to_loop(std::move(resumption));
  loop_.posts_.fetch_sub(1, std::memory_order_release);  // Pairs with end_all().
}

// In three passes, since the handler or the message of one wait may own the handle of another.
void PendingWaits::end_all() noexcept {
  PendingWait* newest = nullptr;
  {
    const std::lock_guard guard(lock_);
    ended_ = true;
    newest = std::exchange(waits_, {}).newest();
  }
  for (PendingWait* wait = newest; wait != nullptr; wait = wait->older()) wait->abandon();
  for (PendingWait* wait = newest; wait != nullptr; wait = wait->older()) wait->drop_call();
  while (newest != nullptr) {
    const Ref<PendingWait> wait(std::exchange(newest, newest->older()));
    wait->drop_handler();
  }
  for (SpinWait spin("a wake-up"); posts_.load(std::memory_order_acquire) != 0;) spin.pause();
}

}  // namespace parley::internal

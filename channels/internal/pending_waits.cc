#include "parley/channels/internal/pending_waits.h"

#include <mutex>
#include <utility>

namespace parley::internal {

bool PendingWaits::add(PendingWait& wait) noexcept {
  const std::lock_guard guard(lock_);
  if (ended_) return false;
  wait.references.add();
  wait.older_ = std::exchange(newest_, &wait);
  if (wait.older_ != nullptr) wait.older_->newer_ = &wait;
  return true;
}

void PendingWaits::remove(PendingWait& wait) noexcept {
  const Ref<AsyncWait> listed(&wait);
  const std::lock_guard guard(lock_);
  (wait.newer_ != nullptr ? wait.newer_->older_ : newest_) = wait.older_;
  if (wait.older_ != nullptr) wait.older_->newer_ = wait.newer_;
}

// In three passes, since the handler or the message of one wait may own the handle of another.
void PendingWaits::end_all() noexcept {
  PendingWait* newest = nullptr;
  {
    const std::lock_guard guard(lock_);
    ended_ = true;
    newest = std::exchange(newest_, nullptr);
  }
  for (PendingWait* wait = newest; wait != nullptr; wait = wait->older_) wait->abandon();
  for (PendingWait* wait = newest; wait != nullptr; wait = wait->older_) wait->drop_call();
  while (newest != nullptr) {
    const Ref<PendingWait> wait(std::exchange(newest, newest->older_));
    wait->drop_handler();
  }
}

}  // namespace parley::internal

#include "parley/remote/internal/switchboard.h"

#include <new>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "parley/base/internal/process.h"
#include "parley/remote/internal/link.h"

namespace parley::internal::relaying {

absl::Status check_limits(const remote::Limits& limits) {
  const auto needs = [](const char* what) {
    return absl::InvalidArgumentError(absl::StrCat("Limits::", what));
  };
  if (limits.message_bytes == 0 || limits.message_bytes > std::size_t{1} << 30) {
    return needs("message_bytes must be from 1 to 2^30");
  }
  if (limits.sessions == 0) return needs("sessions must be positive");
  if (limits.handshake <= absl::ZeroDuration()) return needs("handshake must be positive");
  if (limits.silence < absl::Milliseconds(200)) return needs("silence must be at least 200 ms");
  if (limits.linger <= absl::ZeroDuration()) return needs("linger must be positive");
  return absl::OkStatus();
}

void leave_to_parent(std::shared_ptr<const void> object) noexcept {
  abandon(new (std::nothrow) std::shared_ptr<const void>(std::move(object)));
}

Switchboard::Seat Switchboard::take_seat(std::size_t most) {
  {
    const std::lock_guard guard(mutex_);
    if (seats_taken_ >= most) return nullptr;
    ++seats_taken_;
  }
  const auto give_back = [self = shared_from_this()](Switchboard* /*same*/) {
    const std::lock_guard guard(self->mutex_);
    --self->seats_taken_;
  };
  return {this, give_back};
}

absl::Status Switchboard::add(const std::shared_ptr<Link>& link) {
  const std::lock_guard guard(mutex_);
  links_.emplace(link.get(), link);
  return unshared(closing_);
}

void Switchboard::remove(const Link& link) noexcept {
  std::unique_lock lock(mutex_);
  const auto entry = links_.extract(&link);
  last_active_ = absl::Now();
  Closer* closers = links_.empty() ? std::exchange(closers_, nullptr) : nullptr;
  lock.unlock();
  while (closers != nullptr) std::exchange(closers, closers->next)->emptied.set();
}

absl::Time Switchboard::last_active() {
  const std::lock_guard guard(mutex_);
  return last_active_;
}

std::vector<std::shared_ptr<Link>> Switchboard::refuse_more(const absl::Status& reason) {
  const std::lock_guard guard(mutex_);
  closing_ = unshared(reason);
  std::vector<std::shared_ptr<Link>> all;
  all.reserve(links_.size());
  for (const auto& [address, link] : links_) all.push_back(link);
  return all;
}

// Each link keeps its own time limit, by the real clock, which a fiber's may not be.
void Switchboard::close(const absl::Status& reason) noexcept {
  for (const std::shared_ptr<Link>& link : refuse_more(reason)) link->force(reason);
  Closer closer;
  {
    const std::lock_guard guard(mutex_);
    if (links_.empty()) return;
    closer.next = std::exchange(closers_, &closer);
  }
  closer.emptied.await("the last messages of remote sessions");
}

}  // namespace parley::internal::relaying

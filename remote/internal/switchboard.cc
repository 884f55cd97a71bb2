#include "parley/remote/internal/switchboard.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "parley/base/wait.h"
#include "parley/protocols/internal/log.h"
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
  const bool is_last = links_.empty() && !closing_.ok() && !std::exchange(has_emptied_, true);
  lock.unlock();
  if (is_last) emptied_.set();
}

std::vector<std::shared_ptr<Link>> Switchboard::links() {
  const std::lock_guard guard(mutex_);
  std::vector<std::shared_ptr<Link>> all;
  all.reserve(links_.size());
  for (const auto& [address, link] : links_) all.push_back(link);
  return all;
}

void Switchboard::close(const absl::Status& reason) noexcept {
  {
    const std::lock_guard guard(mutex_);
    closing_ = unshared(reason);
    if (links_.empty()) return;
  }
  const Uninterrupted uninterrupted;
  const HoldJobs hold;
  for (const std::shared_ptr<Link>& link : links()) link->force(reason);
  Flag::Source emptied(emptied_, "the last messages of remote sessions");
  if (block_on(emptied, limits_.linger) == WaitResult::kReady) return;
  for (const std::shared_ptr<Link>& link : links()) {
    log(Level::kError, absl::StrCat("the peer at ", link->peer_address(),
                                    " has not taken a session's last messages within ",
                                    absl::FormatDuration(limits_.linger), ", so they are dropped"));
    link->abort();
  }
  block_until_ready(emptied);
}

}  // namespace parley::internal::relaying

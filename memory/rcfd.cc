#ifndef _WIN32

#include "parley/memory/rcfd.h"

#include <unistd.h>

#include "parley/base/internal/process.h"

namespace parley {

Rcfd::Rcfd(int fd) noexcept : users_(fd < 0 ? 0 : 1), fd_(fd) {
  if (fd < 0) users_.claim();
}

Rcfd::~Rcfd() {
  close();
  if (users_.count() != 0)
    internal::die_of_ending_while_waiting(
        "an Rcfd was destroyed while a call was in progress in it");
}

absl::Status Rcfd::closed_error() {
  return absl::FailedPreconditionError("the descriptor is closed");
}

void Rcfd::leave() noexcept {
  if (!users_.drop()) return;
  // Not retried on EINTR: Linux has released the descriptor by then.
  const internal::Discreet discreet;
  ::close(fd_);
}

bool Rcfd::close() noexcept {
  if (!users_.claim()) return false;
  leave();
  return true;
}

absl::StatusOr<int> Rcfd::remove(const Wait& wait) {
  if (!users_.claim()) return closed_error();
  const internal::WaitResult result = users_.wait_until_sole(wait);
  if (result == internal::WaitResult::kReady) {
    users_.drop();
    return fd_;
  }
  leave();
  return internal::to_status(result);
}

}  // namespace parley

#endif

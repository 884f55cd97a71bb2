#ifndef _WIN32

#include "parley/channels/internal/doorbell.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>

#ifdef __linux__
#include <sys/eventfd.h>
#endif

namespace parley::internal {

absl::Status Bell::open() {
#ifdef __linux__
  const Discreet discreet;
  fd_ = eventfd(1, EFD_CLOEXEC | EFD_NONBLOCK);
  return fd_ >= 0 ? absl::OkStatus() : absl::ErrnoToStatus(errno, "cannot make an eventfd");
#else
  return absl::UnimplementedError("a pollable receiver needs Linux");
#endif
}

Bell::~Bell() {
  const Discreet discreet;
  if (fd_ >= 0) close(fd_);
}

bool Bell::make_own() const noexcept {
  // Acquire pairs with the store below.
  if (!made_in_.load(std::memory_order_acquire).inherited()) return true;
#ifdef __linux__
  const Discreet discreet;
  const auto lock = lock_process();
  if (!made_in_.load(std::memory_order_relaxed).inherited()) return true;
  const int fresh =
      eventfd(rung_.load(std::memory_order_relaxed) ? 1 : 0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (fresh < 0) return false;
  // They are the same if the child has closed what it inherited.
  if (fresh != fd_) {
    const bool replaced = dup3(fresh, fd_, O_CLOEXEC) >= 0;
    close(fresh);
    if (!replaced) return false;
  }
  made_in_.store({}, std::memory_order_release);
#endif
  return true;
}

int Bell::fd() const noexcept { return fd_ >= 0 && make_own() ? fd_ : -1; }

// It neither blocks nor fails: the count stays tiny.
void Bell::ring() const noexcept {
  rung_.store(true, std::memory_order_relaxed);
  if (!make_own()) return;
  const Discreet discreet;
  const std::uint64_t one = 1;
  if (write(fd_, &one, sizeof one) < 0) die("the descriptor of a pollable receiver was closed");
}

// This fails only if the user has read it, which comes to the same.
void Bell::silence() const noexcept {
  rung_.store(false, std::memory_order_relaxed);
  if (!make_own()) return;
  const Discreet discreet;
  std::uint64_t count = 0;
  [[maybe_unused]] const ssize_t bytes = read(fd_, &count, sizeof count);
}

}  // namespace parley::internal

#endif

#include "parley/channels/internal/doorbell.h"

#include <unistd.h>

#include <cerrno>
#include <cstdint>

#ifdef __linux__
#include <sys/eventfd.h>
#endif

namespace parley::internal {

absl::Status Bell::open() {
#ifdef __linux__
  fd_ = eventfd(1, EFD_CLOEXEC | EFD_NONBLOCK);
  return fd_ >= 0 ? absl::OkStatus() : absl::ErrnoToStatus(errno, "cannot make an eventfd");
#else
  return absl::UnimplementedError("a pollable receiver needs Linux");
#endif
}

Bell::~Bell() {
  if (fd_ >= 0) close(fd_);
}

// It neither blocks nor fails: the count stays tiny.
void Bell::ring() const noexcept {
  const std::uint64_t one = 1;
  if (write(fd_, &one, sizeof one) < 0) die("the descriptor of a pollable receiver was closed");
}

// This fails only if the user has read it, which comes to the same.
void Bell::silence() const noexcept {
  std::uint64_t count = 0;
  [[maybe_unused]] const ssize_t bytes = read(fd_, &count, sizeof count);
}

}  // namespace parley::internal

#include "parley/channels/internal/doorbell.h"

#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <utility>

#include "absl/cleanup/cleanup.h"

#ifdef __linux__
#include <sys/eventfd.h>
#endif

namespace parley::internal {

absl::Status Doorbell::open() {
#ifdef __linux__
  fd_ = eventfd(1, EFD_CLOEXEC | EFD_NONBLOCK);
  return fd_ >= 0 ? absl::OkStatus() : absl::ErrnoToStatus(errno, "cannot make an eventfd");
#else
  return absl::UnimplementedError("a pollable receiver needs Linux");
#endif
}

Doorbell::~Doorbell() {
  if (fd_ >= 0) close(fd_);
}

// It neither blocks nor fails: the count stays tiny.
void Doorbell::ring() const noexcept {
  const std::uint64_t one = 1;
  if (write(fd_, &one, sizeof one) < 0) die("the descriptor of a pollable receiver was closed");
}

void Doorbell::wake() noexcept {
  ring();
  // Release pairs with disarm().
  wake_ups_.fetch_add(1, std::memory_order_release);
}

void Doorbell::disarm(Selectable& operation) noexcept {
  if (!std::exchange(armed_, false)) return;
  const int claims = operation.disarm(*this);
  if (claims == 0) return;
  while (wake_ups_.load(std::memory_order_acquire) != claims) yield_thread();
  // Relaxed: arming publishes it.
  wake_ups_.store(0, std::memory_order_relaxed);
  readable_ = true;
}

bool Doorbell::attempt(Selectable& operation) {
  // More may be waiting behind a message, and behind one whose move threw.
  const absl::Cleanup stay_readable = [&] {
    if (!armed_ && !std::exchange(readable_, true)) ring();
  };
  for (;;) {
    disarm(operation);
    if (operation.attempt()) return true;
    if (std::exchange(readable_, false)) {
      std::uint64_t count = 0;
      // This fails only if the user has read it, which comes to the same.
      [[maybe_unused]] const ssize_t bytes = read(fd_, &count, sizeof count);
    }
    armed_ = true;
    operation.arm(*this);
    if (!operation.ready()) return false;
  }
}

}  // namespace parley::internal

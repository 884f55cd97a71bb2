#include "parley/fibers/internal/descriptors.h"

#include <poll.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <span>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/time/time.h"

namespace parley::internal::fibers {

// Used on the scheduler's thread only.
class Descriptors::Watch final : public WaitSource {
 public:
  explicit Watch(std::uint32_t wanted) noexcept : events(wanted) {}

  void fire() noexcept {
    fired_ = true;
    if (waker_ != nullptr) std::exchange(waker_, nullptr)->wake();
  }

  bool ready() noexcept override { return fired_; }
  void arm(Waker& waker) noexcept override { waker_ = &waker; }
  int disarm(Waker& /*waker*/) noexcept override {
    return std::exchange(waker_, nullptr) == nullptr ? 1 : 0;
  }
  bool hands_over() const noexcept override { return true; }
  const char* what() const noexcept override { return "a file descriptor"; }

  const std::uint32_t events;

 private:
  Waker* waker_ = nullptr;
  bool fired_ = false;
};

Descriptors::~Descriptors() {
  if (epoll_ >= 0) close(epoll_);
}

absl::Status Descriptors::open() {
  if (doorbell_.fd() < 0) {
    if (absl::Status status = doorbell_.open(); !status.ok()) return status;
  }
  if (epoll_ < 0) epoll_ = epoll_create1(EPOLL_CLOEXEC);
  return epoll_ >= 0 ? absl::OkStatus() : absl::ErrnoToStatus(errno, "cannot make an epoll set");
}

// The set has each descriptor once, with all that its watches want.
absl::Status Descriptors::update(int fd, int operation) {
  epoll_event interest = {.events = 0, .data = {.fd = fd}};
  for (auto [watch, end] = watches_.equal_range(fd); watch != end; ++watch) {
    interest.events |= watch->second->events;
  }
  if (epoll_ctl(epoll_, operation, fd, &interest) == 0) return absl::OkStatus();
  return absl::ErrnoToStatus(errno, "cannot wait for this descriptor");
}

absl::Status Descriptors::await(int fd, std::uint32_t events, const Wait& wait) {
  // What is ready beats a limit that has passed. This also answers for files, which epoll refuses.
  pollfd now = {
      .fd = fd, .events = events == EPOLLIN ? short{POLLIN} : short{POLLOUT}, .revents = 0};
  if (::poll(&now, 1, 0) == 1 && (now.revents & POLLNVAL) == 0) return absl::OkStatus();
  if (absl::Status status = open(); !status.ok()) return status;

  Watch watch(events);
  const int operation = watches_.contains(fd) ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;
  const absl::Cleanup remove = [&, place = watches_.emplace(fd, &watch)] {
    watches_.erase(place);
    update(fd, watches_.contains(fd) ? EPOLL_CTL_MOD : EPOLL_CTL_DEL).IgnoreError();
  };
  if (absl::Status status = update(fd, operation); !status.ok()) return status;
  return to_status(block_on(watch, wait));
}

void Descriptors::poll() noexcept {
  epoll_event events[256];
  const int count = epoll_wait(epoll_, events, std::size(events), 0);
  for (const epoll_event& event : std::span(events, static_cast<std::size_t>(std::max(count, 0)))) {
    for (auto [watch, end] = watches_.equal_range(int{event.data.fd}); watch != end; ++watch) {
      if ((event.events & (watch->second->events | EPOLLERR | EPOLLHUP)) != 0)
        watch->second->fire();
    }
  }
}

// ppoll(), because epoll_wait() counts in milliseconds.
void Descriptors::sleep(Inbox& inbox, Deadline deadline) {
  if (doorbell_.attempt(inbox)) return;
  pollfd both[] = {{epoll_, POLLIN, 0}, {doorbell_.fd(), POLLIN, 0}};
  const timespec limit =
      absl::ToTimespec(absl::FromChrono(std::max(deadline - now(), Deadline::duration::zero())));
  ppoll(both, std::size(both), &limit, nullptr);
  doorbell_.disarm(inbox);
}

}  // namespace parley::internal::fibers

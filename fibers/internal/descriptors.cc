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

Descriptors::~Descriptors() {
  if (epoll_ >= 0) close(epoll_);
}

absl::Status Descriptors::open() {
  if (bell_.fd() < 0) {
    if (absl::Status status = bell_.open(); !status.ok()) return status;
  }
  if (epoll_ < 0) epoll_ = epoll_create1(EPOLL_CLOEXEC);
  return epoll_ >= 0 ? absl::OkStatus() : absl::ErrnoToStatus(errno, "cannot make an epoll set");
}

// The set has each descriptor once, with all that its watches want.
absl::Status Descriptors::update(int fd, Watches& watches) {
  const std::uint32_t wanted = (watches.readers.empty() ? 0U : std::uint32_t{EPOLLIN}) |
                               (watches.writers.empty() ? 0U : std::uint32_t{EPOLLOUT});
  if (wanted == watches.registered) return absl::OkStatus();
  const int operation = watches.registered == 0 ? EPOLL_CTL_ADD
                        : wanted == 0           ? EPOLL_CTL_DEL
                                                : EPOLL_CTL_MOD;
  epoll_event interest = {.events = wanted, .data = {.fd = fd}};
  if (epoll_ctl(epoll_, operation, fd, &interest) != 0) {
    return absl::ErrnoToStatus(errno, "cannot wait for this descriptor");
  }
  watches.registered = wanted;
  return absl::OkStatus();
}

absl::Status Descriptors::await(int fd, std::uint32_t events, const Wait& wait) {
  // What is ready beats a limit that has passed. This also answers for files, which epoll refuses.
  pollfd now = {
      .fd = fd, .events = events == EPOLLIN ? short{POLLIN} : short{POLLOUT}, .revents = 0};
  if (::poll(&now, 1, 0) == 1 && (now.revents & POLLNVAL) == 0) return absl::OkStatus();
  if (absl::Status status = open(); !status.ok()) return status;

  Flag watch;
  std::list<Flag*> own = {&watch};
  Watches& watches = watches_[fd];
  std::list<Flag*>& line = events == EPOLLIN ? watches.readers : watches.writers;
  const absl::Cleanup remove = [&, place = own.begin()] {
    if (!watch.is_set()) line.erase(place);
    update(fd, watches).IgnoreError();
    if (--watches.count == 0) watches_.erase(fd);
  };
  line.splice(line.end(), own);
  ++watches.count;
  if (absl::Status status = update(fd, watches); !status.ok()) return status;
  Flag::Source source(watch, "a file descriptor");
  return to_status(block_on(source, wait));
}

void Descriptors::poll() noexcept {
  epoll_event events[256];
  const int count = epoll_wait(epoll_, events, std::size(events), 0);
  for (const epoll_event& event : std::span(events, static_cast<std::size_t>(std::max(count, 0)))) {
    const auto found = watches_.find(int{event.data.fd});
    if (found == watches_.end()) continue;
    const auto fire = [&](std::list<Flag*>& line, std::uint32_t wanted) {
      if ((event.events & (wanted | EPOLLERR | EPOLLHUP)) == 0) return;
      for (; !line.empty(); line.pop_front()) line.front()->set();
    };
    fire(found->second.readers, EPOLLIN);
    fire(found->second.writers, EPOLLOUT);
  }
}

// ppoll(), because epoll_wait() counts in milliseconds.
void Descriptors::sleep(Deadline deadline) {
  if (doorbell_.attempt()) return;
  pollfd both[] = {{epoll_, POLLIN, 0}, {bell_.fd(), POLLIN, 0}};
  const timespec limit =
      absl::ToTimespec(absl::FromChrono(std::max(deadline - now(), Deadline::duration::zero())));
  ppoll(both, std::size(both), &limit, nullptr);
  doorbell_.disarm();
}

}  // namespace parley::internal::fibers

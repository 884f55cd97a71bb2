#include "parley/fibers/internal/descriptors.h"

#include <poll.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <memory>
#include <span>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/time/time.h"

namespace parley::internal::fibers {
namespace {

bool is_ready(int fd, std::uint32_t events) {
  const Discreet discreet;
  pollfd now = {
      .fd = fd, .events = events == EPOLLIN ? short{POLLIN} : short{POLLOUT}, .revents = 0};
  return poll(&now, 1, 0) == 1 && (now.revents & POLLNVAL) == 0;
}

}  // namespace

Descriptors::Set::~Set() {
  if (epoll >= 0) close(epoll);
}

Descriptors::~Descriptors() {
  const Discreet discreet;
  if (!set_.made_in.inherited()) std::destroy_at(&set_);
}

// Those who cannot be watched any more are woken, and learn why when they wait again.
void Descriptors::renew_if_forked() noexcept {
  if (!set_.made_in.inherited()) return;
  std::construct_at(&set_, inbox_);
  for (auto& [fd, watches] : watches_) {
    watches.registered = 0;
    if (update(fd, watches).ok()) continue;
    wake(watches.readers);
    wake(watches.writers);
  }
}

absl::Status Descriptors::open() {
  if (set_.bell.fd() < 0) {
    if (absl::Status status = set_.bell.open(); !status.ok()) return status;
  }
  if (set_.epoll < 0) set_.epoll = epoll_create1(EPOLL_CLOEXEC);
  return set_.epoll >= 0 ? absl::OkStatus()
                         : absl::ErrnoToStatus(errno, "cannot make an epoll set");
}

// The set has each descriptor once, with all that its watches want.
absl::Status Descriptors::update(int fd, Watches& watches) {
  const std::uint32_t wanted = (watches.readers.empty() ? 0U : std::uint32_t{EPOLLIN}) |
                               (watches.writers.empty() ? 0U : std::uint32_t{EPOLLOUT});
  if (wanted == watches.registered) return absl::OkStatus();
  const Discreet discreet;
  if (absl::Status status = open(); !status.ok()) return status;
  const int operation = watches.registered == 0 ? EPOLL_CTL_ADD
                        : wanted == 0           ? EPOLL_CTL_DEL
                                                : EPOLL_CTL_MOD;
  epoll_event interest = {.events = wanted, .data = {.fd = fd}};
  if (epoll_ctl(set_.epoll, operation, fd, &interest) != 0) {
    return absl::ErrnoToStatus(errno, "cannot wait for this descriptor");
  }
  watches.registered = wanted;
  return absl::OkStatus();
}

absl::Status Descriptors::await(int fd, std::uint32_t events, const Wait& wait) {
  // What is ready beats a limit that has passed. This also answers for files, which epoll refuses.
  if (is_ready(fd, events)) return absl::OkStatus();
  renew_if_forked();

  Flag watch;
  std::list<Flag*> own = {&watch};
  Watches& watches = watches_[fd];
  std::list<Flag*>& line = events == EPOLLIN ? watches.readers : watches.writers;
  const absl::Cleanup remove = [&, place = own.begin()] {
    renew_if_forked();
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

void Descriptors::wake(std::list<Flag*>& line) noexcept {
  progress_ = progress_ || !line.empty();
  for (; !line.empty(); line.pop_front()) line.front()->set();
}

void Descriptors::poll() noexcept {
  const Discreet discreet;
  renew_if_forked();
  epoll_event events[256];
  const int count = epoll_wait(set_.epoll, events, std::size(events), 0);
  for (const epoll_event& event : std::span(events, static_cast<std::size_t>(std::max(count, 0)))) {
    const auto found = watches_.find(int{event.data.fd});
    if (found == watches_.end()) continue;
    if ((event.events & (EPOLLIN | EPOLLERR | EPOLLHUP)) != 0) wake(found->second.readers);
    if ((event.events & (EPOLLOUT | EPOLLERR | EPOLLHUP)) != 0) wake(found->second.writers);
  }
}

// ppoll(), because epoll_wait() counts in milliseconds.
void Descriptors::sleep(Deadline deadline) {
  if (set_.doorbell.attempt()) return;
  const absl::Cleanup disarm = [this] { set_.doorbell.disarm(); };
  pollfd both[] = {{set_.epoll, POLLIN, 0}, {set_.bell.fd(), POLLIN, 0}};
  const timespec limit =
      absl::ToTimespec(absl::FromChrono(std::max(deadline - now(), Deadline::duration::zero())));
  ppoll(both, std::size(both), &limit, nullptr);
}

}  // namespace parley::internal::fibers

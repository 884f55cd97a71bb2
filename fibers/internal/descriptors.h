// The file descriptors that a scheduler's fibers wait for, in one epoll set that is made on demand.

#ifndef PARLEY_FIBERS_INTERNAL_DESCRIPTORS_H_
#define PARLEY_FIBERS_INTERNAL_DESCRIPTORS_H_

#include <cstdint>
#include <map>

#include "absl/status/status.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/doorbell.h"
#include "parley/fibers/internal/inbox.h"

namespace parley::internal::fibers {

class Descriptors {
 public:
  Descriptors() = default;
  Descriptors(const Descriptors&) = delete;
  Descriptors& operator=(const Descriptors&) = delete;
  ~Descriptors();

  bool empty() const noexcept { return watches_.empty(); }

  // For a fiber. `events` is EPOLLIN or EPOLLOUT.
  absl::Status await(int fd, std::uint32_t events, const Wait& wait);

  // Wakes those whose descriptors are ready.
  void poll() noexcept;

  // Until one may be ready, the inbox has a wake-up, or the deadline passes.
  void sleep(Inbox& inbox, Deadline deadline);

 private:
  class Watch;

  absl::Status open();
  absl::Status update(int fd, int operation);

  int epoll_ = -1;
  Doorbell doorbell_;
  std::multimap<int, Watch*> watches_;
};

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_DESCRIPTORS_H_

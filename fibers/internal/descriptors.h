// The file descriptors that a scheduler's fibers wait for, in one epoll set that is made on demand.
//
// A forked child shares that set and its eventfd with the parent, and may have closed them and used
// their numbers again. So it leaves both alone, and makes its own.

#ifndef PARLEY_FIBERS_INTERNAL_DESCRIPTORS_H_
#define PARLEY_FIBERS_INTERNAL_DESCRIPTORS_H_

#include <cstdint>
#include <list>
#include <map>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/flag.h"
#include "parley/base/internal/inbox.h"
#include "parley/base/internal/process.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/doorbell.h"

namespace parley::internal::fibers {

class Descriptors {
 public:
  explicit Descriptors(Inbox& inbox) noexcept : inbox_(inbox), set_(inbox) {}
  Descriptors(const Descriptors&) = delete;
  Descriptors& operator=(const Descriptors&) = delete;
  ~Descriptors();

  bool empty() const noexcept { return watches_.empty(); }

  // For a fiber. `events` is EPOLLIN or EPOLLOUT.
  absl::Status await(int fd, std::uint32_t events, const Wait& wait);

  // Wakes those whose descriptors are ready.
  void poll() noexcept;

  // Whether that has woken any since the last call of this.
  bool take_progress() noexcept { return std::exchange(progress_, false); }

  // Until one may be ready, the inbox has a wake-up, or the deadline passes. A cancellation point.
  void sleep(Deadline deadline);

 private:
  // Those who wait for one descriptor and have not been woken, and what the epoll set has for it.
  struct Watches {
    std::list<Flag*> readers;
    std::list<Flag*> writers;
    std::size_t count = 0;  // With those that have been woken, until they leave.
    std::uint32_t registered = 0;
  };

  struct Set {
    explicit Set(Inbox& inbox) noexcept : doorbell(inbox, bell) {}
    ~Set();

    int epoll = -1;
    ProcessMark made_in;
    Bell bell;
    Doorbell doorbell;
  };

  void renew_if_forked() noexcept;
  absl::Status open();
  absl::Status update(int fd, Watches& watches);
  void wake(std::list<Flag*>& line) noexcept;

  Inbox& inbox_;
  union {
    Set set_;  // Not destroyed if it is inherited.
  };
  bool progress_ = false;
  std::map<int, Watches> watches_;
};

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_DESCRIPTORS_H_

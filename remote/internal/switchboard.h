// The links of one server or client: how many there may be, and how they all end.

#ifndef PARLEY_REMOTE_INTERNAL_SWITCHBOARD_H_
#define PARLEY_REMOTE_INTERNAL_SWITCHBOARD_H_

#include <cstddef>
#include <memory>
#include <mutex>
#include <unordered_map>
#include <vector>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "parley/base/internal/flag.h"
#include "parley/remote/limits.h"

namespace parley::internal::relaying {

class Link;

// kInvalidArgument that names the one that is wrong.
absl::Status check_limits(const remote::Limits& limits);

// For what a forked child has inherited. Its end would speak on the parent's connections, or wait
// for the parent's threads.
void leave_to_parent(std::shared_ptr<const void> object) noexcept;

class Switchboard : public std::enable_shared_from_this<Switchboard> {
 public:
  // A link has one for as long as it lives.
  using Seat = std::shared_ptr<Switchboard>;

  explicit Switchboard(const remote::Limits& limits) : limits_(limits) {}

  const remote::Limits& limits() const noexcept { return limits_; }

  // Null if `most` are taken.
  Seat take_seat(std::size_t most);

  // While its stream is not done. The first gives the reason if this is closing.
  absl::Status add(const std::shared_ptr<Link>& link);
  void remove(const Link& link) noexcept;

  // Cancels the open sessions, and returns when every stream is done. It may be called again, also
  // by what it wakes.
  void close(const absl::Status& reason) noexcept;

  // When a stream was last done.
  absl::Time last_active();

 private:
  struct Closer {
    Flag emptied;
    Closer* next = nullptr;
  };

  std::vector<std::shared_ptr<Link>> refuse_more(const absl::Status& reason);

  const remote::Limits limits_;
  std::mutex mutex_;
  std::size_t seats_taken_ = 0;
  std::unordered_map<const Link*, std::shared_ptr<Link>> links_;
  absl::Status closing_;
  Closer* closers_ = nullptr;
  absl::Time last_active_ = absl::InfinitePast();
};

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_SWITCHBOARD_H_

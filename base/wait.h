// Wait says how long a call may block: until a time limit, until a stop is requested, or both.
//
//   absl::StatusOr<int> n = rx.recv(100ms);  // a std::chrono duration or an absl::Duration
//   n = rx.recv(start + 1s);                 // a std::chrono::steady_clock time point
//   n = rx.recv(stop_token);
//   n = rx.recv({100ms, stop_token});
//
// A duration counts from the start of each call that is given the Wait. A call that passes its
// limit returns kDeadlineExceeded, and one that is stopped returns kAborted. A result that is ready
// beats both.

#ifndef PARLEY_BASE_WAIT_H_
#define PARLEY_BASE_WAIT_H_

#include <chrono>
#include <concepts>
#include <stop_token>
#include <utility>

#include "absl/time/time.h"

namespace parley {

class Wait {
 public:
  // No limit.
  Wait() = default;

  Wait(std::stop_token stop) : stop_(std::move(stop)) {}

  template <typename Rep, typename Period>
  Wait(std::chrono::duration<Rep, Period> limit, std::stop_token stop = {})
      : limit_(saturate(limit)), relative_(true), stop_(std::move(stop)) {}

  Wait(absl::Duration limit, std::stop_token stop = {})
      : Wait(absl::ToChronoNanoseconds(limit), std::move(stop)) {}

  template <typename Clock, typename Duration>
  Wait(std::chrono::time_point<Clock, Duration> limit, std::stop_token stop = {})
      : limit_(saturate(limit.time_since_epoch())), stop_(std::move(stop)) {
    static_assert(std::same_as<Clock, std::chrono::steady_clock>,
                  "parley::Wait: other clocks can jump. Pass a duration or a "
                  "std::chrono::steady_clock time point.");
  }

  // When a call that starts now must give up; time_point::max() if never.
  std::chrono::steady_clock::time_point deadline() const noexcept;

  // The same, with a duration counted from now, so that several calls can share it.
  Wait from_now() const { return {deadline(), stop_}; }

  const std::stop_token& stop_token() const noexcept { return stop_; }

 private:
  // Rounds up, so that a call never gives up early. A negative limit or NaN has already passed.
  template <typename Rep, typename Period>
  static std::chrono::nanoseconds saturate(std::chrono::duration<Rep, Period> limit) {
    const double seconds = std::chrono::duration<double>(limit).count();
    if (!(seconds > 0)) return std::chrono::nanoseconds::zero();
    if (seconds > 9e9) return (std::chrono::nanoseconds::max)();
    return std::chrono::ceil<std::chrono::nanoseconds>(limit);
  }

  std::chrono::nanoseconds limit_ = (std::chrono::nanoseconds::max)();
  bool relative_ = false;
  std::stop_token stop_;
};

// A duration or a time point.
template <typename T>
concept TimeLimit =
    std::convertible_to<T, Wait> && !std::same_as<T, Wait> && !std::same_as<T, std::stop_token>;

namespace internal {

// A default Wait that costs a fast path nothing to pass, and is never destroyed.
union Forever {
  constexpr Forever() : wait() {}
  ~Forever() {}
  Wait wait;
};
extern const Forever kForever;
inline const Wait& forever() noexcept { return kForever.wait; }

}  // namespace internal
}  // namespace parley

#endif  // PARLEY_BASE_WAIT_H_

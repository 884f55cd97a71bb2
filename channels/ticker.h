// Ticks at a fixed period, for a heartbeat or a periodic flush.
//
//   parley::Ticker ticker = parley::make_ticker(100ms).value();
//   while (ticker.recv(stop_token).ok()) print("still here");
//
// The ticks lie on a grid that starts one period after make_ticker(), so they do not drift. A
// receiver that is late gets one tick at once, the latest, and the others are skipped. A ticker is
// a receiver for on_recv() and async_recv(), and in a Selector it stays until it is removed. To
// start again, or with another period, assign a new one to it.
//
// Stopping: unlike a message, a tick that is due does not beat a stop request or the cancellation
// of a fiber, in a select either. So a loop that is slower than its period can be stopped.
// Roles: move-only, and used by one thread, fiber or coroutine at a time. It goes by the clock of
// its caller, which in a fiber may be virtual.
// Cost: it has no thread and allocates nothing. It only reads the clock.

#ifndef PARLEY_CHANNELS_TICKER_H_
#define PARLEY_CHANNELS_TICKER_H_

#include <chrono>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "parley/base/internal/access.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/tick_grid.h"

namespace parley {

class Ticker {
 public:
  // A ticker that has ended.
  Ticker() = default;

  // The time at which the tick was due. Two of those are a whole number of periods apart.
  absl::StatusOr<std::chrono::steady_clock::time_point> recv(
      const Wait& wait = internal::forever());
  absl::StatusOr<std::chrono::steady_clock::time_point> try_recv();

  // Ends it. Receives then return kFailedPrecondition.
  void cancel() noexcept { grid_ = {}; }

 private:
  friend struct internal::Access;

  explicit Ticker(std::chrono::nanoseconds period) noexcept : grid_(period) {}

  friend internal::TickWait receiving(internal::Lookup /*tag*/, Ticker& self) {
    return internal::TickWait(self.grid_);
  }

  internal::TickGrid grid_;
};

// These return kInvalidArgument unless the period is positive. One that is infinite never ticks.
absl::StatusOr<Ticker> make_ticker(absl::Duration period);

template <typename Rep, typename Period>
absl::StatusOr<Ticker> make_ticker(std::chrono::duration<Rep, Period> period) {
  // Within these bounds nanoseconds cannot overflow.
  const double seconds = std::chrono::duration<double>(period).count();
  if (!(seconds > -9e9)) return make_ticker(-absl::InfiniteDuration());
  if (seconds > 9e9) return make_ticker(absl::InfiniteDuration());
  return make_ticker(absl::FromChrono(std::chrono::ceil<std::chrono::nanoseconds>(period)));
}

}  // namespace parley

#endif  // PARLEY_CHANNELS_TICKER_H_

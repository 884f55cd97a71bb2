#include "parley/channels/ticker.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "parley/base/internal/ending.h"

namespace parley {

absl::StatusOr<std::chrono::steady_clock::time_point> Ticker::recv(const Wait& wait) {
  if (internal::is_stopped(wait)) return internal::to_status(internal::WaitResult::kAborted);
  internal::TickWait tick(grid_);
  if (!tick.attempt()) {
    const internal::WaitResult result = internal::perform(tick, wait, tick.due());
    if (result != internal::WaitResult::kReady) return internal::to_status(result);
  }
  return tick.finish();
}

absl::StatusOr<std::chrono::steady_clock::time_point> Ticker::try_recv() {
  internal::TickWait tick(grid_);
  if (!tick.attempt()) return internal::unavailable();
  return tick.finish();
}

absl::StatusOr<Ticker> make_ticker(absl::Duration period) {
  if (period <= absl::ZeroDuration()) {
    return absl::InvalidArgumentError(absl::StrCat(
        "the period of a ticker must be positive, and is ", absl::FormatDuration(period)));
  }
  return internal::Access::adopt<Ticker>(
      absl::ToChronoNanoseconds(std::max(period, absl::Nanoseconds(1))));
}

}  // namespace parley

#include "parley/base/internal/spinner.h"

#include <algorithm>

namespace parley::internal {
namespace {

// Long enough for a sleeping peer to wake up and answer. With less, two threads that talk to each
// other would never get out of sleeping in turn.
constexpr std::chrono::microseconds kSpinTime(50);

// A yield that takes longer has given a whole time slice away, where a sleeper would have been
// woken at once.
constexpr std::chrono::microseconds kLongYield(500);

constexpr unsigned kYieldsPerPoll = 32;  // Polling is how a thread learns that it has been moved.
constexpr unsigned kMostWaitsToSkip = 1023;

// Between two readings of the clock.
bool poll_a_while(Readiness& source) noexcept {
  for (Spin<SpinPolicy{.hints = 64}> spin; !spin.is_resting();) {
    spin.pause();
    if (source.ready()) return true;
  }
  return false;
}

}  // namespace

bool Spinner::spin(Readiness& source, Deadline deadline, const std::stop_token& stop) noexcept {
  if (!may_spin()) return false;
  if (waits_to_skip_ > 0) {
    --waits_to_skip_;
    return false;
  }
  for (Deadline start = kNever;;) {
    if ((!shares_core_ || ++yields_ % kYieldsPerPoll == 0) && poll_a_while(source)) {
      shares_core_ = false;
      reward();
      return true;
    }
    const Deadline time = now();
    start = std::min(start, time);
    if (stop.stop_requested()) return false;
    // A short limit counts as a failure too, or a loop of such waits would never give up its core.
    if (time >= deadline || time - start >= kSpinTime) break;
    if (shares_core_) {
      yield_thread();
      if (source.ready()) {
        now() - time < kLongYield ? reward() : penalize();
        return true;
      }
    }
  }
  penalize();
  return false;
}

void Spinner::reward() noexcept {
  if (penalty_ > 0) penalty_ -= penalty_ / 16 + 1;
}

void Spinner::penalize() noexcept {
  waits_to_skip_ = penalty_;
  penalty_ = std::min(2 * penalty_ + 1, kMostWaitsToSkip);
}

}  // namespace parley::internal

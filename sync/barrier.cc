#include "parley/sync/barrier.h"

#include "parley/base/internal/parking.h"
#include "parley/sync/internal/broadcast.h"

namespace parley {

absl::Status Barrier::arrive_and_wait(const Wait& wait) {
  constexpr std::uint64_t kRound = std::uint64_t{1} << 32;
  if (parties_ == 0 || parties_ >= kRound || parties_ == SIZE_MAX) {
    return absl::InvalidArgumentError("a Barrier needs from 1 to 2^32 - 1 parties, and not -1");
  }
  // Relaxed: a guess, which the compare-exchange confirms.
  std::uint64_t state = state_.load(std::memory_order_relaxed);
  const auto is_last = [&] { return state % kRound + 1 == parties_; };
  while (
      !state_.compare_exchange_weak(state, is_last() ? (state / kRound + 1) * kRound : state + 1)) {
  }
  if (is_last()) {
    waiters_.signal_all();
    return absl::OkStatus();
  }

  const std::uint64_t round = state / kRound;
  internal::Broadcast passed(waiters_, "a barrier",
                             [&] { return state_.load() / kRound != round; });
  const internal::WaitResult result = internal::block_on(passed, wait);
  if (result == internal::WaitResult::kReady) return absl::OkStatus();
  for (state = state_.load(); state / kRound == round;) {
    if (state_.compare_exchange_weak(state, state - 1)) return internal::to_status(result);
  }
  return absl::OkStatus();
}

}  // namespace parley

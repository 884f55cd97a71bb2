#include "parley/sync/internal/polling.h"

#include <algorithm>

#include "parley/base/internal/spin.h"

namespace parley::internal {

WaitResult Polling::poll(const Wait& wait) noexcept {
  done_ = false;
  const Deadline deadline = wait.deadline();
  for (auto sleep = kFirstNap;; sleep = std::min(2 * sleep, kLongestNap)) {
    const Deadline next = std::min(deadline, parker_time() + sleep);
    const WaitResult result = block_on(*this, {next, wait.stop_token()});
    if (result != WaitResult::kTimedOut || next == deadline) return result;
  }
}

}  // namespace parley::internal

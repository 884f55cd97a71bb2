#include "parley/sync/condition_variable.h"

#include <chrono>

namespace parley {

internal::WaitResult ConditionVariable::Waiting::block(bool queued, const Wait& wait) noexcept {
  internal::Flag::Source source(notified_, "a condition variable");
  if (!queued) {
    // Without memory, the caller polls.
    constexpr std::chrono::milliseconds kPause(1);
    const bool expires = wait.deadline() <= internal::parker_time() + kPause;
    const internal::WaitResult result =
        block_on(source, expires ? wait : Wait(kPause, wait.stop_token()));
    return result == internal::WaitResult::kTimedOut && !expires ? internal::WaitResult::kReady
                                                                 : result;
  }
  const internal::WaitResult result = block_on(source, wait);
  if (result == internal::WaitResult::kReady || withdraw()) return result;
  block_until_ready(source);
  return internal::WaitResult::kReady;
}

}  // namespace parley

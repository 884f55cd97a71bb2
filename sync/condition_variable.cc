#include "parley/sync/condition_variable.h"

#include <chrono>

namespace parley {

internal::WaitResult ConditionVariable::Waiting::block(bool queued, const Wait& wait) noexcept {
  constexpr const char* kWhat = "a condition variable";
  if (queued) return await_or_withdraw(notified_, kWhat, wait, [this] { return withdraw(); });

  // Without memory, the caller polls.
  constexpr std::chrono::milliseconds kPause(1);
  internal::Flag::Source source(notified_, kWhat);
  const bool expires = wait.deadline() <= internal::parker_time() + kPause;
  const internal::WaitResult result =
      block_on(source, expires ? wait : Wait(kPause, wait.stop_token()));
  return result == internal::WaitResult::kTimedOut && !expires ? internal::WaitResult::kReady
                                                               : result;
}

}  // namespace parley

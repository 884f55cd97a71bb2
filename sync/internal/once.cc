#include "parley/sync/internal/once.h"

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/parking.h"
#include "parley/sync/internal/broadcast.h"

namespace parley::internal {
namespace {

// Differs between any two stacks that are in use: a fiber has a parker of its own.
std::uintptr_t caller_identity() {
  const StackState& installed = per_thread<StackState>();
  return installed.parker != nullptr ? reinterpret_cast<std::uintptr_t>(installed.parker)
                                     : reinterpret_cast<std::uintptr_t>(&installed);
}

}  // namespace

absl::Status Once::run(const Wait* wait, absl::FunctionRef<void()> action) {
  const Wait whole = wait != nullptr ? wait->from_now() : Wait();
  const std::uintptr_t caller = caller_identity();
  for (std::uintptr_t state = kIdle; !state_.compare_exchange_strong(state, caller);
       state = kIdle) {
    if (state == kDone) return absl::OkStatus();
    if (state == caller) return absl::FailedPreconditionError("this Lazy value depends on itself");
    Broadcast ended(waiters_, "a lazy value", [&] { return state_.load() <= kDone; });
    if (wait == nullptr) {
      block_until_ready(ended);
    } else if (const WaitResult result = block_on(ended, whole); result != WaitResult::kReady) {
      return to_status(result);
    }
  }
  std::uintptr_t next = kIdle;
  const absl::Cleanup end = [&] {
    state_.store(next);
    waiters_.signal_all();
  };
  action();
  next = kDone;
  return absl::OkStatus();
}

}  // namespace parley::internal

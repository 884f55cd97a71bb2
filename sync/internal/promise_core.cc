#include "parley/sync/internal/promise_core.h"

namespace parley::internal {

absl::Status PromiseCore::await(const Wait* wait) {
  if (!ready()) {
    if (wait == nullptr) return unavailable();
    Source pending = source();
    const WaitResult result = block_on(pending, *wait);
    if (result != WaitResult::kReady) return to_status(result);
  }
  return state_.load() == State::kResolved ? absl::OkStatus() : ending_.status();
}

bool PromiseCore::add(Callback& callback) noexcept {
  if (ready()) {
    callback.signal();
    return true;
  }
  if (!waiters_.register_waiter(callback)) return false;
  // The callback may be gone by now, so it cannot be cancelled. Signalling twice does no harm.
  if (ready()) waiters_.signal_all();
  return true;
}

}  // namespace parley::internal

// The algorithm of Lazy: kIdle -> kRunning -> kDone, or back to kIdle if the action throws.

#ifndef PARLEY_SYNC_INTERNAL_ONCE_H_
#define PARLEY_SYNC_INTERNAL_ONCE_H_

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/sync/cqs.h"

namespace parley::internal {

class Once {
 public:
  // Acquire pairs with the store that ends run().
  bool done() const noexcept { return state_.load(std::memory_order_acquire) == kDone; }

  // OK once some call has completed its action. With a null `wait` nothing interrupts it.
  absl::Status run(const Wait* wait, absl::FunctionRef<void()> action);

 private:
  static constexpr std::uintptr_t kIdle = 0;
  static constexpr std::uintptr_t kDone = 1;

  Atomic<std::uintptr_t> state_{kIdle};  // While running, who runs it.
  Cqs waiters_;
};

}  // namespace parley::internal

#endif  // PARLEY_SYNC_INTERNAL_ONCE_H_

// The home of a Task that sync_wait() runs: the caller's own stack.

#ifndef PARLEY_POOL_INTERNAL_RUN_LOOP_H_
#define PARLEY_POOL_INTERNAL_RUN_LOOP_H_

#include <cstdint>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"
#include "parley/base/wait.h"
#include "parley/pool/internal/frame.h"

namespace parley::internal::tasks {

class RunLoop final : private WaitSource, private Parent {
 public:
  // Runs the slot's Task to its end, and stops it when `wait` runs out. Returns what a kAborted
  // from it stands for.
  static WaitResult run(Slot& slot, const Wait& wait);

  // From any thread. The loop may be gone before this returns.
  void post(Step& step) noexcept;

 private:
  class Limit;

  static constexpr std::uintptr_t kWaker = 1;

  // Posted at the end, which may come on another thread.
  struct Last final : Step {
    Frame* advance(Driver& /*driver*/) noexcept override {
      reached = true;
      return nullptr;
    }
    bool reached = false;
  };

  RunLoop() = default;
  ~RunLoop() = default;

  void run_posted() noexcept;

  Frame* child_ended(Slot& slot, Driver& driver) noexcept override;
  const void* owner() const noexcept override { return this; }
  bool ready() noexcept override;
  void arm(Waker& waker) noexcept override;
  int disarm(Waker& waker) noexcept override;
  const char* what() const noexcept override { return "a coroutine Task"; }

  Atomic<std::uintptr_t> word_{0};  // The newest of a stack of steps, or the waker plus kWaker.
  bool armed_ = false;
  Last last_;
};

}  // namespace parley::internal::tasks

#endif  // PARLEY_POOL_INTERNAL_RUN_LOOP_H_

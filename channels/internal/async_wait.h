// The loop of perform() for a coroutine. Where a thread would park, this returns, and the wake-up
// that it was waiting for hands the rest to the executor.
//
// `balance_` is a semaphore. Each wake-up adds one, and the loop subtracts as many as it needs. If
// that leaves it negative the loop stops, and whoever brings it back to zero continues it.
//
// It lives on the heap, because a coroutine can be destroyed while its executor still holds a
// Resumption. That then does nothing.

#ifndef PARLEY_CHANNELS_INTERNAL_ASYNC_WAIT_H_
#define PARLEY_CHANNELS_INTERNAL_ASYNC_WAIT_H_

#include <coroutine>
#include <cstdint>
#include <exception>
#include <optional>
#include <stop_token>

#include "parley/base/internal/deferred.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/selectable.h"
#include "parley/memory/internal/ref.h"

namespace parley::internal {

class AsyncWait : private Waker, private DeferredJob {
 public:
  // What an executor is given. It calls one copy, once.
  class Resumption {
   public:
    void operator()() const;

   private:
    friend class AsyncWait;

    explicit Resumption(Ref<AsyncWait> wait) noexcept : wait_(std::move(wait)) {}

    Ref<AsyncWait> wait_;
  };

  AsyncWait(Selectable& operation, const Wait& wait, std::coroutine_handle<> coroutine) noexcept
      : DeferredJob{[](DeferredJob& job) noexcept { static_cast<AsyncWait&>(job).run(); }},
        operation_(operation),
        deadline_(wait.deadline()),
        stop_(wait.stop_token()),
        coroutine_(coroutine) {}
  virtual ~AsyncWait() = default;

  // Runs the loop. Returns true if it has ended, and false if it will resume the coroutine.
  bool advance() noexcept;

  // Once it has ended. Rethrows what an attempt threw.
  WaitResult result() const;

  // For the awaiter's destructor. Afterwards nothing refers to the operation or the coroutine.
  void abandon() noexcept;

  RefCount references;

 private:
  struct OnStop {
    void operator()() const noexcept;
    AsyncWait* wait;
  };

  virtual void post(Resumption resumption) noexcept = 0;

  bool conclude();
  void arm();
  void disarm() noexcept;
  bool consume(std::int64_t count) noexcept;

  void wake() noexcept final;
  void run() noexcept;

  Selectable& operation_;
  const Deadline deadline_;
  const std::stop_token stop_;
  const std::coroutine_handle<> coroutine_;

  Atomic<std::int64_t> balance_{0};
  Atomic<std::uint32_t> posts_{0};  // Two for each that is in progress, plus one if abandoned.
  Ref<AsyncWait> self_;             // While the balance is negative.
  Plain<std::int64_t> owed_ = 0;    // Claimed wake-ups, less those subtracted.
  Plain<bool> armed_ = false;
  bool ended_ = false;
  bool destroyed_ = false;

  std::optional<StopCallback<OnStop>> on_stop_;
  bool stopped_ = false;
  Deadline alarm_ = kNever;

  WaitResult result_ = WaitResult::kReady;
  std::exception_ptr exception_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_ASYNC_WAIT_H_

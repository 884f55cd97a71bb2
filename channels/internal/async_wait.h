// The wait loop for a coroutine. Where a thread would park, this returns, and the wake-up
// that it was waiting for hands the rest to the executor.
//
// `balance_` is a semaphore. Each wake-up adds one, and the loop subtracts as many as it needs. If
// that leaves it negative the loop stops, and whoever brings it back to zero continues it.
//
// It lives on the heap, because a coroutine can be destroyed while its executor still holds a
// Resumption. That then does nothing.
//
// A wait that has no coroutine overrides resume().

#ifndef PARLEY_CHANNELS_INTERNAL_ASYNC_WAIT_H_
#define PARLEY_CHANNELS_INTERNAL_ASYNC_WAIT_H_

#include <coroutine>
#include <cstdint>
#include <exception>
#include <optional>
#include <stop_token>

#include "parley/base/internal/deferred.h"
#include "parley/base/internal/wait_loop.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/selectable.h"
#include "parley/memory/internal/ref.h"

namespace parley::internal {

// A base of its own, so that it is there before the loop that refers to it.
struct KeptStop {
  const std::stop_token token;
};

class AsyncWait : private KeptStop,
                  private WaitLoop<AsyncWait>,
                  private Waker,
                  private DeferredJob {
 public:
  // What an executor is given. It calls one copy, once.
  class Resumption {
   public:
    void operator()() const { wait_->resume(); }

   private:
    friend class AsyncWait;

    explicit Resumption(Ref<AsyncWait> wait) noexcept : wait_(std::move(wait)) {}

    Ref<AsyncWait> wait_;
  };

  AsyncWait(Selectable& operation, const Wait& wait, std::coroutine_handle<> coroutine) noexcept;
  virtual ~AsyncWait() = default;

  // Runs the loop. Returns true if it has ended, and false if it will resume the coroutine.
  bool proceed(bool first) noexcept;

  // In place of the caller's own attempt and the first proceed(): occupies the handle and posts, so
  // that every attempt is made on the executor.
  void begin_later() noexcept;

  // Once it has ended. Rethrows what an attempt threw.
  WaitResult result() const;

  // For the awaiter's destructor. Afterwards nothing refers to the operation or the coroutine.
  // Returns whether the operation may have been made.
  bool abandon() noexcept;

  RefCount references;

 private:
  friend WaitLoop;

  virtual void post(Resumption resumption) noexcept = 0;
  // Whether it could be blocked on whoever ends this wait, who then does not wait long for it.
  virtual bool post_may_block() const noexcept { return true; }
  virtual bool post_runs_user_code() const noexcept { return true; }

  // What a Resumption does: proceeds, and if that ends the wait, resumes the coroutine.
  virtual void resume();

  Waker& waker() noexcept { return *this; }
  Deadline time() const noexcept { return now() + skew_; }
  static bool linger(Deadline /*until*/) noexcept { return false; }
  bool sleep(Deadline until) noexcept;
  bool collect() noexcept;

  void stop_alarm() noexcept;
  void outlast_posts() noexcept;
  bool consume(int count) noexcept;
  void wake() noexcept final;
  void run() noexcept;

  const std::coroutine_handle<> coroutine_;

  // A coroutine may go on on any thread, so its limits pass in real time. This is how far the clock
  // that they were set by was ahead of that.
  const Deadline::duration skew_;

  Atomic<int> balance_{0};
  Atomic<std::uint32_t> posts_{0};  // Two for each that is in progress, plus one if abandoned.
  Ref<AsyncWait> self_;             // While the balance is negative.
  bool ended_ = false;
  bool destroyed_ = false;
  Deadline alarm_ = kNever;
  std::exception_ptr exception_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_ASYNC_WAIT_H_

// A promise without its value. The resolver writes the value or the ending, sets the state and
// signals all. Everybody else registers and then reads the state again.

#ifndef PARLEY_SYNC_INTERNAL_PROMISE_CORE_H_
#define PARLEY_SYNC_INTERNAL_PROMISE_CORE_H_

#include <cstdint>

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/parking.h"
#include "parley/base/wait.h"
#include "parley/sync/cqs.h"
#include "parley/sync/internal/broadcast.h"

namespace parley::internal {

class PromiseCore {
 public:
  // Its run() is called once, and may delete it.
  class Callback : public Cqs::Waiter, private DeferredJob {
   public:
    Callback() noexcept
        : DeferredJob{[](DeferredJob& job) noexcept { static_cast<Callback&>(job).run(); }} {}

    virtual void run() noexcept = 0;
    void signal() noexcept final { run_soon(*this); }

   protected:
    ~Callback() = default;
  };

  struct IsReady {
    bool operator()() const noexcept { return core->ready(); }
    const PromiseCore* core;
  };
  using Source = Broadcast<IsReady>;

  // One of these, once. The caller keeps the core alive.
  void resolve() noexcept { finish(State::kResolved); }
  void cancel(Ending::Kind kind, const absl::Status& reason) noexcept {
    ending_.set(kind, reason);
    finish(State::kCancelled);
  }

  bool ready() const noexcept { return state_.load() != State::kPending; }
  Source source() noexcept { return {waiters_, "a promise", IsReady{this}}; }

  // OK once it is resolved. Null means not to wait at all.
  absl::Status await(const Wait* wait);

  // Returns false, and does nothing, if there is no memory. The caller keeps the core alive.
  [[nodiscard]] bool add(Callback& callback) noexcept;

 private:
  enum class State : std::uint8_t { kPending, kResolved, kCancelled };

  void finish(State state) noexcept {
    state_.store(state);
    waiters_.signal_all();
  }

  Atomic<State> state_{State::kPending};
  Ending ending_;
  Cqs waiters_;
};

}  // namespace parley::internal

#endif  // PARLEY_SYNC_INTERNAL_PROMISE_CORE_H_

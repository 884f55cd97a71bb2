// A value that is written once and read by any number of threads: an ivar.
//
//   auto [resolver, promise] = parley::make_promise<Config>();
//   std::jthread loader([resolver = std::move(resolver)]() mutable {
//     resolver.resolve(load()).IgnoreError();  // if load() throws, the waiters get kCancelled
//   });
//   absl::StatusOr<Config> config = promise.get(1s);
//
// T may be void; results are then an absl::Status. To move a value to one reader, see oneshot.h.
//
// Roles: the Resolver is move-only. A Promise is copyable, and its const calls are thread-safe.
// A wait() or get() outlives the Promise that it was called on. Destroying, assigning to or moving
// from one while a peek() waits in it ends the program.
// Progress: lock-free, except for waiting, and for what channels/selector.h says.
// Ordering: whatever precedes resolve() or cancel() is visible to whoever finds it ready.
// Memory: about 100 bytes, and 30 for a callback besides its captures. Some 400 more once a call
// has blocked.

#ifndef PARLEY_SYNC_PROMISE_H_
#define PARLEY_SYNC_PROMISE_H_

#include <concepts>
#include <exception>
#include <memory>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/access.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/internal/outcome.h"
#include "parley/base/status.h"
#include "parley/base/wait.h"
#include "parley/memory/internal/ref.h"
#include "parley/sync/internal/promise_core.h"

namespace parley {

template <typename T>
concept PromiseValue =
    std::is_void_v<T> || (std::is_object_v<T> && std::same_as<T, std::decay_t<T>> &&
                          std::move_constructible<T> && !std::same_as<T, absl::Status>);

namespace internal {

template <typename T>
struct PromiseState final : PromiseBase, DeletedInTurn<PromiseState<T>> {
  RefCount references;
  Outcome<T> value;  // Read only once it is resolved.
};

}  // namespace internal

template <PromiseValue T>
class Promise {
 public:
  // What a callback gets: absl::StatusOr<T>, or absl::Status if T is void.
  using Result = internal::Outcome<T>;

  // One that belongs to no resolver. Its calls give kFailedPrecondition.
  Promise() = default;

  // Whether it has been resolved or cancelled.
  bool ready() const noexcept { return !state_ || state_->core.ready(); }

  // OK once it is resolved; kCancelled if the resolver cancelled or was destroyed.
  absl::Status wait(const Wait& wait = internal::forever()) const {
    return ready() ? await(state_, nullptr) : await(State(state_), &wait);
  }

  // The same, with a copy of the value.
  Result get(const Wait& wait = internal::forever()) const
    requires std::copy_constructible<Result>
  {
    return ready() ? copy(state_, nullptr) : copy(State(state_), &wait);
  }
  Result try_get() const
    requires std::copy_constructible<Result>
  {
    return copy(state_, nullptr);
  }

  // The same, with a pointer that is valid while any copy of this promise lives.
  absl::StatusOr<const T*> peek(const Wait& wait = internal::forever()) const
    requires(!std::is_void_v<T>)
  {
    if (ready()) return point(nullptr);
    const internal::Tenants::Stay stay(peeks_);
    return point(&wait);
  }
  absl::StatusOr<const T*> try_peek() const
    requires(!std::is_void_v<T>)
  {
    return point(nullptr);
  }

  // Calls `callback` once, on the thread that makes the promise ready or on this one. It must not
  // throw. Chains of callbacks may be of any length: past 8 levels, one that a callback sets off
  // runs when that returns or blocks.
  template <std::invocable<const Result&> Function>
  void when_ready(Function callback) const {
    internal::DeferredJob& job = *new Callback<Function>(state_, std::move(callback));
    const internal::ExitHold exit_hold;
    state_ ? state_->add(job) : job.run(job);
    exit_hold.release();
  }

 private:
  friend struct internal::Access;
  friend class internal::PromiseWait<T, Promise>;
  using State = internal::Ref<internal::PromiseState<T>>;

  template <typename Function>
  struct Callback final : internal::DeferredJob {
    Callback(State of, Function&& given)
        : DeferredJob{&call}, state(std::move(of)), function(std::move(given)) {}

    static void call(DeferredJob& job) noexcept {
      const std::unique_ptr<Callback> self(static_cast<Callback*>(&job));
      internal::catch_all([&] { self->deliver(); },
                          [] {
                            if (!internal::is_forced_unwinding()) std::terminate();
                            internal::ExitHold::take();
                          });
    }

    void deliver() {
      absl::Status status = await(state, nullptr);
      if (status.ok()) {
        function(std::as_const(state->value));
      } else {
        const Result failure(std::move(status));
        function(failure);
      }
    }

    State state;
    Function function;
  };

  explicit Promise(State state) noexcept : state_(std::move(state)) {}

  static absl::Status await(const State& state, const Wait* wait) {
    return state ? state->await(wait) : internal::ended_handle_error("promise");
  }
  static Result copy(const State& state, const Wait* wait) {
    if (absl::Status status = await(state, wait); !status.ok()) return status;
    return state->value;
  }
  absl::StatusOr<const T*> point(const Wait* wait) const {
    if (absl::Status status = await(state_, wait); !status.ok()) return status;
    return std::addressof(*state_->value);
  }

  internal::PromiseCore& core() const noexcept { return state_->core; }
  const Result& value() const noexcept { return state_->value; }

  State state_;
  internal::Tenants peeks_;
};

template <PromiseValue T>
class Resolver {
 public:
  Resolver() = default;
  Resolver(Resolver&&) noexcept = default;
  Resolver& operator=(Resolver&& other) noexcept {
    const Resolver old(std::exchange(state_, State(std::move(other.state_))));
    return *this;
  }

  // Cancels, unless it has resolved.
  ~Resolver() { leave(internal::Ending::Kind::kDestroyed, absl::OkStatus()); }

  // Returns kFailedPrecondition, and leaves the argument alone, after an earlier resolve() or
  // cancel(). If making the value throws, the call has no effect.
  template <std::convertible_to<T> U = T>
    requires(!std::is_void_v<T>)
  absl::Status resolve(U&& value) {
    if (state_) state_->value.emplace(std::forward<U>(value));
    return publish();
  }
  absl::Status resolve()
    requires std::is_void_v<T>
  {
    return publish();
  }

  // The waiters get kCancelled with the reason. Does nothing after resolve() or cancel().
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept {
    leave(internal::Ending::Kind::kCancelled, reason);
  }

  // Misuse ends up in these, to be told what is wrong.
  Resolver(const Resolver&) PARLEY_REFUSED(
      "a Resolver cannot be copied. Use std::move, as in [x = std::move(x)]() mutable {}.");

 private:
  friend struct internal::Access;
  using State = internal::Ref<internal::PromiseState<T>>;

  explicit Resolver(State state) noexcept : state_(std::move(state)) {}

  absl::Status publish() {
    const State state = std::move(state_);
    if (!state) {
      return absl::FailedPreconditionError(
          "this resolver has resolved or cancelled already, or was moved from");
    }
    const internal::ExitHold exit_hold;
    state->resolve();
    exit_hold.release();
    return absl::OkStatus();
  }

  void leave(internal::Ending::Kind kind, const absl::Status& reason) noexcept {
    if (const State state = std::move(state_)) state->cancel(kind, reason);
  }

  State state_;
};

template <PromiseValue T>
[[nodiscard]] std::pair<Resolver<T>, Promise<T>> make_promise() {
  const internal::Ref<internal::PromiseState<T>> state(::new internal::PromiseState<T>);
  return {internal::Access::adopt<Resolver<T>>(state), internal::Access::adopt<Promise<T>>(state)};
}

}  // namespace parley

#endif  // PARLEY_SYNC_PROMISE_H_

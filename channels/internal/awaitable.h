// A Selectable as something to co_await. It allocates only if it has to wait.

#ifndef PARLEY_CHANNELS_INTERNAL_AWAITABLE_H_
#define PARLEY_CHANNELS_INTERNAL_AWAITABLE_H_

#include <concepts>
#include <coroutine>
#include <type_traits>
#include <utility>

#include "parley/base/wait.h"
#include "parley/channels/internal/async_wait.h"

namespace parley::internal {

template <typename E>
concept Executes =
    requires(E& executor, AsyncWait::Resumption job) { executor.execute(std::move(job)); };

template <typename E>
concept Posts = std::invocable<E&, AsyncWait::Resumption>;

// Call is a Selectable, or a reference to one.
template <typename E, typename Call>
class [[nodiscard]] Awaitable {
 public:
  using Result = std::remove_cvref_t<typename std::remove_reference_t<Call>::Result>;

  Awaitable(E executor, Call&& call, Wait wait)
      : executor_(std::move(executor)), call_(std::forward<Call>(call)), wait_(std::move(wait)) {}
  Awaitable(Awaitable&&) noexcept(std::is_nothrow_move_constructible_v<Call>) = default;
  ~Awaitable() {
    if (state_) state_->abandon();
  }

  bool await_ready() {
    if (std::exchange(awaited_, true)) die("an awaitable of Parley's can be awaited only once");
    return call_.attempt();
  }

  bool await_suspend(std::coroutine_handle<> coroutine) {
    state_ = Ref<AsyncWait>(new State(std::move(executor_), call_, wait_, coroutine));
    return !state_->proceed(/*first=*/true);
  }

  Result await_resume() {
    if (const Ref<AsyncWait> state = std::move(state_)) {
      const WaitResult result = state->result();
      if (result != WaitResult::kReady) return to_status(result);
    }
    return call_.finish();
  }

 private:
  class State final : public AsyncWait {
   public:
    State(E&& executor, Selectable& call, const Wait& wait, std::coroutine_handle<> coroutine)
        : AsyncWait(call, wait, coroutine), executor_(std::move(executor)) {}

   private:
    void post(Resumption resumption) noexcept override {
      if constexpr (Executes<E>) {
        executor_.execute(std::move(resumption));
      } else {
        executor_(std::move(resumption));
      }
    }

    E executor_;
  };

  E executor_;
  Call call_;
  Wait wait_;
  Ref<AsyncWait> state_;
  bool awaited_ = false;
};

template <typename E, typename Call>
Awaitable(E, Call, Wait) -> Awaitable<E, Call>;

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_AWAITABLE_H_

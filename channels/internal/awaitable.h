// A Selectable as something to co_await. It allocates only if it has to wait.

#ifndef PARLEY_CHANNELS_INTERNAL_AWAITABLE_H_
#define PARLEY_CHANNELS_INTERNAL_AWAITABLE_H_

#include <concepts>
#include <coroutine>
#include <memory>
#include <stop_token>
#include <type_traits>
#include <utility>

#include "parley/base/wait.h"
#include "parley/channels/internal/async_wait.h"
#include "parley/channels/internal/linked_stop.h"

namespace parley::internal {

template <typename E>
concept Executes =
    requires(E& executor, AsyncWait::Resumption job) { executor.execute(std::move(job)); };

template <typename E>
concept Posts = std::invocable<E&, AsyncWait::Resumption>;

// The promise of a Task. Before each call, must_give_way() says whether the Task has had its turn.
// Its own executor can put it behind the others.
template <typename P>
concept HostsWaits = requires(P& promise) {
  { promise.own_executor(/*last=*/true) } -> Executes;
  { promise.stop_token() } -> std::same_as<const std::stop_token&>;
  { promise.must_give_way() } -> std::same_as<bool>;
};

// Stands for the executor of the Task that awaits.
struct OwnExecutor {
  void execute(AsyncWait::Resumption job) const;
};

template <typename E>
class AsyncWaitOn final : public AsyncWait {
 public:
  AsyncWaitOn(E executor, Selectable& call, const Wait& wait, std::coroutine_handle<> coroutine)
      : AsyncWait(call, wait, coroutine), executor_(std::move(executor)) {}

 private:
  void post(Resumption resumption) noexcept override {
    if constexpr (Executes<E>) {
      executor_.execute(std::move(resumption));
    } else {
      executor_(std::move(resumption));
    }
  }

  bool post_runs_user_code() const noexcept override {
    if constexpr (requires { typename E::OfTask; }) {
      return executor_.is_inline();
    } else {
      return true;
    }
  }

  E executor_;
};

// One that has no finish() gives OK.
template <typename Call>
decltype(auto) finish_call(Call& call) {
  if constexpr (requires { typename Call::Result; }) {
    return call.finish();
  } else {
    return absl::OkStatus();
  }
}

// Call is a Selectable, or a reference to one.
template <typename E, typename Call>
class [[nodiscard]] Awaitable {
  static constexpr bool kOwn = std::same_as<E, OwnExecutor>;

 public:
  using Result = std::remove_cvref_t<decltype(finish_call(std::declval<Call&>()))>;

  Awaitable(E executor, Call&& call, Wait wait)
      : executor_(std::move(executor)), call_(std::forward<Call>(call)), wait_(std::move(wait)) {}
  Awaitable(Awaitable&&) noexcept(std::is_nothrow_move_constructible_v<Call>) = default;
  ~Awaitable() {
    if (!state_) return;
    const HoldJobs hold;
    if (state_->abandon()) static_cast<Selectable&>(call_).give_back();
  }

  bool await_ready() {
    if (std::exchange(awaited_, true)) die("an awaitable of Parley's can be awaited only once");
    return !kOwn && !never_drains() && call_.attempt();
  }

  template <typename P>
  bool await_suspend(std::coroutine_handle<P> coroutine) {
    constexpr bool kFits = !kOwn || HostsWaits<P>;
    static_assert(kFits,
                  "parley: only a parley::Task can await this. Other coroutines give an executor "
                  "as the first argument, as in async_recv(executor, receiver).");
    if (never_drains()) {
      stopped_ = wait_.stop_token().stop_requested();
      if constexpr (HostsWaits<P>) stopped_ |= coroutine.promise().stop_token().stop_requested();
      if (stopped_ || (!kOwn && call_.attempt())) return false;
    }
    if constexpr (kOwn && kFits) {
      const bool gives_way = coroutine.promise().must_give_way();
      if (!gives_way && call_.attempt()) return false;
      obey(coroutine.promise().stop_token());
      return suspend(coroutine.promise().own_executor(gives_way), coroutine, gives_way);
    } else if constexpr (kFits) {
      if constexpr (HostsWaits<P>) obey(coroutine.promise().stop_token());
      return suspend(std::move(executor_), coroutine);
    }
  }

  Result await_resume() {
    if (stopped_) return to_status(WaitResult::kAborted);
    if (const Ref<AsyncWait> state = std::move(state_)) {
      const WaitResult result = state->result();
      if (result != WaitResult::kReady) return to_status(result);
    }
    return finish_call(call_);
  }

 private:
  bool never_drains() const noexcept {
    return static_cast<const Selectable&>(call_).never_drains();
  }

  void obey(const std::stop_token& stop) {
    if (!stop.stop_possible() || stop == wait_.stop_token()) return;
    if (wait_.stop_token().stop_possible()) {
      both_stops_ = std::make_unique<LinkedStop>(stop, wait_.stop_token());
    }
    wait_ = Wait(wait_.deadline(), both_stops_ != nullptr ? both_stops_->token() : stop);
  }

  template <typename Executor>
  bool suspend(Executor executor, std::coroutine_handle<> coroutine, bool later = false) {
    state_ =
        Ref<AsyncWait>(new AsyncWaitOn<Executor>(std::move(executor), call_, wait_, coroutine));
    if (!later) return !state_->proceed(/*first=*/true);
    state_->begin_later();
    return true;
  }

  E executor_;
  bool awaited_ = false;
  bool stopped_ = false;
  Call call_;
  Wait wait_;
  std::unique_ptr<LinkedStop> both_stops_;
  Ref<AsyncWait> state_;
};

template <typename E, typename Call>
Awaitable(E, Call, Wait) -> Awaitable<E, Call>;

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_AWAITABLE_H_

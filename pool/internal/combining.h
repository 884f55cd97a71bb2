// The typed half of when_all() and when_any().

#ifndef PARLEY_POOL_INTERNAL_COMBINING_H_
#define PARLEY_POOL_INTERNAL_COMBINING_H_

#include <cstddef>
#include <exception>
#include <functional>
#include <ranges>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "parley/pool/internal/coroutine.h"
#include "parley/pool/internal/gather.h"

// g++ 12 warns of the frame of any coroutine in a header that holds a lambda or a file's own type.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wsubobject-linkage"
#endif

namespace parley::internal::tasks {

template <typename A>
  requires requires(A awaitable) { std::move(awaitable).operator co_await(); }
auto awaiter_of(A&& awaitable) -> decltype(std::forward<A>(awaitable).operator co_await());
template <typename A>
  requires requires(A awaitable) { operator co_await(std::move(awaitable)); }
auto awaiter_of(A&& awaitable) -> decltype(operator co_await(std::forward<A>(awaitable)));
template <typename A>
  requires requires(A awaitable) { awaitable.await_ready(); }
A awaiter_of(A&& awaitable);

template <typename A>
using ResultOf = std::remove_cvref_t<decltype(awaiter_of(std::declval<A>()).await_resume())>;

// A Task, or anything else that one can await.
template <typename A>
concept Awaited = std::is_object_v<A> && requires { typename ResultOf<A>; };

template <typename A>
Task<ResultOf<A>> await_in_task(A awaitable) {
  if constexpr (requires { awaitable.await_ready(); }) {
    co_return co_await awaitable;
  } else {
    co_return co_await std::move(awaitable);
  }
}

template <typename A>
PARLEY_ALWAYS_INLINE inline Task<ResultOf<A>> as_task(A& awaitable) {
  if constexpr (std::is_same_v<A, Task<ResultOf<A>>>) {
    return std::move(awaitable);
  } else {
    return await_in_task(std::move(awaitable));
  }
}

// The function lives as long as the Task that it returns, which refers to its captures.
template <typename Function, typename... Args>
Task<ResultOf<std::invoke_result_t<Function&, Args...>>> call_in_task(Function function,
                                                                      Args... args) {
  co_return co_await std::invoke(function, std::move(args)...);
}

template <typename... Ts>
struct Slots {
  PARLEY_ALWAYS_INLINE explicit Slots(Task<Ts>&... tasks) noexcept : all(tasks...) {}

  template <std::size_t Index = sizeof...(Ts)>
  PARLEY_ALWAYS_INLINE void add_to(Gathering& gathering) noexcept {
    gathering.add(std::get<Index - 1>(all));
    if constexpr (Index > 1) add_to<Index - 1>(gathering);
  }

  std::tuple<SlotFor<Ts>...> all;
};

// It is no Task, so that a fork costs no third frame. It can be moved until it is awaited.
template <typename... Ts>
class [[nodiscard]] All final : public Gathering {
 public:
  using Result = std::tuple<Element<Ts>...>;

  PARLEY_ALWAYS_INLINE explicit All(Task<Ts>&&... tasks) noexcept : slots_(tasks...) {}
  All(All&& from) noexcept : slots_(std::move(from.slots_)) {}

  PARLEY_ALWAYS_INLINE bool await_ready() noexcept {
    if (!std::get<0>(slots_.all).has_frame()) die(kEmptyTask);
    slots_.add_to(*this);
    return false;
  }

  PARLEY_ALWAYS_INLINE Result await_resume() {
    return std::apply(
        [this](SlotFor<Ts>&... slot) PARLEY_INLINE_LAMBDA {
          if ((static_cast<bool>(slot.exception) || ...)) [[unlikely]] {
            std::exception_ptr first;
            (collect(slot, first), ...);
            std::rethrow_exception(first);
          }
          return Result{slot.take_element()...};
        },
        slots_.all);
  }

  operator Task<Result>() && { return await_in_task(std::move(*this)); }

 private:
  Slots<Ts...> slots_;
};

template <typename... Ts>
inline constexpr bool kIsTask<All<Ts...>> = true;

template <typename T>
std::vector<SlotFor<T>> slots_in(Gathering& gathering, std::vector<Task<T>>& tasks) {
  std::vector<SlotFor<T>> slots(tasks.size());
  for (std::size_t i = tasks.size(); i-- > 0;) {
    slots[i].adopt(TaskAccess::release(tasks[i]));
    gathering.add(slots[i]);
  }
  tasks = std::vector<Task<T>>();
  return slots;
}

template <typename T>
Task<std::conditional_t<std::is_void_v<T>, void, std::vector<Element<T>>>> gather(
    std::vector<Task<T>> tasks) {
  Gather gathering;
  std::vector<SlotFor<T>> slots = slots_in(gathering, tasks);
  if (!slots.empty()) co_await gathering;
  std::exception_ptr first;
  for (Slot& slot : slots) gathering.collect(slot, first);
  if (first) std::rethrow_exception(first);
  if constexpr (!std::is_void_v<T>) {
    std::vector<T> results;
    results.reserve(slots.size());
    for (SlotFor<T>& slot : slots) results.push_back(slot.take());
    co_return results;
  }
}

template <typename... Ts>
Task<std::pair<std::size_t, std::tuple<OutcomeOf<Ts>...>>> race(Task<Ts>... tasks) {
  const Frame& frame = co_await ThisFrame();
  Race racing(frame.stop_token());
  Slots<Ts...> slots(tasks...);
  slots.add_to(racing);
  co_await racing;
  const auto conclude = [&](SlotFor<Ts>&... slot) {
    std::exception_ptr first;
    racing.collect(racing.winner(), first);
    (racing.collect(slot, first), ...);
    if (first) std::rethrow_exception(first);
    std::size_t winner = 0;
    static_cast<void>(((&slot == &racing.winner() || (++winner, false)) || ...));
    return std::pair(winner, std::tuple<OutcomeOf<Ts>...>{slot.take_outcome()...});
  };
  co_return std::apply(conclude, slots.all);
}

template <typename T>
Task<absl::StatusOr<std::pair<std::size_t, std::vector<OutcomeOf<T>>>>> race_among(
    std::vector<Task<T>> tasks) {
  if (tasks.empty()) co_return absl::InvalidArgumentError("when_any needs at least one task");
  const Frame& frame = co_await ThisFrame();
  Race racing(frame.stop_token());
  std::vector<SlotFor<T>> slots = slots_in(racing, tasks);
  co_await racing;
  std::exception_ptr first;
  racing.collect(racing.winner(), first);
  for (Slot& slot : slots) racing.collect(slot, first);
  if (first) std::rethrow_exception(first);
  std::vector<OutcomeOf<T>> results;
  results.reserve(slots.size());
  for (SlotFor<T>& slot : slots) results.push_back(slot.take_outcome());
  const auto winner = static_cast<SlotFor<T>*>(&racing.winner()) - slots.data();
  co_return std::pair(static_cast<std::size_t>(winner), std::move(results));
}

}  // namespace parley::internal::tasks

#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic pop
#endif

#endif  // PARLEY_POOL_INTERNAL_COMBINING_H_

// Gives every kind of comparator one shape, so that the kernels have a single way to fail.

#ifndef PARLEY_SORT_INTERNAL_ORDER_H_
#define PARLEY_SORT_INTERNAL_ORDER_H_

#include <compare>
#include <concepts>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/sort/internal/halt.h"

namespace parley::internal::sorting {

template <typename Answer>
inline constexpr bool kIsAnswer =
    std::same_as<Answer, bool> || std::same_as<Answer, std::strong_ordering> ||
    std::same_as<Answer, std::weak_ordering> || std::same_as<Answer, std::partial_ordering>;
template <typename Answer>
inline constexpr bool kIsAnswer<std::optional<Answer>> = kIsAnswer<Answer>;
template <typename Answer>
inline constexpr bool kIsAnswer<absl::StatusOr<Answer>> = kIsAnswer<Answer>;

template <typename Compare, typename T>
concept TakesTwoConstElements = std::invocable<Compare&, const T&, const T&>;

template <typename Answer>
concept BoolOrOrdering = kIsAnswer<std::remove_cvref_t<Answer>>;

template <typename Compare, typename T>
concept ConstCallableOrCopyable =
    TakesTwoConstElements<const Compare, T> || std::copy_constructible<Compare>;

template <typename Compare, typename T>
void explain_comparator() {
  static_assert(TakesTwoConstElements<Compare, T>,
                "parley: the comparator must accept two const elements. The default one needs "
                "operator<.");
  if constexpr (TakesTwoConstElements<Compare, T>) {
    static_assert(BoolOrOrdering<std::invoke_result_t<Compare&, const T&, const T&>>,
                  "parley: the comparator must return bool or an ordering, bare or inside "
                  "std::optional or absl::StatusOr. For an int like strcmp's, return `n <=> 0`.");
    static_assert(ConstCallableOrCopyable<std::remove_cvref_t<Compare>, T>,
                  "parley: the comparator must be callable as const, or copyable. If threads may "
                  "share it anyway, pass std::ref(compare).");
  }
}

// Sets `less` from a comparator's answer, or raises `halt` and returns false.
template <typename Answer>
PARLEY_ALWAYS_INLINE inline bool read_answer(Answer& answer, bool& less, Halt& halt) {
  if constexpr (std::same_as<Answer, bool>) {
    less = answer;
  } else if constexpr (std::convertible_to<Answer, std::partial_ordering>) {
    if constexpr (std::same_as<Answer, std::partial_ordering>) {
      if (answer == std::partial_ordering::unordered) [[unlikely]] {
        halt.raise_incomparable();
        return false;
      }
    }
    less = std::is_lt(answer);
  } else if constexpr (requires { answer.ok(); }) {
    if (!answer.ok()) [[unlikely]] {
      halt.raise(std::move(answer).status());
      return false;
    }
    return read_answer(*answer, less, halt);
  } else {
    if (!answer.has_value()) [[unlikely]] {
      halt.raise_incomparable();
      return false;
    }
    return read_answer(*answer, less, halt);
  }
  return true;
}

// One thread's way to compare the items of a job. `Key` leads from an item to the user's element.
template <typename Item, typename Compare, typename Key>
class Order {
 public:
  Order(const Compare& compare, Key key, Halt& halt) : shared_(compare), key_(key), halt_(halt) {}

  // Sets `less` to whether `a` goes before `b`. If the comparator fails, throws or ends its
  // thread, halts the sort and returns false.
  [[nodiscard]] PARLEY_ALWAYS_INLINE bool ask(const Item& a, const Item& b, bool& less) {
    return guard([&](Unguarded order) PARLEY_INLINE_LAMBDA { return order.ask(a, b, less); });
  }

  // The same order, but what the comparator throws passes through.
  struct Unguarded {
    [[nodiscard]] PARLEY_ALWAYS_INLINE bool ask(const Item& a, const Item& b, bool& less) const {
      auto answer = std::invoke(order.comparator(), order.key_(a), order.key_(b));
      return read_answer(answer, less, order.halt_);
    }
    bool halted() const { return order.halted(); }

    Order& order;
  };

  // Returns `work(Unguarded)`. If that is unwound, halts the sort and returns false.
  //
  // g++ keeps most of a loop's variables in memory if there is a handler in it. So a kernel that
  // can be abandoned at any point is a function of its own, called from here.
  template <typename Work>
  PARLEY_ALWAYS_INLINE bool guard(const Work& work) {
    return catch_all([&]() PARLEY_INLINE_LAMBDA { return work(Unguarded{*this}); },
                     [this] {
                       halt_.raise_caught();
                       return false;
                     });
  }

  bool halted() const { return halt_.raised(); }

 private:
  using Element = std::remove_cvref_t<std::invoke_result_t<Key&, const Item&>>;
  static constexpr bool kShared = TakesTwoConstElements<const Compare, Element>;
  struct NoCopy {};

  // The copy is made on first use, so that a throwing copy is one more way for `ask` to fail.
  auto& comparator() {
    if constexpr (kShared) {
      return shared_;
    } else {
      if (!copy_) [[unlikely]] {
        copy_.emplace(shared_);
      }
      return *copy_;
    }
  }

  const Compare& shared_;
  PARLEY_NO_UNIQUE_ADDRESS std::conditional_t<kShared, NoCopy, std::optional<Compare>> copy_;
  PARLEY_NO_UNIQUE_ADDRESS Key key_;
  Halt& halt_;
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_ORDER_H_

// Gives every kind of key function one shape, as order.h does for comparators.

#ifndef PARLEY_SORT_INTERNAL_KEY_OF_H_
#define PARLEY_SORT_INTERNAL_KEY_OF_H_

#include <concepts>
#include <cstddef>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/exceptions.h"
#include "parley/sort/internal/halt.h"
#include "parley/sort/internal/runs.h"

namespace parley::internal::sorting {

template <typename Answer>
inline constexpr bool kMayFail = false;
template <typename Key>
inline constexpr bool kMayFail<std::optional<Key>> = true;
template <typename Key>
inline constexpr bool kMayFail<absl::StatusOr<Key>> = true;

template <typename Answer>
decltype(auto) key_in(Answer&& answer) {
  if constexpr (kMayFail<std::remove_cvref_t<Answer>>) {
    return *std::forward<Answer>(answer);
  } else {
    return std::forward<Answer>(answer);
  }
}

template <typename GetKey, typename T>
using KeyAnswer = std::invoke_result_t<GetKey&, const T&>;

template <typename GetKey, typename T>
using KeyOf = std::remove_cvref_t<decltype(key_in(std::declval<KeyAnswer<GetKey, T>>()))>;

template <typename GetKey, typename T>
concept GivesOrderedKey =
    !std::is_void_v<KeyAnswer<GetKey, T>> && !std::is_array_v<KeyOf<GetKey, T>> &&
    std::predicate<std::less<>, const KeyOf<GetKey, T>&, const KeyOf<GetKey, T>&> &&
    (std::is_lvalue_reference_v<KeyAnswer<GetKey, T>> || std::move_constructible<KeyOf<GetKey, T>>);

template <typename GetKey, typename T>
concept SharedOrCopyable =
    std::invocable<const GetKey&, const T&> || std::copy_constructible<GetKey>;

template <typename GetKey, typename T>
concept KeyFunction = std::invocable<GetKey&, const T&> && GivesOrderedKey<GetKey, T> &&
                      SharedOrCopyable<std::decay_t<GetKey>, T>;

template <typename GetKey, typename T>
void explain_key_function() {
  static_assert(std::invocable<GetKey&, const T&>,
                "parley: the key function must accept one const element. To compare two, use "
                "merge_sort.");
  if constexpr (std::invocable<GetKey&, const T&>) {
    static_assert(GivesOrderedKey<GetKey, T>,
                  "parley: the key function must return something that has operator<, bare or "
                  "inside std::optional or absl::StatusOr.");
    static_assert(SharedOrCopyable<std::decay_t<GetKey>, T>,
                  "parley: the key function must be callable as const, or copyable. If threads may "
                  "share it anyway, pass std::ref(key).");
  }
}

// Returns OK if `answer` holds a key.
template <typename Answer>
absl::Status failure_in(const Answer& answer) {
  if constexpr (kMayFail<Answer>) {
    if constexpr (requires { answer.status(); }) {
      return answer.status();
    } else if (!answer.has_value()) {
      return absl::InvalidArgumentError("an element has no key");
    }
  }
  return absl::OkStatus();
}

// Calls `use(i, key)` with the key of `element(i)` for each position, until the sort halts.
template <typename Element, typename GetKey, typename Use>
void for_each_key(Slice slice, const Element& element, const GetKey& shared, Halt& halt,
                  Use&& use) {
  const auto all = [&] {
    constexpr bool kShared = std::invocable<const GetKey&, decltype(element(0))>;
    std::conditional_t<kShared, const GetKey&, GetKey> get_key = shared;
    for (std::size_t i = slice.begin; i != slice.end && !halt.raised(); ++i) {
      decltype(auto) answer = std::invoke(get_key, element(i));
      if (absl::Status failure = failure_in(answer); !failure.ok()) [[unlikely]] {
        return halt.raise(std::move(failure));
      }
      use(i, key_in(std::forward<decltype(answer)>(answer)));
    }
  };
  catch_all(all, [&] { halt.raise_caught(); });
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_KEY_OF_H_

// The user's functions, with their types erased. A value is passed by address; its type has been
// checked against the step before.
//
// The calls are not virtual: g++ would guess at the target, inline it for a value of another type,
// and warn.

#ifndef PARLEY_PROTOCOLS_INTERNAL_RULES_H_
#define PARLEY_PROTOCOLS_INTERNAL_RULES_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <functional>
#include <span>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>

#include "parley/protocols/internal/part.h"
#include "parley/protocols/internal/sameness.h"
#include "parley/protocols/internal/text.h"
#include "parley/protocols/internal/variables.h"

namespace parley::internal {

// A function of a step's value and of some variables.
struct Rule : Part {
  enum class Use {
    kTest,    // Returns whether a predicate holds.
    kUpdate,  // Stages a value for the first variable, and returns its slot.
    kCount,   // Returns how often to repeat.
  };

  PARLEY_ALWAYS_INLINE explicit Rule(std::string_view words) : text(words) {}

  Word operator()(const void* value, Variables& values) const { return call(*this, value, values); }

  // True only if the two are sure to give the same answers.
  bool same_as(const Rule& other) const {
    return this == &other ||
           (call == other.call && same == other.same && same(*this, other) &&
            std::ranges::equal(variables, other.variables, {}, &Hold<const Declaration>::get,
                               &Hold<const Declaration>::get));
  }

  Word (*call)(const Rule&, const void*, Variables&) = nullptr;
  bool (*same)(const Rule&, const Rule&) = nullptr;
  std::span<const Hold<const Declaration>> variables;
  const Declaration* binds = nullptr;  // For an update that only copies a word into this.
  Text text;
  bool text_is_escaped = false;
};

// The function of a bind().
template <typename V>
struct TheValue {
  template <typename T>
  V operator()(const T& value, const V& /*old*/) const {
    return static_cast<V>(value);
  }
};

// Whether `Function` can be called with a T, unless that is void, and then with each V.
template <typename Result, typename Function, typename T, typename... V>
constexpr bool takes() {
  if constexpr (std::is_void_v<T>) {
    return std::is_invocable_r_v<Result, const Function&, const V&...>;
  } else {
    return std::is_invocable_r_v<Result, const Function&, const T&, const V&...>;
  }
}

template <Rule::Use Purpose, typename Function, typename T, typename... V>
struct RuleOf final : Rule {
  PARLEY_ALWAYS_INLINE RuleOf(std::string_view words, Function&& from,
                              const Hold<const Declared<V>>&... each)
      : Rule(words), function(std::move(from)), held{each...} {
    call = [](const Rule& self, const void* value, Variables& values) {
      return static_cast<const RuleOf&>(self).apply(value, values, std::index_sequence_for<V...>());
    };
    same = [](const Rule& a, const Rule& b) {
      return internal::same_bytes(static_cast<const RuleOf&>(a).function,
                                  static_cast<const RuleOf&>(b).function);
    };
    variables = held;
    if constexpr (std::is_same_v<Function, TheValue<T>> && FitsWord<Payload<T>>)
      binds = held[0].get();
  }

  template <std::size_t... I>
  PARLEY_ALWAYS_INLINE Word apply([[maybe_unused]] const void* value,
                                  [[maybe_unused]] Variables& values,
                                  std::index_sequence<I...> /*indices*/) const {
    const auto invoke = [&](const V&... read) {
      if constexpr (std::is_void_v<T>) {
        return std::invoke(function, read...);
      } else {
        return std::invoke(function, *static_cast<const T*>(value), read...);
      }
    };
    if constexpr (Purpose == Rule::Use::kUpdate) {
      using Target = std::tuple_element_t<0, std::tuple<V...>>;
      auto next = static_cast<Target>(invoke(Declared<V>::open(values.read(*held[I]))...));
      Variables::Slot& slot = values.slot(*held[0]);
      Declared<Target>::fill(slot.staged, std::move(next));
      slot.also = nullptr;
      return to_word(&slot);
    } else if constexpr (Purpose == Rule::Use::kTest) {
      return static_cast<bool>(invoke(Declared<V>::open(values.read(*held[I]))...)) ? 1 : 0;
    } else {
      return invoke(Declared<V>::open(values.read(*held[I]))...);
    }
  }

  Function function;
  std::array<Hold<const Declaration>, sizeof...(V)> held;
};

template <Rule::Use Purpose, typename T, typename Function, typename... V>
PARLEY_ALWAYS_INLINE inline Hold<const Rule> make_rule(
    std::string_view text, Function function, const Hold<const Declared<V>>&... variables) {
  return make_part<RuleOf<Purpose, Function, T, V...>>(text, std::move(function), variables...);
}

// Whether a step's sender may cancel instead.
struct Permit {
  bool given = false;
  Hold<const Rule> reasons = {};  // A test of an absl::Status. Without it, any reason will do.
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_RULES_H_

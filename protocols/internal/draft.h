// The untyped half of building a protocol.

#ifndef PARLEY_PROTOCOLS_INTERNAL_DRAFT_H_
#define PARLEY_PROTOCOLS_INTERNAL_DRAFT_H_

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <string_view>
#include <typeinfo>
#include <utility>

#include "parley/protocols/internal/part.h"
#include "parley/protocols/internal/rules.h"
#include "parley/protocols/protocol_value.h"
#include "parley/protocols/variable.h"

namespace parley::internal {

template <typename Result, typename Function, typename T, typename... V>
concept Yields = std::move_constructible<Function> && takes<Result, Function, T, V...>();

template <Rule::Use Purpose, typename T, typename Function, typename... V>
PARLEY_ALWAYS_INLINE inline Hold<const Rule> rule_on(std::string_view text, Function function,
                                                     const proto::Var<V>&... variables) {
  return make_rule<Purpose, T>(text, std::move(function), VarAccess::declared(variables)...);
}

struct AsCount {
  template <typename Count>
  Word operator()(Count count) const noexcept {
    return count > Count{0} ? static_cast<Word>(count) : 0;
  }
};

// A function that returns the rest of a protocol: of a step's value, or of nothing for a round of a
// loop with state.
struct Continuation : Part {
  Protocol operator()(const void* value) const { return call(*this, value); }

  // True only if the two are sure to give the same answers. Then they have the same `hash`.
  bool same_as(const Continuation& other) const {
    return this == &other || (call == other.call && same == other.same && same(*this, other));
  }

  Protocol (*call)(const Continuation&, const void*) = nullptr;
  bool (*same)(const Continuation&, const Continuation&) = nullptr;
  std::uint64_t hash = 0;
};

template <typename T, typename Function>
struct ContinuationOf final : Continuation {
  explicit ContinuationOf(Function&& from) : function(std::move(from)) {
    call = [](const Continuation& self, const void* value) -> Protocol {
      return std::invoke(static_cast<const ContinuationOf&>(self).function,
                         *static_cast<const T*>(value));
    };
    same = [](const Continuation& a, const Continuation& b) {
      return internal::same_bytes(static_cast<const ContinuationOf&>(a).function,
                                  static_cast<const ContinuationOf&>(b).function);
    };
    enter_open_scope();
  }

  Function function;
};

template <typename T, typename Function>
PARLEY_ALWAYS_INLINE inline Hold<const Continuation> make_continuation(Function function) {
  return make_part<ContinuationOf<T, Function>>(std::move(function));
}

// A message node that nobody else sees yet, and so may still be changed.
class Draft {
 public:
  template <typename T>
  static Draft message(bool sends, std::string_view name) {
    return Draft(sends, typeid(Payload<T>), coding_of<Payload<T>>(), std::same_as<T, Session>,
                 name);
  }

  Draft(const Draft& other);
  Draft(Draft&& other) noexcept = default;
  Draft& operator=(Draft other) noexcept {
    std::swap(node_, other.node_);
    return *this;
  }
  ~Draft() = default;

  void require(Hold<const Rule>&& test);
  void bind(Hold<const Rule> binding);
  void update(Hold<const Rule> update);
  void delegate(const Protocol& protocol);
  void permit(Permit&& permit);

  Protocol then(Protocol&& next) &&;
  Protocol then(Hold<const Continuation>&& continuation) &&;
  Protocol end() &&;

 private:
  Draft(bool sends, const std::type_info& type, const Coding* coding, bool delegates,
        std::string_view name);
  Protocol finish();

  Hold<Node> node_;  // Empty once moved from, which makes a malformed protocol.
};

// What when() and update() return. Like a Step, it is a protocol that ends unless then() follows.
class [[nodiscard]] Clause {
 public:
  static Clause guard(Hold<const Rule> test) noexcept { return {true, std::move(test)}; }
  static Clause update(Hold<const Rule> update) noexcept { return {false, std::move(update)}; }

  Clause(const Clause&) = default;
  Clause& operator=(const Clause&) = default;
  ~Clause() = default;

  [[nodiscard]] Protocol then(Protocol next) const;
  operator Protocol() const;

 private:
  Clause(bool guards, Hold<const Rule> rule) noexcept : guards_(guards), rule_(std::move(rule)) {}

  bool guards_;
  Hold<const Rule> rule_;
};

Protocol region(bool cancellable, const Protocol& body);
Protocol cancel_step(Permit permit);
Protocol repeat(Word count, const Protocol& body);
Protocol repeat(Hold<const Rule> count, const Protocol& body);

// Stands for what `round` returns. Each session calls it when it gets there.
Protocol deferred(Hold<const Continuation>&& round);

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_DRAFT_H_

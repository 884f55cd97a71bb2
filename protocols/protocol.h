// A Protocol describes a conversation as one of its two sides sees it: what is sent, what is
// received, in which order, and where it may be cancelled. A Session checks it; see session.h.
//
//   namespace proto = parley::proto;
//   parley::Protocol sum = proto::rec([](const parley::Protocol& again) {
//     return proto::choose({
//         {"add", proto::send<int>("n").where("n >= 0", [](int n) { return n >= 0; }).then(again)},
//         {"total", proto::recv<long>("sum").or_cancel()},
//     });
//   });
//
// The class itself is in protocol_value.h. Loops are in recursion.h, variables in variable.h,
// printing in print.h, and subtyping in subprotocol.h.
//
// Protocols are immutable, cheap to copy, and may be shared between threads. Predicates, updates
// and continuations are called from the threads of both sides, so they must be thread-safe and must
// give the same answer for the same values. They outlive the expression: capture by value.

#ifndef PARLEY_PROTOCOLS_PROTOCOL_H_
#define PARLEY_PROTOCOLS_PROTOCOL_H_

#include <concepts>
#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <typeinfo>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "parley/base/internal/misuse.h"
#include "parley/protocols/internal/draft.h"
#include "parley/protocols/internal/rules.h"
#include "parley/protocols/internal/text.h"
#include "parley/protocols/protocol_value.h"
#include "parley/protocols/variable.h"
#include "parley/queues/message.h"

namespace parley::proto {

// A send or a receive. As it is, it is a protocol that ends after that step; then() says what
// follows instead. T is void for a step without a payload, whose functions take no value.
template <typename T>
class [[nodiscard]] Step {
 public:
  explicit Step(internal::Draft draft) noexcept : draft_(std::move(draft)) {}

  // `predicate(value, variables...)` must hold. `text` is what a violation quotes. May be repeated.
  template <PredicateOn<T> Predicate>
  Step where(const internal::Words& text, Predicate predicate) && {
    draft_.require(internal::make_rule<kTest, T>(text.view(), std::move(predicate)));
    return std::move(*this);
  }
  template <typename Predicate, typename V, typename... More>
    requires internal::Yields<bool, Predicate, T, V, More...>
  Step where(const internal::Words& text, Predicate predicate, const Var<V>& variable,
             const Var<More>&... more) && {
    draft_.require(
        internal::rule_on<kTest, T>(text.view(), std::move(predicate), variable, more...));
    return std::move(*this);
  }

  // From the next step on, `variable` holds this step's value.
  template <typename V>
    requires std::convertible_to<const internal::Payload<T>&, V>
  Step bind(const Var<V>& variable) && {
    draft_.bind(internal::rule_on<kUpdate, T>({}, internal::TheValue<V>(), variable));
    return std::move(*this);
  }

  // From the next step on, `variable` holds `function(value, variable, more...)`. All of a step's
  // predicates and updates see the variables as they were before it.
  template <typename V, typename Function, typename... More>
    requires internal::Yields<V, Function, T, V, More...>
  Step update(const Var<V>& variable, const internal::Words& text, Function function,
              const Var<More>&... more) && {
    draft_.update(
        internal::rule_on<kUpdate, T>(text.view(), std::move(function), variable, more...));
    return std::move(*this);
  }

  // The session that is sent must be at `protocol`, or at a subprotocol of it. The receiver gets it
  // at `protocol`. Every step that carries a Session needs this.
  Step following(const Protocol& protocol) &&
    requires std::same_as<T, Session>
  {
    draft_.delegate(protocol);
    return std::move(*this);
  }

  // The side that sends this step may cancel instead. See Protocol::or_cancel().
  Step or_cancel() && {
    draft_.permit({.given = true});
    return std::move(*this);
  }
  template <PredicateOn<absl::Status> Predicate>
  Step or_cancel(const internal::Words& text, Predicate allowed) && {
    draft_.permit(internal::permit_if(text, std::move(allowed)));
    return std::move(*this);
  }

  [[nodiscard]] Protocol then(Protocol next) && { return std::move(draft_).then(std::move(next)); }

  // What follows depends on the value.
  template <typename Continuation>
    requires(!std::is_void_v<T>) && internal::Yields<Protocol, Continuation, T>
  [[nodiscard]] Protocol then(Continuation continuation) && {
    return std::move(draft_).then(internal::make_continuation<T>(std::move(continuation)));
  }

  operator Protocol() && { return std::move(draft_).end(); }

  // A step kept in a variable can be used more than once.
  template <typename Predicate, typename... V>
    requires(sizeof...(V) == 0 && PredicateOn<Predicate, T>) ||
            (sizeof...(V) > 0 && internal::Yields<bool, Predicate, T, V...>)
  Step where(const internal::Words& text, Predicate predicate, const Var<V>&... variables) const& {
    return Step(*this).where(text, std::move(predicate), variables...);
  }
  template <typename V>
    requires std::convertible_to<const internal::Payload<T>&, V>
  Step bind(const Var<V>& variable) const& {
    return Step(*this).bind(variable);
  }
  template <typename V, typename Function, typename... More>
    requires internal::Yields<V, Function, T, V, More...>
  Step update(const Var<V>& variable, const internal::Words& text, Function function,
              const Var<More>&... more) const& {
    return Step(*this).update(variable, text, std::move(function), more...);
  }
  Step following(const Protocol& protocol) const&
    requires std::same_as<T, Session>
  {
    return Step(*this).following(protocol);
  }
  Step or_cancel() const& { return Step(*this).or_cancel(); }
  template <PredicateOn<absl::Status> Predicate>
  Step or_cancel(const internal::Words& text, Predicate allowed) const& {
    return Step(*this).or_cancel(text, std::move(allowed));
  }
  [[nodiscard]] Protocol then(Protocol next) const& { return Step(*this).then(std::move(next)); }
  template <typename Continuation>
    requires(!std::is_void_v<T>) && internal::Yields<Protocol, Continuation, T>
  [[nodiscard]] Protocol then(Continuation continuation) const& {
    return Step(*this).then(std::move(continuation));
  }
  operator Protocol() const& { return internal::Draft(draft_).end(); }

  // Misuse ends up in these, to be told what is wrong.
  auto then(...) const& PARLEY_REFUSED(
      "then() takes what follows the step: a protocol, such as proto::end() or again(state), or a "
      "function of the step's value that returns one.");
  auto where(...) const& PARLEY_REFUSED(
      "where() takes a text, a predicate of the step's value and of each variable, and those "
      "variables, as in where(text, [](int n) { return n > 0; }).");

 private:
  static constexpr auto kTest = internal::Rule::Use::kTest;
  static constexpr auto kUpdate = internal::Rule::Use::kUpdate;

  internal::Draft draft_;
};

// This side sends a T, or receives one; or for void, a step without a payload. The name appears in
// diagnostics.
template <typename T>
  requires Sendable<T> || std::is_void_v<T>
Step<T> send(const std::string& name = "") {
  return Step<T>(internal::Draft::message<T>(/*sends=*/true, name));
}
template <typename T>
  requires Sendable<T> || std::is_void_v<T>
Step<T> recv(const std::string& name = "") {
  return Step<T>(internal::Draft::message<T>(/*sends=*/false, name));
}

// The same, without a std::string for a literal.
template <typename T, std::size_t N>
  requires Sendable<T> || std::is_void_v<T>
Step<T> send(const char (&name)[N]) {
  return Step<T>(internal::Draft::message<T>(/*sends=*/true, name));
}
template <typename T, std::size_t N>
  requires Sendable<T> || std::is_void_v<T>
Step<T> recv(const char (&name)[N]) {
  return Step<T>(internal::Draft::message<T>(/*sends=*/false, name));
}

template <typename T>
  requires(!Sendable<T> && !std::is_void_v<T>)
Step<int> send(const std::string& /*name*/ = "") {
  internal::explain_message<T>();
  return send<int>();
}
template <typename T>
  requires(!Sendable<T> && !std::is_void_v<T>)
Step<int> recv(const std::string& /*name*/ = "") {
  internal::explain_message<T>();
  return recv<int>();
}

// This side picks one of the branches, or lets the other side pick. There must be at least one, and
// the labels must differ.
[[nodiscard]] Protocol choose(std::vector<Branch> branches);
[[nodiscard]] Protocol offer(std::vector<Branch> branches);

// A guard, for the start of a branch, which may then be taken only if `predicate(variables...)`.
//
//   proto::Branch branch = {
//       "withdraw", proto::when("balance > 0", [](long b) { return b > 0; }, balance).then(pay)};
template <typename Predicate, typename... V>
  requires internal::Yields<bool, Predicate, void, V...>
internal::Clause when(const internal::Words& text, Predicate predicate,
                      const Var<V>&... variables) {
  return internal::Clause::guard(internal::rule_on<internal::Rule::Use::kTest, void>(
      text.view(), std::move(predicate), variables...));
}

// Between two steps, `variable` becomes `function(variable, more...)`. Nothing is sent.
//
//   proto::Branch branch = {
//       "retry", proto::update(tries, "tries + 1", [](int n) { return n + 1; }).then(again)};
template <typename V, typename Function, typename... More>
  requires internal::Yields<V, Function, void, V, More...>
internal::Clause update(const Var<V>& variable, const internal::Words& text, Function function,
                        const Var<More>&... more) {
  return internal::Clause::update(internal::rule_on<internal::Rule::Use::kUpdate, void>(
      text.view(), std::move(function), variable, more...));
}

// `first`, and wherever that ends, `second`.
[[nodiscard]] Protocol seq(const Protocol& first, const Protocol& second);

template <std::convertible_to<Protocol>... Rest>
[[nodiscard]] Protocol seq(const Protocol& first, const Protocol& second, const Protocol& third,
                           const Rest&... rest) {
  return seq(first, seq(second, third, rest...));
}

// `body`, `count` times in a row. A variable is read once, before the first round. A count below
// one means no round.
template <std::integral Count>
[[nodiscard]] Protocol repeat(Count count, const Protocol& body) {
  return internal::repeat(internal::AsCount()(count), body);
}
template <std::integral Count>
[[nodiscard]] Protocol repeat(const Var<Count>& count, const Protocol& body) {
  return internal::repeat(
      internal::rule_on<internal::Rule::Use::kCount, void>({}, internal::AsCount(), count), body);
}

// `protocol`, except that either side may cancel at any point of it, with any reason. That includes
// what its continuations return.
[[nodiscard]] Protocol cancellable(const Protocol& protocol);

// The conversation is over.
[[nodiscard]] Protocol end();

// This side must cancel now: with any reason, or with one that satisfies `allowed`.
[[nodiscard]] inline Protocol cancel() { return internal::cancel_step({.given = true}); }
template <PredicateOn<absl::Status> Predicate>
[[nodiscard]] Protocol cancel(const internal::Words& text, Predicate allowed) {
  return internal::cancel_step(internal::permit_if(text, std::move(allowed)));
}

// The dual of cancel(). A receive waits for the cancellation, and whatever is sent is dropped.
[[nodiscard]] inline Protocol cancelled() { return cancel().dual(); }
template <PredicateOn<absl::Status> Predicate>
[[nodiscard]] Protocol cancelled(const internal::Words& text, Predicate allowed) {
  return cancel(text, std::move(allowed)).dual();
}

// Misuse ends up in these, to be told what is wrong.
template <int = 0>
Step<int> send(...) PARLEY_REFUSED(
    "a step needs the type of its message, as in proto::send<int>(), or void if it has none.");
template <int = 0>
Step<int> recv(...) PARLEY_REFUSED(
    "a step needs the type of its message, as in proto::recv<int>(), or void if it has none.");
template <int = 0>
Protocol repeat(...) PARLEY_REFUSED(
    "repeat() takes a count, and then the protocol to repeat, as in proto::repeat(3, "
    "proto::send<int>()).");

}  // namespace parley::proto

#endif  // PARLEY_PROTOCOLS_PROTOCOL_H_

// A Protocol describes a conversation as one of its two sides sees it: what is sent, what is
// received, in which order, and where it may be cancelled. A Session checks it; see session.h.
//
//   namespace proto = parley::proto;
//   parley::Protocol sum = proto::rec([](const parley::Protocol& again) {
//     return proto::choose({
//         {"add", proto::send<int>("n").where("n >= 0", [](int n) { return n >= 0; }).then(again)},
//         {"total", proto::recv<long>("sum").or_cancel().then(proto::end())},
//     });
//   });
//
// Loops are in recursion.h, printing in print.h, and subtyping in subprotocol.h.
//
// Protocols are immutable, cheap to copy, and may be shared between threads. Predicates and
// continuations are called from the threads of both sides, so they must be thread-safe and must
// give the same answer for the same value. They outlive the expression: capture by value.

#ifndef PARLEY_PROTOCOLS_PROTOCOL_H_
#define PARLEY_PROTOCOLS_PROTOCOL_H_

#include <concepts>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <typeinfo>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "parley/protocols/internal/callbacks.h"
#include "parley/queues/message.h"

namespace parley {

class Session;

namespace internal {
struct Face;
struct ProtocolAccess;
struct Scope;
}  // namespace internal

template <typename Function, typename T>
concept PredicateOn =
    std::move_constructible<Function> && std::predicate<const Function&, const T&>;

class Protocol {
 public:
  // A placeholder to assign to. It is malformed.
  Protocol() = default;

  Protocol(const Protocol& other);
  Protocol(Protocol&& other) noexcept;
  Protocol& operator=(Protocol other) noexcept;
  ~Protocol() = default;

  // The same conversation as the other side sees it.
  [[nodiscard]] Protocol dual() const;

  // This protocol, except that the side that sends its first step may cancel instead, with any
  // reason or only with one that satisfies `allowed`. A session that is destroyed, or cancelled
  // without a reason, counts as giving kCancelled.
  [[nodiscard]] Protocol or_cancel() const { return with_cancel({}); }
  template <PredicateOn<absl::Status> Predicate>
  [[nodiscard]] Protocol or_cancel(std::string text, Predicate allowed) const {
    return with_cancel(
        {std::move(text), internal::make_callback<bool, absl::Status>(std::move(allowed))});
  }

  // OK, or kInvalidArgument that says how the protocol is malformed. What a continuation returns is
  // checked when a session reaches it.
  absl::Status status() const;

 private:
  friend struct internal::ProtocolAccess;

  Protocol with_cancel(internal::Condition condition) const;

  const internal::Face* face_ = nullptr;
  std::shared_ptr<const void> owner_;
  std::shared_ptr<const internal::Scope> scope_;  // See internal/recursion.cc.
};

namespace internal {

// A send or a receive, up to what follows it.
struct MessageSpec {
  bool sends;
  const std::type_info* type;
  std::string name;
  std::vector<Condition> conditions = {};
  std::optional<Condition> cancel = {};
  std::optional<Protocol> delegated = {};
};

Protocol message_step(MessageSpec spec, const Protocol& next);
Protocol message_step(MessageSpec spec, std::shared_ptr<const Callback<Protocol>> continuation);
Protocol cancel_step(bool sends, Condition condition);

}  // namespace internal

namespace proto {

// A send or a receive under construction. then() makes it a Protocol.
template <typename T>
class [[nodiscard]] Step {
 public:
  explicit Step(internal::MessageSpec spec) : spec_(std::move(spec)) {}

  // The value must satisfy `predicate`. `text` is what a violation quotes. May be repeated.
  template <PredicateOn<T> Predicate>
  Step where(std::string text, Predicate predicate) && {
    spec_.conditions.push_back(
        {std::move(text), internal::make_callback<bool, T>(std::move(predicate))});
    return std::move(*this);
  }

  // The session that is sent must be at `protocol`, or at a subprotocol of it. The receiver gets it
  // at `protocol`. Every step that carries a Session needs this.
  Step following(const Protocol& protocol) &&
    requires std::same_as<T, Session>
  {
    spec_.delegated = protocol;
    return std::move(*this);
  }

  // The side that sends this step may cancel instead. See Protocol::or_cancel().
  Step or_cancel() && {
    spec_.cancel.emplace();
    return std::move(*this);
  }
  template <PredicateOn<absl::Status> Predicate>
  Step or_cancel(std::string text, Predicate allowed) && {
    spec_.cancel = {std::move(text),
                    internal::make_callback<bool, absl::Status>(std::move(allowed))};
    return std::move(*this);
  }

  [[nodiscard]] Protocol then(const Protocol& next) && {
    return internal::message_step(std::move(spec_), next);
  }

  // What follows depends on the value.
  template <typename Continuation>
    requires std::is_invocable_r_v<Protocol, const Continuation&, const T&>
  [[nodiscard]] Protocol then(Continuation continuation) && {
    return internal::message_step(std::move(spec_),
                                  internal::make_callback<Protocol, T>(std::move(continuation)));
  }

  // A step kept in a variable can be used more than once.
  template <PredicateOn<T> Predicate>
  Step where(std::string text, Predicate predicate) const& {
    return Step(*this).where(std::move(text), std::move(predicate));
  }
  Step following(const Protocol& protocol) const&
    requires std::same_as<T, Session>
  {
    return Step(*this).following(protocol);
  }
  Step or_cancel() const& { return Step(*this).or_cancel(); }
  template <PredicateOn<absl::Status> Predicate>
  Step or_cancel(std::string text, Predicate allowed) const& {
    return Step(*this).or_cancel(std::move(text), std::move(allowed));
  }
  template <typename Next>
    requires std::convertible_to<Next, Protocol> ||
             std::is_invocable_r_v<Protocol, const Next&, const T&>
  [[nodiscard]] Protocol then(const Next& next) const& {
    return Step(*this).then(next);
  }

 private:
  internal::MessageSpec spec_;
};

// This side sends a T, or receives one. The name appears in diagnostics.
template <Sendable T>
Step<T> send(const std::string& name = "") {
  return Step<T>({.sends = true, .type = &typeid(T), .name = name});
}
template <Sendable T>
Step<T> recv(const std::string& name = "") {
  return Step<T>({.sends = false, .type = &typeid(T), .name = name});
}

template <typename T>
  requires(!Sendable<T>)
Step<int> send(const std::string& /*name*/ = "") {
  internal::explain_message<T>();
  return send<int>();
}
template <typename T>
  requires(!Sendable<T>)
Step<int> recv(const std::string& /*name*/ = "") {
  internal::explain_message<T>();
  return recv<int>();
}

struct Branch {
  std::string label;
  Protocol next;
};

// This side picks one of the branches, or lets the other side pick. There must be at least one, and
// the labels must differ.
[[nodiscard]] Protocol choose(std::vector<Branch> branches);
[[nodiscard]] Protocol offer(std::vector<Branch> branches);

// `first`, and wherever that ends, `second`.
[[nodiscard]] Protocol seq(const Protocol& first, const Protocol& second);

template <std::convertible_to<Protocol>... Rest>
[[nodiscard]] Protocol seq(const Protocol& first, const Protocol& second, const Protocol& third,
                           const Rest&... rest) {
  return seq(first, seq(second, third, rest...));
}

// The conversation is over.
[[nodiscard]] Protocol end();

// This side must cancel now: with any reason, or with one that satisfies `allowed`.
[[nodiscard]] inline Protocol cancel() { return internal::cancel_step(true, {}); }
template <PredicateOn<absl::Status> Predicate>
[[nodiscard]] Protocol cancel(std::string text, Predicate allowed) {
  return internal::cancel_step(
      true, {std::move(text), internal::make_callback<bool, absl::Status>(std::move(allowed))});
}

// The dual of cancel(). A receive waits for the cancellation, and whatever is sent is dropped.
[[nodiscard]] inline Protocol cancelled() { return cancel().dual(); }
template <PredicateOn<absl::Status> Predicate>
[[nodiscard]] Protocol cancelled(std::string text, Predicate allowed) {
  return cancel(std::move(text), std::move(allowed)).dual();
}

}  // namespace proto
}  // namespace parley

#endif  // PARLEY_PROTOCOLS_PROTOCOL_H_

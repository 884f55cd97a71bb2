#include "parley/protocols/protocol.h"

#include <algorithm>
#include <vector>

#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/node.h"

namespace parley {
namespace internal {
namespace {

Kind kind_of(const Protocol& protocol) { return ProtocolAccess::face(protocol)->kind; }

Hold<Node> node_before(Kind kind, Protocol next) {
  Hold<Node> node = make_part<Node>(kind);
  node->next = std::move(next);
  ProtocolAccess::settle_in(node->next, /*flip=*/false);
  return node;
}

Protocol choice(bool sends, std::vector<proto::Branch> branches) {
  if (branches.empty()) return malformed("an empty choice: it needs at least one branch");
  Hold<Choice> node = make_part<Choice>();
  node->turnoffs.reserve(branches.size());
  for (proto::Branch& branch : branches) {
    Turnoff& turnoff = node->turnoffs.emplace_back();
    turnoff.label = branch.label;
    turnoff.edge = std::move(branch.next);
    if (const Face& face = *ProtocolAccess::face(turnoff.edge); face.kind == Kind::kGuard) {
      turnoff.guard = face.node->conditions.front();
      Protocol guarded = face.node->next;
      ProtocolAccess::settle_in(guarded, !face.sends);
      turnoff.edge = std::move(guarded);
    }
    ProtocolAccess::settle_in(turnoff.edge, !sends);
  }
  return finish_node(std::move(node), sends);
}

Protocol with_permit(const Protocol& protocol, Permit permit);

// A round of a loop with state, whose first step may be cancelled.
struct PermittedRound final : Continuation {
  PermittedRound(const Hold<const Continuation>& plain, Permit given)
      : round(plain->call == make ? static_cast<const PermittedRound&>(*plain).round : plain),
        permit(std::move(given)) {
    call = make;
    same = [](const Continuation& /*a*/, const Continuation& /*b*/) { return false; };
  }

  static Protocol make(const Continuation& self, const void* value) {
    const auto& permitted = static_cast<const PermittedRound&>(self);
    Protocol made = (*permitted.round)(value);
    return kind_of(made) == Kind::kEnd ? made : with_permit(made, permitted.permit);
  }

  Hold<const Continuation> round;
  Permit permit;
};

// A copy of the node at `face`, with another successor.
Protocol leading_to(const Face& face, Protocol next) {
  Hold<Node> copy = copy_node(*face.node);
  copy->next = std::move(next);
  ProtocolAccess::settle_in(copy->next, !face.sends);
  return finish_node(std::move(copy), face.sends);
}

// Takes the protocol apart into what comes before its first step, that step, and the rest.
Protocol with_permit(const Protocol& protocol, Permit permit) {
  std::vector<Protocol, ArenaAllocator<Protocol>> before;
  Protocol first = protocol;
  Protocol rest = proto::end();
  for (;;) {
    const Face& face = *ProtocolAccess::face(first);
    if (face.kind == Kind::kEnd && kind_of(rest) != Kind::kEnd) {
      first = std::exchange(rest, proto::end());
      continue;
    }
    if (face.kind == Kind::kSequence) {
      rest = proto::seq(ProtocolAccess::at(*follow(face, face.node->second)), rest);
    } else if (face.kind == Kind::kRepeat && face.node->starts_with_step) {
      rest = proto::seq(repeat(face.node->count - 1, ProtocolAccess::at(*face.next)), rest);
    } else if (face.kind == Kind::kUpdate || face.kind == Kind::kGuard) {
      before.push_back(first);
    } else {
      break;
    }
    first = ProtocolAccess::at(*face.next);
  }

  const Face& face = *ProtocolAccess::face(first);
  if (face.kind == Kind::kVariable) {
    return malformed("or_cancel() on the variable of a rec(): put it on the loop's first step");
  }
  if (face.kind == Kind::kRepeat || face.kind == Kind::kCounted) {
    return malformed("or_cancel() on a repeat() that may take no step: put it on the step");
  }
  if (face.is_malformed() || face.kind == Kind::kRegion) return protocol;
  if (face.kind == Kind::kEnd || face.kind == Kind::kCancel) {
    return malformed("or_cancel() needs a send, a receive or a choice");
  }
  Hold<Node> step = copy_node(*face.node);
  if (face.kind == Kind::kDeferred) {
    step->continuation = make_part<PermittedRound>(face.node->continuation, std::move(permit));
  } else {
    step->cancel = std::move(permit);
  }
  Protocol result = proto::seq(finish_node(std::move(step), face.sends), rest);
  for (; !before.empty(); before.pop_back()) {
    result = leading_to(*ProtocolAccess::face(before.back()), std::move(result));
  }
  return result;
}

}  // namespace

Draft::Draft(bool sends, const std::type_info& type, const Coding* coding, bool delegates,
             std::string_view name)
    : node_(make_part<Node>(Kind::kMessage, name)) {
  node_->written_by_sender = sends;
  node_->type = &type;
  node_->coding = coding;
  node_->delegates = delegates;
}

Draft::Draft(const Draft& other) : node_(other.node_ ? copy_node(*other.node_) : Hold<Node>()) {}

PARLEY_FLATTEN void Draft::require(Hold<const Rule>&& test) {
  if (node_) node_->conditions.emplace_back(std::move(test));
}

void Draft::bind(Hold<const Rule> binding) {
  if (!node_) return;
  // The last word on a variable stands.
  for (Hold<const Rule>& earlier : node_->updates) {
    if (earlier->variables.front().get() != binding->variables.front().get()) continue;
    earlier = std::move(binding);
    return;
  }
  node_->updates.push_back(std::move(binding));
}

void Draft::update(Hold<const Rule> update) {
  bind(std::move(update));
  if (node_) node_->traits |= kComputes;
}

void Draft::delegate(const Protocol& protocol) {
  if (node_) node_->second = protocol;
  if (node_ && !ProtocolAccess::is_assigned(protocol)) {
    node_->second = ProtocolAccess::at(kUnassignedFace);
  }
}

void Draft::permit(Permit&& permit) {
  if (node_) node_->cancel = std::move(permit);
}

Protocol Draft::finish() {
  if (node_->delegates && !ProtocolAccess::is_assigned(node_->second)) [[unlikely]] {
    return malformed("a step that carries a Session must name its protocol with following()");
  }
  ProtocolAccess::settle_in(node_->second, /*flip=*/false);
  const bool sends = node_->written_by_sender;
  return finish_node(std::move(node_), sends);
}

PARLEY_FLATTEN Protocol Draft::then(Protocol&& next) && {
  if (!node_) return {};
  node_->next = std::move(next);
  ProtocolAccess::settle_in(node_->next, !node_->written_by_sender);
  return finish();
}

PARLEY_FLATTEN Protocol Draft::then(Hold<const Continuation>&& continuation) && {
  if (!node_) return {};
  node_->continuation = std::move(continuation);
  return finish();
}

Protocol Draft::end() && { return std::move(*this).then(proto::end()); }

Protocol Clause::then(Protocol next) const {
  Hold<Node> node = node_before(guards_ ? Kind::kGuard : Kind::kUpdate, std::move(next));
  (guards_ ? node->conditions : node->updates).push_back(rule_);
  if (!guards_) node->traits |= kComputes;
  return finish_node(std::move(node));
}

Clause::operator Protocol() const { return then(proto::end()); }

Protocol region(bool cancellable, const Protocol& body) {
  const Face& face = *ProtocolAccess::face(body);
  if (face.kind == Kind::kEnd) return body;
  const bool is_guarded = face.kind == Kind::kGuard;
  Hold<Node> node = node_before(Kind::kRegion, is_guarded ? ProtocolAccess::at(*face.next) : body);
  node->cancellable = cancellable;
  Protocol inside = finish_node(std::move(node));
  return is_guarded ? leading_to(face, std::move(inside)) : inside;
}

Protocol cancel_step(Permit permit) {
  Hold<Node> node = make_part<Node>(Kind::kCancel);
  node->cancel = std::move(permit);
  return finish_node(std::move(node));
}

Protocol repeat(Word count, const Protocol& body) {
  const Kind kind = kind_of(body);
  if (kind == Kind::kEnd || (count == 0 && kind <= Kind::kVariable)) return proto::end();
  if (count == 1 && kind != Kind::kGuard) return body;
  Hold<Node> node = node_before(Kind::kRepeat, body);
  node->count = count;
  return finish_node(std::move(node));
}

Protocol repeat(Hold<const Rule> count, const Protocol& body) {
  if (kind_of(body) == Kind::kEnd) return body;
  Hold<Node> node = node_before(Kind::kCounted, body);
  node->conditions.push_back(std::move(count));
  node->traits |= kCounts;
  return finish_node(std::move(node));
}

}  // namespace internal

using internal::Kind;
using internal::kind_of;

Protocol Protocol::dual() const {
  Protocol other = *this;
  internal::ProtocolAccess::settle_in(other, /*flip=*/true);
  return other;
}

Protocol Protocol::with_cancel(internal::Permit permit) const {
  return internal::with_permit(*this, std::move(permit));
}

absl::Status Protocol::status() const {
  const Protocol pinned = *this;
  return internal::malformation(*internal::ProtocolAccess::face(pinned));
}

namespace proto {

Protocol choose(std::vector<Branch> branches) {
  return internal::choice(/*sends=*/true, std::move(branches));
}

Protocol offer(std::vector<Branch> branches) {
  return internal::choice(/*sends=*/false, std::move(branches));
}

Protocol seq(const Protocol& first, const Protocol& second) {
  // So that no number of empty parts makes work for a session.
  if (kind_of(first) == Kind::kEnd) return second;
  if (kind_of(second) == Kind::kEnd) return first;
  if (const internal::Face& face = *internal::ProtocolAccess::face(first);
      face.kind == Kind::kGuard) {
    return internal::leading_to(face, seq(internal::ProtocolAccess::at(*face.next), second));
  }
  internal::Hold<internal::Node> node = internal::node_before(Kind::kSequence, first);
  node->second = second;
  return internal::finish_node(std::move(node));
}

Protocol cancellable(const Protocol& protocol) {
  return internal::region(/*cancellable=*/true, protocol);
}

Protocol end() { return internal::ProtocolAccess::make(internal::kEndFace, {}); }

}  // namespace proto
}  // namespace parley

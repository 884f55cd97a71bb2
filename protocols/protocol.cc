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

Protocol choice(bool sends, std::span<const proto::Branch> branches) {
  if (branches.empty()) return malformed("an empty choice: it needs at least one branch");
  Hold<Choice> node = make_part<Choice>();
  node->turnoffs.reserve(branches.size());
  for (const proto::Branch& branch : branches) {
    Turnoff& turnoff = node->turnoffs.emplace_back();
    turnoff.label = branch.label;
    turnoff.edge = branch.next;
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

// A round of a loop with state, whose first step may be cancelled.
struct PermittedRound final : Continuation {
  using Add = Protocol (*)(const Protocol&, Permit);

  PermittedRound(Hold<const Continuation> plain, Permit given, Add adder)
      : round(std::move(plain)), permit(std::move(given)), add(adder) {
    call = [](const Continuation& self, const void* value) {
      const auto& permitted = static_cast<const PermittedRound&>(self);
      return permitted.add((*permitted.round)(value), permitted.permit);
    };
    same = [](const Continuation& /*a*/, const Continuation& /*b*/) { return false; };
  }

  Hold<const Continuation> round;
  Permit permit;
  Add add;
};

// Rebuilds the way to the first step, and nothing else.
Protocol with_permit(const Protocol& protocol, Permit permit) {
  const Protocol pinned = protocol;
  std::vector<const Face*, ArenaAllocator<const Face*>> way;
  const Face* face = ProtocolAccess::face(pinned);
  for (; face->kind == Kind::kSequence || face->kind == Kind::kRepeat ||
         face->kind == Kind::kUpdate || face->kind == Kind::kGuard;
       face = face->next) {
    way.push_back(face);
  }
  if (face->kind == Kind::kVariable) {
    return malformed("or_cancel() on the variable of a rec(): put it on the loop's first step");
  }
  if (face->is_malformed() || face->kind == Kind::kCancellable) return pinned;
  if (face->kind != Kind::kDeferred && face->kind > Kind::kChoice) {
    return malformed("or_cancel() needs a send, a receive or a choice");
  }
  Hold<Node> first = copy_node(*face->node);
  if (face->kind == Kind::kDeferred) {
    first->continuation =
        make_part<PermittedRound>(face->node->continuation, std::move(permit), with_permit);
  } else {
    first->cancel = std::move(permit);
  }
  Protocol result = finish_node(std::move(first), face->sends);
  for (; !way.empty(); way.pop_back()) {
    const Face& outer = *way.back();
    if (outer.kind == Kind::kRepeat) {
      result = proto::seq(result, repeat(outer.node->count - 1, ProtocolAccess::at(*outer.next)));
      continue;
    }
    Hold<Node> copy = copy_node(*outer.node);
    copy->next = std::move(result);
    ProtocolAccess::settle_in(copy->next, !outer.sends);
    result = finish_node(std::move(copy), outer.sends);
  }
  return result;
}

}  // namespace

Draft::Draft(bool sends, const std::type_info& type, bool delegates, std::string_view name)
    : node_(make_part<Node>(Kind::kMessage, name)) {
  node_->written_by_sender = sends;
  node_->type = &type;
  node_->delegates = delegates;
}

Draft::Draft(const Draft& other) : node_(other.node_ ? copy_node(*other.node_) : Hold<Node>()) {}

void Draft::require(Hold<const Rule>&& test) {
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

Protocol Draft::then(Protocol&& next) && {
  if (!node_) return {};
  node_->next = std::move(next);
  ProtocolAccess::settle_in(node_->next, !node_->written_by_sender);
  return finish();
}

Protocol Draft::then(Hold<const Continuation>&& continuation) && {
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

Protocol choose(const internal::Branches& branches) {
  return internal::choice(/*sends=*/true, branches.all());
}

Protocol offer(const internal::Branches& branches) {
  return internal::choice(/*sends=*/false, branches.all());
}

Protocol seq(const Protocol& first, const Protocol& second) {
  // So that no number of empty parts makes work for a session.
  if (kind_of(first) == Kind::kEnd) return second;
  if (kind_of(second) == Kind::kEnd) return first;
  if (const internal::Face& face = *internal::ProtocolAccess::face(first);
      face.kind == Kind::kGuard) {
    return internal::Clause::guard(face.node->conditions.front())
        .then(seq(internal::ProtocolAccess::at(*face.next), second));
  }
  internal::Hold<internal::Node> node = internal::node_before(Kind::kSequence, first);
  node->second = second;
  return internal::finish_node(std::move(node));
}

Protocol cancellable(const Protocol& protocol) {
  const Kind kind = kind_of(protocol);
  if (kind == Kind::kEnd || kind == Kind::kCancellable) return protocol;
  return internal::finish_node(internal::node_before(Kind::kCancellable, protocol));
}

Protocol end() { return internal::ProtocolAccess::make(internal::kEndFace, {}); }

}  // namespace proto
}  // namespace parley

// Loops, without reference cycles.
//
// rec() hands its body a variable: a node whose faces are later overwritten with those of the body,
// so going round a loop costs a session nothing. The variable points at the body but does not own
// it. A Knot owns both, and whatever is outside the loop owns the Knot.
//
// "Outside" is a matter of time. A Protocol made while the body is being written remembers that
// Scope and does not own its Knot, since it may end up inside it: in a node, or captured by a
// continuation. Once the loop is finished nothing more can get inside, so from then on every copy
// does own the Knot. Hence whatever a continuation returns keeps alive exactly the loops that it
// can get back to, and a session may let go of everything else.

#include <functional>
#include <memory>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/atomics.h"
#include "parley/protocols/internal/node.h"

namespace parley::internal {

struct Scope {
  std::shared_ptr<const Scope> outer;
  bool finished = false;
  std::weak_ptr<const void> knot = {};
};

namespace {

struct Knot {
  explicit Knot(std::shared_ptr<Node> unbound) : variable(std::move(unbound)) {}

  // A variable that has escaped its loop finds itself unbound.
  ~Knot() { variable->reset_faces(); }

  std::shared_ptr<Node> variable;
  Protocol body;
};

struct OpenScope {
  const std::shared_ptr<const Scope>* innermost = nullptr;
};

std::shared_ptr<const Scope> open_scope() {
  const auto* scope = per_thread<OpenScope>().innermost;
  return scope != nullptr ? *scope : nullptr;
}

void bind(Node& variable, const Face& body) {
  variable.sender = body;
  variable.sender.dual = &variable.receiver;
  variable.receiver = *body.dual;
  variable.receiver.dual = &variable.sender;
}

}  // namespace

Protocol ProtocolAccess::adopt(const std::shared_ptr<Node>& node) {
  Protocol result;
  result.face_ = &node->sender;
  result.owner_ = node;
  result.scope_ = open_scope();
  return result;
}

void ProtocolAccess::pin(Protocol& protocol) {
  while (protocol.scope_ != nullptr && protocol.scope_->finished) {
    if (auto knot = protocol.scope_->knot.lock()) retain(protocol, std::move(knot));
    protocol.scope_ = protocol.scope_->outer;
  }
}

Protocol recursion(const std::function<Protocol(const Protocol&)>& body) {
  const auto scope = std::make_shared<Scope>(Scope{.outer = open_scope()});
  const std::shared_ptr<Node> variable = make_node({.kind = Kind::kVariable});
  const auto knot = std::make_shared<Knot>(variable);
  {
    const std::shared_ptr<const Scope> current = scope;
    const auto* outer = std::exchange(per_thread<OpenScope>().innermost, &current);
    const absl::Cleanup close = [&] {
      per_thread<OpenScope>().innermost = outer;
      scope->finished = true;
    };
    knot->body = body(ProtocolAccess::adopt(variable));
  }
  const Face& head = *ProtocolAccess::face(knot->body);
  if (head.node == variable.get()) {
    return malformed("unguarded recursion: rec() gets back to its start without taking a step");
  }
  bind(*variable, head);
  Protocol loop = knot->body;
  ProtocolAccess::retain(loop, knot);
  scope->knot = knot;
  return loop;
}

}  // namespace parley::internal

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

#include "parley/protocols/recursion.h"

#include <algorithm>
#include <atomic>
#include <memory>
#include <set>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/stack_chains.h"
#include "parley/protocols/internal/node.h"

namespace parley::internal {

struct Scope {
  std::shared_ptr<const Scope> outer;
  std::weak_ptr<const void> knot;

  // Atomic because a static Protocol that happens to be made inside a body can reach other threads.
  std::atomic<bool> finished = false;
};

namespace {

struct Knot {
  // A variable that has escaped its loop finds itself unbound.
  ~Knot() {
    for (const auto& variable : variables) variable->reset_faces();
  }

  std::vector<std::shared_ptr<Node>> variables;
  std::vector<Protocol> bodies;
};

std::shared_ptr<const Scope> open_scope() {
  const auto* scope =
      static_cast<const std::shared_ptr<const Scope>*>(per_thread<StackChains>().recursion);
  return scope != nullptr ? *scope : nullptr;
}

void bind(Node& variable, const Face& body) {
  variable.sender = body;
  variable.sender.dual = &variable.receiver;
  variable.receiver = *body.dual;
  variable.receiver.dual = &variable.sender;
}

// Binds every variable to its body, which may be another variable. Returns false if some only lead
// to each other.
bool tie(Knot& knot) {
  std::set<const Node*> unbound;
  for (const auto& variable : knot.variables) unbound.insert(variable.get());
  for (std::size_t round = 0; round < knot.variables.size(); ++round) {
    for (std::size_t i = 0; i < knot.variables.size(); ++i) {
      const Face& body = *ProtocolAccess::face(knot.bodies[i]);
      if (!unbound.contains(body.node) && unbound.erase(knot.variables[i].get()) == 1) {
        bind(*knot.variables[i], body);
      }
    }
  }
  return unbound.empty();
}

enum class Start { kWithAStep, kAtTheEnd, kWithItself };

// How a protocol starts, looking through sequences. `open` holds those being looked through.
Start start_of(const Face* face, std::vector<const Node*>& open) {
  constexpr std::size_t kDeepest = 256;  // Beyond that, a session finds it.
  if (face->kind == Kind::kEnd) return Start::kAtTheEnd;
  if (face->kind != Kind::kSequence || open.size() == kDeepest) return Start::kWithAStep;
  if (std::ranges::count(open, face->node) > 0) return Start::kWithItself;
  open.push_back(face->node);
  Start start = start_of(follow(*face, face->node->next), open);
  if (start == Start::kAtTheEnd) start = start_of(follow(*face, face->node->second), open);
  open.pop_back();
  return start;
}

bool is_guarded(const Protocol& body) {
  std::vector<const Node*> open;
  return start_of(ProtocolAccess::face(body), open) != Start::kWithItself;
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

std::vector<Protocol> recursion(std::size_t count, const LoopBodies& write) {
  const auto knot = std::make_shared<Knot>();
  const auto scope = std::make_shared<Scope>();
  scope->outer = open_scope();
  scope->knot = knot;
  {
    const std::shared_ptr<const Scope> current = scope;
    const auto* outer = std::exchange(per_thread<StackChains>().recursion, &current);
    const absl::Cleanup close = [&] {
      per_thread<StackChains>().recursion = outer;
      scope->finished = true;
    };
    std::vector<Protocol> variables;
    while (variables.size() < count) {
      knot->variables.push_back(make_node({.kind = Kind::kVariable}));
      variables.push_back(ProtocolAccess::adopt(knot->variables.back()));
    }
    knot->bodies = write(variables);
    if (!tie(*knot) || !std::ranges::all_of(knot->bodies, is_guarded)) {
      knot->bodies.assign(count, unguarded());
    }
  }
  // A loop is malformed if one that it may lead to is.
  const auto spoilt = std::ranges::find_if(knot->bodies, [](const Protocol& body) {
    return ProtocolAccess::face(body)->kind == Kind::kMalformed;
  });
  std::vector<Protocol> loops = knot->bodies;
  if (spoilt != knot->bodies.end()) loops.assign(count, *spoilt);
  for (Protocol& loop : loops) ProtocolAccess::retain(loop, knot);
  return loops;
}

Protocol deferred(std::shared_ptr<const Callback<Protocol>> make) {
  return make_step(true, {.kind = Kind::kDeferred, .continuation = std::move(make)});
}

Protocol unguarded() {
  return malformed("unguarded recursion: rec() gets back to its start without taking a step");
}

}  // namespace parley::internal

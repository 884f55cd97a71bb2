// Tying loops. rec() hands its body a variable: a node whose faces are later overwritten with those
// of the body, so going round a loop costs a session nothing. part.h says who owns what.

#include "parley/protocols/recursion.h"

#include <algorithm>
#include <unordered_map>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/stack_state.h"
#include "parley/protocols/internal/node.h"

namespace parley::internal {
namespace {

template <typename T>
using List = std::vector<T, ArenaAllocator<T>>;

struct Binding {
  Hold<Node> variable;
  Protocol body;
};

// It starts with one pin, and the pins own one reference.
struct Loop final : Scope {
  Loop() noexcept {
    pins.of = this;
    pins.run = [](DeferredJob& job) noexcept {
      Loop& loop = *static_cast<Loop*>(static_cast<Pins&>(job).of);
      // A variable that has escaped its loop finds itself unbound.
      for (const Binding& binding : loop.bindings) binding.variable->reset_faces();
      loop.bindings = List<Binding>();
      release(loop);
    };
    enter_open_scope();
  }

  // Its own, and then those of inner loops whose body is one of its variables.
  List<Binding> bindings;
};

void bind(Node& variable, const Face& body) {
  const Face& dual = *body.dual;
  variable.sender = body;
  variable.sender.dual = &variable.receiver;
  variable.receiver = dual;
  variable.receiver.dual = &variable.sender;
}

// The loop that is still being written, and whose variable `face` is or stands for. Or null.
Loop* waits_for(const Face& face) {
  if (face.kind != Kind::kVariable) return nullptr;
  // Relaxed: a loop is written and finished by one thread.
  Scope* scope = face.node->scope;
  return scope->finished.load(std::memory_order_relaxed) ? nullptr : static_cast<Loop*>(scope);
}

// Binds every variable to its body, which may be another variable. Returns false if some only lead
// to each other.
bool tie(Loop& loop) {
  for (std::size_t round = 0; round <= loop.bindings.size(); ++round) {
    bool done = true;
    for (const Binding& binding : loop.bindings) {
      bind(*binding.variable, *ProtocolAccess::face(binding.body));
      done = done && waits_for(binding.variable->sender) != &loop;
    }
    if (done) return true;
  }
  return false;
}

// An outer loop binds, and later unbinds, the variables that stand for one of its own.
void hand_outwards(Loop& loop) {
  for (Binding& binding : loop.bindings) {
    if (Loop* outer = waits_for(binding.variable->sender)) {
      outer->bindings.push_back({binding.variable, ProtocolAccess::at(binding.variable->sender)});
    }
  }
  std::erase_if(loop.bindings,
                [](const Binding& binding) { return waits_for(binding.variable->sender); });
}

// Whether `start` takes a step, or ends, before it gets back to anything that it is inside of.
bool is_guarded(const Face& start) {
  if (start.node == nullptr || start.node->starts_with_step) return true;
  std::unordered_map<const Node*, bool> open;      // False once it has ended without a step.
  std::vector<std::pair<const Face*, bool>> todo;  // To enter, or to close.
  for (todo.emplace_back(&start, true); !todo.empty();) {
    const auto [face, enters] = todo.back();
    todo.pop_back();
    if (face->kind == Kind::kEnd) continue;
    const bool is_silent = face->kind > Kind::kEnd && face->kind <= Kind::kUpdate &&
                           face->kind != Kind::kCounted && !face->node->starts_with_step;
    if (!is_silent) return true;  // Or it depends on values, and a session finds out.
    const auto [entry, is_new] = open.emplace(face->node, true);
    if (!enters) entry->second = false;
    if (!is_new && entry->second) return false;
    if (!is_new) continue;
    todo.emplace_back(face, false);
    if (face->kind == Kind::kSequence) todo.emplace_back(follow(*face, face->node->second), true);
    todo.emplace_back(face->next, true);
  }
  return true;
}

}  // namespace

void recursion(std::span<Protocol> loops, absl::FunctionRef<void()> write) {
  const Hold<Loop> loop = make_part<Loop>();
  // Relaxed: nobody else has it yet.
  loop->references.store(2, std::memory_order_relaxed);
  const absl::Cleanup unpin = [&] { drop_references(loop->pins, 1); };
  {
    void* outer = std::exchange(per_thread<StackState>().recursion, static_cast<Scope*>(&*loop));
    const absl::Cleanup close = [&] {
      per_thread<StackState>().recursion = outer;
      // Release publishes the bindings to whoever pins the loop.
      loop->finished.store(true, std::memory_order_release);
    };
    for (Protocol& variable : loops) {
      loop->bindings.push_back({make_part<Node>(Kind::kVariable), {}});
      variable = finish_node(Hold<Node>(loop->bindings.back().variable));
    }
    write();
    for (std::size_t i = 0; i < loops.size(); ++i) {
      loop->bindings[i].body = loops[i];
      loop->traits |= traits_of(*ProtocolAccess::face(loops[i]));
    }
    const auto guarded = [](const Protocol& body) {
      return is_guarded(*ProtocolAccess::face(body));
    };
    if (!tie(*loop) || !std::ranges::all_of(loops, guarded)) {
      std::ranges::fill(loops, ProtocolAccess::at(kUnguardedFace));
      for (const Binding& binding : loop->bindings) bind(*binding.variable, kUnguardedFace);
    }
    hand_outwards(*loop);
  }
  // A loop is malformed if one that it may lead to is.
  const auto spoilt = std::ranges::find_if(
      loops, [](const Protocol& body) { return ProtocolAccess::face(body)->kind > Kind::kGuard; });
  if (spoilt != loops.end()) std::ranges::fill(loops, Protocol(*spoilt));
  for (Protocol& body : loops) ProtocolAccess::settle_in(body, /*flip=*/false);
}

}  // namespace parley::internal

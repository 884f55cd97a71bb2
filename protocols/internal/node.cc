#include "parley/protocols/internal/node.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "parley/protocols/internal/describe.h"

namespace parley::internal {
namespace {

bool starts_with_step(const Protocol& protocol) {
  const Node* node = ProtocolAccess::face(protocol)->node;
  return node != nullptr && node->starts_with_step;
}

// Fills in what the fast paths want. Returns a label that is there twice, or null.
const Text* index_branches(Choice& node) {
  for (Turnoff& turnoff : node.turnoffs) {
    turnoff.key = label_key(turnoff.label);
    turnoff.next[1] = ProtocolAccess::face(turnoff.edge);
    turnoff.next[0] = turnoff.next[1]->dual;
    turnoff.size = static_cast<std::uint8_t>(std::min(turnoff.label.size(), Turnoff::kShort + 1));
    std::string_view(turnoff.label).copy(turnoff.text, Turnoff::kShort);
  }
  if (node.turnoffs.size() >= Turnoff::kFewest) {
    node.by_key.reserve(node.turnoffs.size());
    for (const Turnoff& turnoff : node.turnoffs) node.by_key.push_back(&turnoff);
    std::ranges::sort(node.by_key, {}, &Turnoff::key);
  }
  for (Face* face : {&node.sender, &node.receiver}) {
    face->turnoffs = node.turnoffs.data();
    face->turnoff_count = static_cast<std::uint32_t>(node.turnoffs.size());
  }
  for (const Turnoff& turnoff : node.turnoffs) {
    if (node.sender.find_branch(turnoff.key) != &turnoff) return &turnoff.label;
  }
  return nullptr;
}

// A node's conditions as one rule, and its updates as another.
struct Combined final : Part {
  struct All final : Rule {
    explicit All(const Node& of) : Rule({}), node(of) {}
    const Node& node;
  };

  explicit Combined(const Node& node) : conditions(node), updates(node) {
    conditions.call = [](const Rule& self, const void* value, Variables& values) -> Word {
      return static_cast<const All&>(self).node.failed_condition(value, values) == nullptr ? 1 : 0;
    };
    updates.call = [](const Rule& self, const void* value, Variables& values) {
      Variables::Slot* first = nullptr;
      for (const Hold<const Rule>& update : static_cast<const All&>(self).node.updates) {
        auto* slot = from_word<Variables::Slot*>((*update)(value, values));
        slot->also = std::exchange(first, slot);
      }
      return to_word(first);
    };
  }

  All conditions;
  All updates;
};

PARLEY_NOINLINE void combine_rules(Node& node) {
  Hold<Combined> combined = make_part<Combined>(node);
  if (node.conditions.size() > 1) node.sender.condition = &combined->conditions;
  if (node.updates.size() > 1) node.sender.update = &combined->updates;
  node.combined = std::move(combined);
}

// Returns whether the edge is sound.
PARLEY_ALWAYS_INLINE inline bool inherit(Node& node, const Protocol& edge) {
  const Face& face = *ProtocolAccess::face(edge);
  node.traits |= traits_of(face);
  return face.kind <= Kind::kVariable;
}

PARLEY_NOINLINE Protocol spoilt_by(const Protocol& edge) {
  // A guard that leads on from here would be taken for the guard of this node's own branch.
  return ProtocolAccess::face(edge)->kind == Kind::kGuard ? malformed(kMisplacedGuard) : edge;
}

PARLEY_ALWAYS_INLINE inline Protocol publish(Hold<Node>&& hold, bool sends) {
  Node& node = *hold;
  node.enter_open_scope();
  return ProtocolAccess::make(sends ? node.sender : node.receiver, std::move(hold));
}

PARLEY_NOINLINE Protocol finish_choice(Hold<Node>&& hold, bool sends) {
  auto& node = static_cast<Choice&>(*hold);
  for (const Turnoff& turnoff : node.turnoffs) {
    if (!inherit(node, turnoff.edge)) return spoilt_by(turnoff.edge);
  }
  if (const Text* twice = index_branches(node)) {
    return malformed("duplicate label " + quote(*twice) + " in a choice");
  }
  return publish(std::move(hold), sends);
}

}  // namespace

const Turnoff* search_branches(const Node& node, Word key) noexcept {
  const auto& by_key = static_cast<const Choice&>(node).by_key;
  const auto found = std::ranges::lower_bound(by_key, key, {}, &Turnoff::key);
  return found != by_key.end() && (*found)->key == key ? *found : nullptr;
}

Protocol ProtocolAccess::at(const Face& face) noexcept {
  return make(*canonical(&face),
              face.node != nullptr ? Hold<const Node>::share(*face.node) : Hold<const Node>());
}

Hold<Node> copy_node(const Node& node) {
  Hold<Node> copy;
  if (node.kind == Kind::kChoice) {
    Hold<Choice> choice = make_part<Choice>();
    choice->turnoffs = static_cast<const Choice&>(node).turnoffs;
    copy = std::move(choice);
  } else {
    copy = make_part<Node>(node.kind);
  }
  copy->written_by_sender = node.written_by_sender;
  copy->delegates = node.delegates;
  copy->cancellable = node.cancellable;
  copy->traits = node.traits;
  copy->type = node.type;
  copy->coding = node.coding;
  copy->count = node.count;
  copy->conditions = node.conditions;
  copy->updates = node.updates;
  copy->cancel = node.cancel;
  copy->next = node.next;
  copy->second = node.second;
  copy->continuation = node.continuation;
  copy->name = node.name;
  return copy;
}

Protocol deferred(Hold<const Continuation>&& round) {
  Hold<Node> node = make_part<Node>(Kind::kDeferred);
  node->continuation = std::move(round);
  node->traits = kContinues;
  node->reset_faces();
  return publish(std::move(node), /*sends=*/true);
}

Protocol finish_node(Hold<Node>&& hold, bool sends) {
  Node& node = *hold;
  const Kind kind = node.kind;
  node.reset_faces();
  node.starts_with_step = node.sender.is_step();
  if (kind == Kind::kChoice) return finish_choice(std::move(hold), sends);
  if ((kind == Kind::kSequence || node.delegates) && !inherit(node, node.second)) {
    return spoilt_by(node.second);
  }

  if (!node.conditions.empty()) node.sender.condition = node.conditions.front().get();
  if (!node.updates.empty()) node.sender.update = node.updates.front().get();
  if (node.conditions.size() > 1 || node.updates.size() > 1) combine_rules(node);
  node.receiver.condition = node.sender.condition;
  node.receiver.update = node.sender.update;

  if (node.continuation) {
    node.traits |= kContinues;
  } else if (kind != Kind::kCancel && kind != Kind::kVariable) {
    if (!inherit(node, node.next)) return spoilt_by(node.next);
    node.sender.next = ProtocolAccess::face(node.next);
    node.receiver.next = node.sender.next->dual;
    node.receiver.received_type = node.type;
    if (!node.delegates) node.sender.sent_type = node.type;
    if (kind != Kind::kMessage && kind != Kind::kCounted) {
      node.starts_with_step = starts_with_step(node.next);
    }
  }
  return publish(std::move(hold), sends);
}

PARLEY_NOINLINE Protocol malformed(std::string_view why) {
  Hold<Node> hold = make_part<Node>(Kind::kMalformed);
  Node& node = *hold;
  node.name = why;
  node.reset_faces();
  return ProtocolAccess::make(node.sender, std::move(hold));
}

}  // namespace parley::internal

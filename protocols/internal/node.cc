#include "parley/protocols/internal/node.h"

#include <utility>

namespace parley::internal {

Node::Node(NodeFields fields)
    : NodeFields(std::move(fields)),
      CleanupJob{[](CleanupJob& job) noexcept { delete static_cast<Node*>(&job); }} {
  const auto inherit_error = [this](const Protocol& edge) {
    if (error == nullptr) error = ProtocolAccess::face(edge)->node->error;
  };
  if (kind == Kind::kMessage && continuation == nullptr) inherit_error(next);
  if (delegated.has_value()) inherit_error(*delegated);
  if (kind == Kind::kSequence) {
    inherit_error(next);
    inherit_error(second);
  }
  for (const proto::Branch& branch : branches) inherit_error(branch.next);
  if (error != nullptr) kind = Kind::kMalformed;
  turnoffs.resize(2 * branches.size());
  reset_faces();
}

void Node::reset_faces() noexcept {
  sender = {.sends = true, .kind = kind, .node = this, .dual = &receiver};
  receiver = {.sends = false, .kind = kind, .node = this, .dual = &sender};
  if (kind == Kind::kChoice) {
    Turnoff* turnoff = turnoffs.data();
    for (Face* face : {&sender, &receiver}) {
      face->branches = branches;
      face->turnoffs = turnoff;
      for (const proto::Branch& branch : branches) {
        turnoff->next = follow(*face, branch.next);
        turnoff->size =
            static_cast<std::uint8_t>(std::min(branch.label.size(), Turnoff::kShort + 1));
        branch.label.copy((turnoff++)->text, Turnoff::kShort);
      }
    }
  }
  if (kind != Kind::kMessage || continuation != nullptr) return;
  if (conditions.size() <= 1 && !delegated.has_value()) sender.sent_type = type;
  if (conditions.size() == 1) sender.condition = conditions.front().holds.get();
  sender.next = follow(sender, next);
  receiver.received_type = type;
  receiver.next = follow(receiver, next);
}

std::shared_ptr<Node> make_node(NodeFields fields) {
  return {new Node(std::move(fields)), [](Node* node) { run_cleanup(*node); }};
}

Protocol make_step(bool sends, NodeFields fields) {
  Protocol protocol = ProtocolAccess::adopt(make_node(std::move(fields)));
  if (sends) return protocol;
  return protocol.dual();
}

Protocol malformed(std::string why) {
  return ProtocolAccess::adopt(make_node({.error = std::make_shared<std::string>(std::move(why))}));
}

const Face* ProtocolAccess::placeholder() noexcept {
  // Never destroyed. With no memory for it there would be no way to report anything.
  // NOLINTNEXTLINE(bugprone-unhandled-exception-at-new)
  static const Node* const node = new Node(
      {.error = std::make_shared<std::string>("a Protocol was never assigned, or was moved from")});
  return &node->sender;
}

Protocol ProtocolAccess::at(const Face* face, const Protocol& root) {
  Protocol result = root;
  result.face_ = face;
  return result;
}

void ProtocolAccess::retain(Protocol& protocol, std::shared_ptr<const void> object) {
  using Owner = std::shared_ptr<const void>;
  protocol.owner_ = std::make_shared<std::pair<Owner, Owner>>(protocol.owner_, std::move(object));
}

}  // namespace parley::internal

// A protocol is a graph of immutable nodes. A node is written from the point of view of the side
// that sends it, and has one face for each side. A Protocol points at a face, so dual() is free and
// a session's step is a single pointer.

#ifndef PARLEY_PROTOCOLS_INTERNAL_NODE_H_
#define PARLEY_PROTOCOLS_INTERNAL_NODE_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <typeinfo>
#include <vector>

#include "parley/base/internal/trampoline.h"
#include "parley/protocols/internal/callbacks.h"
#include "parley/protocols/protocol.h"

namespace parley::internal {

enum class Kind { kEnd, kMessage, kChoice, kCancel, kSequence, kDeferred, kVariable, kMalformed };

struct Face;
struct Node;

// A branch of a choice, as the fast paths want it.
struct Turnoff {
  static constexpr std::size_t kShort = 15;  // What a std::string holds inline.

  const Face* next = nullptr;
  char text[kShort] = {};
  std::uint8_t size = 0;  // More than kShort if the label is, and `text` is then unused.
};

struct Face {
  // For the sessions' fast paths, set on a message whose successor is fixed.
  const std::type_info* sent_type = nullptr;
  const std::type_info* received_type = nullptr;
  const Face* next = nullptr;
  const Callback<bool>* condition = nullptr;  // A step with several has no fast path for sending.

  // The node's, to save a load.
  std::span<const proto::Branch> branches = {};
  const Turnoff* turnoffs = nullptr;

  bool sends = false;
  Kind kind = Kind::kEnd;
  const Node* node = nullptr;
  const Face* dual = nullptr;
};

struct NodeFields {
  Kind kind = Kind::kEnd;

  // kMessage. It has either `next` or `continuation`.
  const std::type_info* type = nullptr;
  std::string name = {};
  std::vector<Condition> conditions = {};
  Protocol next = {};
  std::shared_ptr<const Callback<Protocol>> continuation = {};
  bool continuation_is_senders = true;     // Otherwise it returns the receiver's protocol.
  std::optional<Protocol> delegated = {};  // For a Session: what it must follow.

  // kSequence is `next` and then `second`. kDeferred is whatever `continuation` returns.
  Protocol second = {};
  bool is_frame = false;  // A sequence that a Position made, to remember what is left to do.

  // kChoice.
  std::vector<proto::Branch> branches = {};

  // Set if the sender may cancel here. Without `holds`, any reason will do.
  std::optional<Condition> cancel = {};

  // Set if this node, or any that it leads to, is malformed.
  std::shared_ptr<const std::string> error = {};
};

// A CleanupJob, so that destroying a long chain does not overflow the stack.
struct Node : NodeFields, CleanupJob {
  explicit Node(NodeFields fields);

  // Points the faces at this node.
  void reset_faces() noexcept;

  // The first of the conditions that `value` does not satisfy, or null.
  const Condition* failed_condition(const void* value) const {
    for (const Condition& condition : conditions) {
      if (!(*condition.holds)(value)) return &condition;
    }
    return nullptr;
  }

  std::vector<Turnoff> turnoffs;  // The sender's, and then the receiver's.
  Face sender;
  Face receiver;
};

struct ProtocolAccess {
  // Never null: a placeholder has a malformed face.
  static const Face* face(const Protocol& protocol) noexcept {
    return protocol.face_ != nullptr ? protocol.face_ : placeholder();
  }
  static const Face* placeholder() noexcept;

  // A face that `root` keeps alive, as a protocol of its own.
  static Protocol at(const Face* face, const Protocol& root);

  // A protocol for the sender's face of a new node.
  static Protocol adopt(const std::shared_ptr<Node>& node);

  // Makes `protocol` own the finished loops that it was written inside.
  static void pin(Protocol& protocol);

  // Makes `protocol` own `object` too.
  static void retain(Protocol& protocol, std::shared_ptr<const void> object);
};

std::shared_ptr<Node> make_node(NodeFields fields);
Protocol malformed(std::string why);
Protocol unguarded();

// The face of a new node that one side or the other sees.
Protocol make_step(bool sends, NodeFields fields);

// What `edge`, which is written for the sender of `from`, is for the side that `from` faces.
[[gnu::always_inline]] inline const Face* follow(const Face& from, const Protocol& edge) noexcept {
  const Face* face = ProtocolAccess::face(edge);
  return from.sends ? face : face->dual;
}

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_NODE_H_

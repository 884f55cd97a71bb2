// A protocol is a graph of immutable nodes. A node is written from the point of view of the side
// that sends it, and has one face for each side. A Protocol points at a face, so dual() is free and
// a session's step is a single pointer. part.h says who owns the nodes.

#ifndef PARLEY_PROTOCOLS_INTERNAL_NODE_H_
#define PARLEY_PROTOCOLS_INTERNAL_NODE_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <typeinfo>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "parley/protocols/internal/draft.h"

namespace parley::internal {

enum class Kind : std::uint8_t {
  // Steps.
  kMessage,
  kChoice,
  kCancel,

  // What a Position moves through between steps.
  kEnd,
  kSequence,  // `next`, and then `second`.
  kRepeat,    // `next`, `count` times.
  kRegion,    // `next`, which either side may cancel if `cancellable` is set, and else not.
  kCounted,   // `next`, as often as the one condition says.
  kUpdate,    // The updates, and then `next`.
  kDeferred,  // Whatever `continuation` returns.

  // What no session can follow.
  kVariable,  // Its faces are overwritten with those of the loop's body, while that lives.
  kGuard,     // The one condition, and then `next`. A choice takes it apart.
  kUnassigned,
  kUnguarded,
  kMalformed,  // `name` says why.
};

struct Turnoff;

struct Face {
  // One of these is set on a message that has a fixed successor, unless it sends a Session.
  const std::type_info* sent_type;
  const std::type_info* received_type;

  // All of the node's conditions as one, and all of its updates. Null if it has none.
  const Rule* condition;
  const Rule* update;

  const Face* next;  // Null on a message with a continuation.
  const Turnoff* turnoffs;
  const Node* node;  // Null on the faces below.
  const Face* dual;
  std::uint32_t turnoff_count;
  Kind kind;
  bool sends;

  std::span<const Turnoff> branches() const noexcept;
  const Turnoff* find_branch(Word key) const noexcept;

  bool is_step() const noexcept { return kind <= Kind::kCancel; }
  bool is_malformed() const noexcept { return kind >= Kind::kVariable; }
  bool listens() const noexcept { return kind <= Kind::kChoice && !sends; }

  // The peer is about to cancel, or has.
  bool is_cancelled() const noexcept { return kind == Kind::kCancel && !sends; }
};

constexpr Face bare_face(Kind kind, const Face* dual) noexcept {
  return {nullptr, nullptr, nullptr, nullptr, nullptr, nullptr, nullptr, dual, 0, kind, false};
}

// Owned by nobody, so that threads do not contend for them.
inline constexpr Face kEndFace = bare_face(Kind::kEnd, &kEndFace);
inline constexpr Face kUnassignedFace = bare_face(Kind::kUnassigned, &kUnassignedFace);
inline constexpr Face kUnguardedFace = bare_face(Kind::kUnguarded, &kUnguardedFace);

// A branch of a choice.
struct Turnoff {
  static constexpr std::size_t kShort = 15;  // What a std::string holds inline.
  static constexpr std::size_t kFewest = 8;  // Of a choice that is searched through `by_key`.

  Word key = 0;
  const Face* next[2] = {};  // By Face::sends.
  Hold<const Rule> guard;
  char text[kShort] = {};
  std::uint8_t size = 0;  // More than kShort if the label is, and `text` is then unused.
  Text label;
  Protocol edge;
};

// What can make the two ends of a session disagree about the next step, if the user's code is
// impure. A node has the traits of all that it leads to.
enum Trait : std::uint8_t { kContinues = 1, kCounts = 2, kComputes = 4 };

struct Node : Part {
  using Rules = absl::InlinedVector<Hold<const Rule>, 1, ArenaAllocator<Hold<const Rule>>>;

  // The faces are set when it is finished.
  explicit Node(Kind what) noexcept : kind(what) { chains = true; }
  Node(Kind what, std::string_view called) : kind(what), name(called) { chains = true; }

  // Points the faces at this node, and at nothing else.
  void reset_faces() noexcept {
    sender = bare_face(kind, &receiver);
    receiver = bare_face(kind, &sender);
    sender.node = receiver.node = this;
    sender.sends = true;
  }

  // The first of the conditions that `value` does not satisfy, or null.
  PARLEY_ALWAYS_INLINE const Rule* failed_condition(const void* value, Variables& values) const {
    for (const Hold<const Rule>& condition : conditions) {
      if ((*condition)(value, values) == 0) return condition.get();
    }
    return nullptr;
  }

  Face sender;
  Face receiver;

  Kind kind;
  bool written_by_sender = true;  // Otherwise `continuation` returns the receiver's protocol.
  bool delegates = false;         // The message is a Session, which must follow `second`.
  bool cancellable = false;
  bool starts_with_step = false;  // Whatever the loops that it is inside turn out to be.
  std::uint8_t traits = 0;

  const std::type_info* type = nullptr;
  const Coding* coding = nullptr;
  Word count = 0;
  Rules conditions;
  Rules updates;
  Permit cancel;
  Protocol next;
  Protocol second;
  Hold<const Continuation> continuation;
  Text name;
  Grip combined;  // What the faces point at, if there are several conditions or updates.
};

struct Choice final : Node {
  Choice() noexcept : Node(Kind::kChoice) {}

  std::vector<Turnoff, ArenaAllocator<Turnoff>> turnoffs;
  std::vector<const Turnoff*, ArenaAllocator<const Turnoff*>> by_key;
};

inline std::span<const Turnoff> Face::branches() const noexcept {
  return {turnoffs, turnoff_count};
}

const Turnoff* search_branches(const Node& node, Word key) noexcept;

PARLEY_ALWAYS_INLINE inline const Turnoff* Face::find_branch(Word key) const noexcept {
  if (turnoff_count >= Turnoff::kFewest) [[unlikely]] {
    return search_branches(*node, key);
  }
  for (const Turnoff& turnoff : branches()) {
    if (turnoff.key == key) return &turnoff;
  }
  return nullptr;
}

struct ProtocolAccess {
  // Never null: a placeholder has a malformed face.
  static const Face* face(const Protocol& protocol) noexcept {
    return protocol.face_ != nullptr ? protocol.face_ : &kUnassignedFace;
  }
  static bool is_assigned(const Protocol& protocol) noexcept { return protocol.face_ != nullptr; }

  static Protocol make(const Face& face, Grip node) noexcept {
    Protocol protocol;
    protocol.face_ = &face;
    protocol.node_ = std::move(node);
    return protocol;
  }

  // A face that something else keeps alive, as a protocol of its own.
  static Protocol at(const Face& face) noexcept;

  // Turns it into its dual if `flip` is set, and pins what a copy would.
  static void settle_in(Protocol& protocol, bool flip) noexcept {
    if (flip && protocol.face_ != nullptr) protocol.face_ = protocol.face_->dual;
    protocol.node_.renew();
  }
};

// A variable's face is a copy of the real one.
inline const Face* canonical(const Face* face) noexcept {
  if (face->node == nullptr) return face->kind == Kind::kEnd ? &kEndFace : face;
  return face->sends ? &face->node->sender : &face->node->receiver;
}

// What `edge`, which is written for the sender of `from`, is for the side that `from` faces.
PARLEY_ALWAYS_INLINE inline const Face* follow(const Face& from, const Protocol& edge) noexcept {
  const Face* face = ProtocolAccess::face(edge);
  return from.sends ? face : face->dual;
}

// Of the node, and of the finished loops that it can get back to.
PARLEY_ALWAYS_INLINE inline std::uint8_t traits_of(const Face& face) noexcept {
  if (face.node == nullptr) return 0;
  std::uint8_t traits = face.node->traits;
  // Acquire pairs with recursion().
  for (const Scope* scope = face.node->scope;
       scope != nullptr && scope->finished.load(std::memory_order_acquire); scope = scope->scope) {
    traits |= scope->traits;
  }
  return traits;
}

// A copy to change, and then to finish.
Hold<Node> copy_node(const Node& node);

// The face of a new node that one side or the other sees; or what makes it malformed. Its edges are
// written for the sender.
Protocol finish_node(Hold<Node>&& node, bool sends = true);

Protocol malformed(std::string_view why);

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_NODE_H_

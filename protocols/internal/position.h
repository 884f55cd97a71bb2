// A place in a protocol, and how to move on from it.

#ifndef PARLEY_PROTOCOLS_INTERNAL_POSITION_H_
#define PARLEY_PROTOCOLS_INTERNAL_POSITION_H_

#include <cstddef>
#include <optional>
#include <string_view>
#include <utility>

#include "parley/protocols/internal/node.h"
#include "parley/protocols/protocol.h"

namespace parley::internal {

// A step that has been worked out but not taken, so that a failure can leave the position as it is.
struct Move {
  const Face* to = nullptr;
  std::optional<Protocol> root = {};  // Set if a continuation made `to`.
};

class Position {
 public:
  explicit Position(const Protocol& start) : root_(start) { face_ = ProtocolAccess::face(root_); }

  const Face& face() const noexcept { return *face_; }

  // Whether the user's code has had a say in how this position was reached.
  bool computed() const noexcept { return computed_; }

  // The move over a message. Calls the continuation, if there is one.
  Move over_message(const void* value) const {
    const Node& node = *face_->node;
    if (node.continuation == nullptr) return {.to = face_->next};
    Protocol next = (*node.continuation)(value);
    ProtocolAccess::pin(next);
    const Face* face = ProtocolAccess::face(next);
    return {.to = face_->sends == node.continuation_is_senders ? face : face->dual,
            .root = std::move(next)};
  }

  [[gnu::always_inline]] const Face* branch(std::size_t index) const noexcept {
    return follow(*face_, face_->branches[index].next);
  }
  Move over_branch(std::size_t index) const noexcept { return {.to = branch(index)}; }

  [[gnu::always_inline]] std::optional<std::size_t> find_branch(
      std::string_view label) const noexcept {
    const auto& branches = face_->branches;
    for (std::size_t i = 0; i < branches.size(); ++i) {
      if (branches[i].label == label) return i;
    }
    return std::nullopt;
  }

  void take(const Face* to) noexcept { face_ = to; }
  void take(Move&& move) noexcept {
    face_ = move.to;
    if (move.root.has_value()) {
      root_ = std::move(*move.root);
      computed_ = true;
    }
  }

 private:
  const Face* face_;
  bool computed_ = false;
  Protocol root_;  // Keeps alive everything that face_ leads to.
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_POSITION_H_

// A place in a protocol, and how to move on from it.

#ifndef PARLEY_PROTOCOLS_INTERNAL_POSITION_H_
#define PARLEY_PROTOCOLS_INTERNAL_POSITION_H_

#include <cstddef>
#include <cstring>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "parley/protocols/internal/node.h"
#include "parley/protocols/protocol.h"

namespace parley::internal {

// Remembers the rounds of loops with state, so that a search can tell when one comes back.
class Rounds {
 public:
  Protocol make(const std::shared_ptr<const Callback<Protocol>>& round);
  std::size_t size() const { return made_.size(); }

 private:
  std::vector<std::pair<std::shared_ptr<const Callback<Protocol>>, Protocol>> made_;
};

// Equal keys mean equal futures, as long as the positions that gave them are alive.
using Key = std::vector<const Face*>;

class Position {
 public:
  explicit Position(const Protocol& start) : root_(start) { face_ = ProtocolAccess::face(root_); }

  const Face& face() const noexcept { return *face_; }

  // Whether the user's code has had a say in how this position was reached.
  bool computed() const noexcept { return computed_; }

  // Moves through sequences and rounds until the face is a step, the very end, or malformed. If the
  // user's code throws, it has moved part of the way.
  void settle(Rounds* rounds = nullptr);

  // The position after a message, which calls the continuation if there is one; or after a branch.
  Position after_message(const void* value) const;
  Position after_branch(std::size_t index) const;

  // For the fast paths.
  void take(const Face* to) noexcept { face_ = to; }
  [[gnu::always_inline]] const Face* branch(std::size_t index) const noexcept {
    return face_->turnoffs[index].next;
  }
  [[gnu::always_inline]] std::optional<std::size_t> find_branch(
      std::string_view label) const noexcept {
    for (std::size_t i = 0; i < face_->branches.size(); ++i) {
      if (label.size() > Turnoff::kShort) {
        if (face_->branches[i].label == label) return i;
        continue;
      }
      // Spelt out so that a literal is compared in line.
      const Turnoff& known = face_->turnoffs[i];
      if (known.size != label.size()) continue;
      if (label.empty() || std::memcmp(known.text, label.data(), label.size()) == 0) return i;
    }
    return std::nullopt;
  }

  // The step, and then the later parts of the sequences that it is inside.
  Key key() const;

  // Everything from here on.
  Protocol remainder() const;

 private:
  void enter(Protocol made, bool dual);

  const Face* face_;
  bool computed_ = false;
  Protocol root_;                  // Keeps alive everything that face_ leads to.
  std::optional<Protocol> later_;  // Where to go on when face_ reaches an end.
};

// The peer is about to cancel, or has.
inline bool is_cancelled(const Face& face) { return face.kind == Kind::kCancel && !face.sends; }

inline bool is_fixed_receive(const Face& face) { return face.received_type != nullptr; }

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_POSITION_H_

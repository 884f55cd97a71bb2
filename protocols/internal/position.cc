#include "parley/protocols/internal/position.h"

namespace parley::internal {
namespace {

constexpr char kNoValue = 0;

// A variable's face is a copy of the real one, and an end has no direction.
const Face* canonical(const Face* face) {
  if (face->kind == Kind::kEnd) return nullptr;
  return face->sends ? &face->node->sender : &face->node->receiver;
}

}  // namespace

Protocol Rounds::make(const std::shared_ptr<const Callback<Protocol>>& round) {
  for (const auto& [earlier, protocol] : made_) {
    if (earlier->same_as(*round)) return protocol;
  }
  return made_.emplace_back(round, (*round)(&kNoValue)).second;
}

void Position::enter(Protocol made, bool dual) {
  ProtocolAccess::pin(made);
  face_ = dual ? ProtocolAccess::face(made)->dual : ProtocolAccess::face(made);
  root_ = std::move(made);
}

void Position::settle(Rounds* rounds) {
  constexpr int kMostRoundsWithoutAStep = 100'000;
  for (int unfolded = 0;;) {
    const Face& face = *face_;
    if (face.kind == Kind::kEnd && later_.has_value()) {
      enter(*std::move(later_), /*dual=*/false);
      later_.reset();
    } else if (face.kind != Kind::kSequence && face.kind != Kind::kDeferred) {
      return;
    } else if (++unfolded > kMostRoundsWithoutAStep) {
      enter(unguarded(), /*dual=*/false);
    } else if (face.kind == Kind::kDeferred) {
      const auto& round = face.node->continuation;
      enter(rounds != nullptr ? rounds->make(round) : (*round)(&kNoValue), !face.sends);
      computed_ = true;
    } else {
      // A frame's parts own themselves. Holding on to it would keep every earlier frame alive.
      const Node& node = *face.node;
      Protocol second =
          node.is_frame ? node.second : ProtocolAccess::at(follow(face, node.second), root_);
      if (later_.has_value()) {
        second = make_step(
            true, {.kind = Kind::kSequence, .next = second, .second = *later_, .is_frame = true});
      }
      if (node.is_frame) {
        enter(node.next, /*dual=*/false);
      } else {
        face_ = follow(face, node.next);
      }
      later_ = std::move(second);
    }
  }
}

Position Position::after_message(const void* value) const {
  Position next = *this;
  const Node& node = *face_->node;
  if (node.continuation == nullptr) {
    next.face_ = face_->next;
  } else {
    next.enter((*node.continuation)(value), face_->sends != node.continuation_is_senders);
    next.computed_ = true;
  }
  return next;
}

Position Position::after_branch(std::size_t index) const {
  Position next = *this;
  next.face_ = branch(index);
  return next;
}

Key Position::key() const {
  Key key = {canonical(face_)};
  if (!later_.has_value()) return key;
  const Face* face = ProtocolAccess::face(*later_);
  for (; face->node->is_frame; face = ProtocolAccess::face(face->node->second)) {
    key.push_back(canonical(ProtocolAccess::face(face->node->next)));
  }
  key.push_back(canonical(face));
  return key;
}

Protocol Position::remainder() const {
  Protocol here = ProtocolAccess::at(face_, root_);
  if (!later_.has_value()) return here;
  // Frames stay private, since they have no dual.
  Protocol later = *later_;
  for (const Node* node; (node = ProtocolAccess::face(later)->node)->is_frame;) {
    here = proto::seq(here, node->next);
    later = node->second;
  }
  return proto::seq(here, later);
}

}  // namespace parley::internal

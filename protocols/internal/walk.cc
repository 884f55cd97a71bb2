#include "parley/protocols/internal/walk.h"

#include <bit>

namespace parley::internal {

const char* obstacle_text(Turn::Obstacle obstacle) {
  switch (obstacle) {
    case Turn::Obstacle::kValue:
      return "what follows depends on a value not yet received";
    case Turn::Obstacle::kChoice:
      return "what follows depends on a choice not yet received";
    case Turn::Obstacle::kEndlessReceives:
      return "only receives follow";
    default:
      return "too many receives come first";
  }
}

Turn Walk::next_turn(Rounds* rounds) const {
  constexpr std::size_t kFarthest = 4096;
  Turn turn = {front_};
  Key landmark;  // Brent's way to find a cycle.
  while (is_fixed_receive(turn.position.face())) {
    Key key = turn.position.key();
    if (key == landmark || turn.passed.size() == kFarthest) {
      turn.obstacle = key == landmark ? Turn::Obstacle::kEndlessReceives : Turn::Obstacle::kTooFar;
      return turn;
    }
    turn.passed.push_back(turn.position);
    if (std::has_single_bit(turn.passed.size())) landmark = std::move(key);
    turn.position.take(turn.position.face().next);
    turn.position.settle(rounds);
  }
  const Face& face = turn.position.face();
  if (!face.sends && face.kind == Kind::kMessage) turn.obstacle = Turn::Obstacle::kValue;
  if (!face.sends && face.kind == Kind::kChoice) turn.obstacle = Turn::Obstacle::kChoice;
  return turn;
}

Protocol Walk::remainder() const {
  Protocol rest = front_.remainder();
  for (auto receive = owed_.rbegin(); receive != owed_.rend(); ++receive) {
    NodeFields fields = *receive->face().node;
    fields.next = rest.dual();
    rest = make_step(false, std::move(fields));
  }
  return rest;
}

}  // namespace parley::internal

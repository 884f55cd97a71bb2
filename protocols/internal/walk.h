// One side's progress through a protocol, where it may have sent ahead of receives (SUBPROT-SWAP).
// Sessions and the subprotocol check both use it, so they agree on what can be swapped.

#ifndef PARLEY_PROTOCOLS_INTERNAL_WALK_H_
#define PARLEY_PROTOCOLS_INTERNAL_WALK_H_

#include <list>
#include <utility>

#include "parley/protocols/internal/position.h"

namespace parley::internal {

// A position, and the receives that were passed over to get there.
struct Turn {
  enum class Obstacle { kNone, kValue, kChoice, kEndlessReceives, kTooFar };

  Position position;
  std::list<Position> passed = {};
  Obstacle obstacle = Obstacle::kNone;  // Why it is still a receive.
};

// Such as "what follows depends on a value not yet received".
const char* obstacle_text(Turn::Obstacle obstacle);

class Walk {
 public:
  explicit Walk(const Protocol& start) : front_(start) {}

  // The step that is due.
  const Position& current() const noexcept { return owed_.empty() ? front_ : owed_.front(); }

  // The step after everything that was sent. It is current() unless receives are owed.
  Position& front() noexcept { return front_; }
  const Position& front() const noexcept { return front_; }
  const std::list<Position>& owed() const noexcept { return owed_; }

  // The first step from the settled front() that is not a receive with a fixed successor.
  Turn next_turn(Rounds* rounds = nullptr) const;

  // `turn.position` has been moved past the send.
  void sent(Turn&& turn) noexcept {
    owed_.splice(owed_.end(), turn.passed);
    front_ = std::move(turn.position);
  }

  // `next` follows current().
  void received(Position&& next) noexcept {
    if (owed_.empty()) {
      front_ = std::move(next);
    } else {
      owed_.pop_front();
    }
  }

  Protocol remainder() const;

 private:
  Position front_;
  std::list<Position> owed_;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_WALK_H_

// One side's progress through a protocol, where it may have sent ahead of receives (SUBPROT-SWAP).
// Sessions and the subprotocol check both use it, so they agree on what can be swapped.
//
// The receives and offers that were passed form a graph without cycles. Its head is the step that
// is due. Its leaves are the futures: where this side will be once it has received all that, one
// for each way that the peer may choose. Futures that are equal become one.

#ifndef PARLEY_PROTOCOLS_INTERNAL_WALK_H_
#define PARLEY_PROTOCOLS_INTERNAL_WALK_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "parley/protocols/internal/position.h"

namespace parley::internal {

class Explorer;

// Why a future is still a receive.
enum class Obstacle { kNone, kValue, kEndlessReceives, kEndlessOffers, kTooFar };

class Walk {
 public:
  Walk(const Protocol& start, bool dual) noexcept : front_(start, dual) {}
  explicit Walk(Position start) noexcept : front_(std::move(start)) {}
  Walk(const Walk& other)
      : front_(other.front_),
        owed_(other.owes() ? std::make_unique<Owed>(*other.owed_) : nullptr) {}
  Walk(Walk&&) noexcept = default;
  Walk& operator=(Walk&&) noexcept = default;
  ~Walk() = default;

  bool owes() const noexcept { return owed_ != nullptr && owed_->passed > 0; }

  // At least as many as the receives that are owed, whichever way the peer chooses.
  std::size_t most_owed() const noexcept { return owes() ? owed_->longest : 0; }

  // The receives on all ways together.
  std::size_t passed() const noexcept { return owed_ != nullptr ? owed_->passed : 0; }

  // The step that is due.
  Position& current() noexcept { return owes() ? owed_->stops[owed_->head].position : front_; }
  const Position& current() const noexcept { return const_cast<Walk*>(this)->current(); }

  // The same, unless receives are owed.
  Position& front() noexcept { return front_; }

  std::size_t future_count() const noexcept { return owes() ? owed_->futures.size() : 1; }
  Position& future(std::size_t index) noexcept {
    return owes() ? owed_->stops[owed_->futures[index]].position : front_;
  }

  struct Passage {
    Obstacle obstacle = Obstacle::kNone;
    const Face* at = nullptr;
  };

  // Settles every future, and moves it on to the first step that is not a receive or an offer. That
  // does not change what the walk means, even if it stops at an obstacle or throws.
  Passage pass(Reading reading, Rounds* rounds = nullptr) {
    if (!owes()) {
      front_.settle(reading, rounds);
      if (!front_.face().listens()) return {};
    }
    return pass_slowly(reading, rounds);
  }

  // Moves over the owed receive that is due, or over one branch of the owed offer.
  void pay(std::size_t branch) noexcept;

  // Equal keys from one explorer mean equal walks.
  std::vector<std::size_t> key(Explorer& explorer) const;

  // Forgets the values of the variables, which are vague unless all the positions agree on them.
  void forget_variables();

  Protocol remainder() const;

 private:
  using Number = std::uint32_t;

  struct Stop {
    enum class Role : std::uint8_t { kFuture, kPassed, kMerged, kFree };

    Position position;
    absl::InlinedVector<Number, 4> next =
        {};  // One for each branch; or the one it has merged with.
    Number incoming = 1;
    Number height = 0;  // The receives that the latest pass went over from here.
    Role role = Role::kFuture;
    bool on_path = false;
  };

  struct Owed {
    Number add(Position position);
    void expand(Number number);
    void drop(Number number) noexcept;
    Number resolve(Number number) const noexcept;
    void list_futures() noexcept;

    // The passed stops that can be reached, each after all that it leads to, and the futures.
    std::vector<Number> in_reverse() const;

    static constexpr Number kNowhere = UINT32_MAX;

    std::vector<Stop> stops;
    std::vector<Number> futures;
    Number head = 0;
    Number free = kNowhere;  // A list through `incoming`.
    std::size_t passed = 0;
    std::size_t longest = 0;
  };

  Passage pass_slowly(Reading reading, Rounds* rounds);
  void collapse() noexcept;

  Position front_;
  std::unique_ptr<Owed> owed_;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_WALK_H_

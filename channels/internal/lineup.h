// The arms that a Selector visits. Adding one that has been there before needs no memory.

#ifndef PARLEY_CHANNELS_INTERNAL_LINEUP_H_
#define PARLEY_CHANNELS_INTERNAL_LINEUP_H_

#include <cstddef>
#include <map>
#include <span>
#include <utility>
#include <vector>

#include "parley/base/internal/dice.h"
#include "parley/base/internal/linked_list.h"
#include "parley/channels/internal/selection.h"
#include "parley/channels/internal/weights.h"

namespace parley::internal {

class Lineup {
 public:
  using Order = std::map<std::size_t, Candidate>;

  // What it needs to know of an arm, whether that is listed or not.
  class Member : public Linked<Member> {
   public:
    std::size_t id() const noexcept { return candidate_.id; }
    std::size_t chances() const noexcept { return followers_ + 1; }

   private:
    friend Lineup;

    Candidate candidate_ = {};
    bool is_timed_ = false;
    bool is_listed_ = false;
    std::size_t followers_ = 0;
    Order::node_type node_;  // While it is not listed.
    Order::iterator place_;  // While it is.
  };

  explicit Lineup(bool keeps_order) noexcept : keeps_order_(keeps_order) {}

  // In no order.
  std::span<Candidate> all() const noexcept { return listed_; }

  // Puts a random one of the arms from `index` on there. Each has a chance of its own, and one for
  // each of its followers.
  void draw(std::size_t index) noexcept {
    const std::size_t arms = listed_.size() - index;
    if (has_followers()) [[unlikely]] {
      draw_by_weight(index);
    } else if (arms > 1) {
      swap(index, index + per_thread<Dice>().below(arms));
    }
  }
  std::size_t chances_from(std::size_t index) const noexcept;
  void put_at(std::size_t index, const Member& member) noexcept {
    swap_with_followers(index, member.candidate_.arm->position);
  }
  bool has_followers() const noexcept { return followers_.total() != 0; }

  // By id, if it keeps that.
  bool keeps_order() const noexcept { return keeps_order_; }
  const Order& order() const noexcept { return order_; }

  // Puts all() in that order too.
  void sort() noexcept;

  // Room for Ballot::offers, with a place for each arm and one more. It needs a member.
  std::span<HubWaiter*> table_of_offers() noexcept { return {offers_.data(), listed_.size() + 1}; }

  // When the first of its timers and tickers is due, or else any that is due already.
  Deadline due() const noexcept;

  // Makes room for a new arm, with which there are `members`.
  void enrol(Member& member, Arm& arm, std::size_t id, std::size_t members);
  void shrink_to(std::size_t members);

  // The second needs the first to have been called once.
  void allow_followers();
  void set_followers(Member& member, std::size_t count) noexcept;

  void list(Member& member) noexcept;

  // The last of all() takes its place.
  void unlist(Member& member) noexcept;

 private:
  void draw_by_weight(std::size_t index) noexcept;
  void swap_with_followers(std::size_t one, std::size_t other) noexcept;
  void swap(std::size_t one, std::size_t other) noexcept {
    std::swap(listed_[one], listed_[other]);
    listed_[one].arm->position = one;
    listed_[other].arm->position = other;
  }

  const bool keeps_order_;
  mutable std::vector<Candidate> listed_;
  Weights followers_;  // By position. It has no places until those are allowed.
  std::vector<HubWaiter*> offers_;
  Order order_;
  LinkedList<Member> timers_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_LINEUP_H_

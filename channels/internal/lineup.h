// The arms that a Selector visits. Adding one that has been there before needs no memory.

#ifndef PARLEY_CHANNELS_INTERNAL_LINEUP_H_
#define PARLEY_CHANNELS_INTERNAL_LINEUP_H_

#include <cstddef>
#include <map>
#include <span>
#include <vector>

#include "parley/base/internal/linked_list.h"
#include "parley/channels/internal/selection.h"

namespace parley::internal {

class Lineup {
 public:
  using Order = std::map<std::size_t, Candidate>;

  // What it needs to know of an arm, whether that is listed or not.
  class Member : public Linked<Member> {
   private:
    friend Lineup;

    Candidate candidate_ = {};
    bool is_timed_ = false;
    Order::node_type node_;  // While it is not listed.
    Order::iterator place_;  // While it is.
  };

  explicit Lineup(bool keeps_order) noexcept : keeps_order_(keeps_order) {}

  // In no order. Whoever moves an arm sets its position.
  std::span<Candidate> all() const noexcept { return listed_; }

  // By id, if it keeps that.
  const Order& order() const noexcept { return order_; }

  // Puts all() in that order too.
  void sort() noexcept;

  // When the first of its timers and tickers is due, or else any that is due already.
  Deadline due() const noexcept;

  // Makes room for a new arm, with which there are `members`.
  void enrol(Member& member, Arm& arm, std::size_t id, std::size_t members);
  void shrink_to(std::size_t members);

  void list(Member& member) noexcept;

  // The last of all() takes its place.
  void unlist(Member& member) noexcept;

 private:
  const bool keeps_order_;
  mutable std::vector<Candidate> listed_;
  Order order_;
  LinkedList<Member> timers_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_LINEUP_H_

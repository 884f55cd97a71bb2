// The arms of a Selector that wait behind others on the same side of the same handle.
//
// Such arms are all ready or all not, so each event would have every one of them visited. Only the
// first few take part, and the rest follow in order as those go.

#ifndef PARLEY_CHANNELS_INTERNAL_BACKLOG_H_
#define PARLEY_CHANNELS_INTERNAL_BACKLOG_H_

#include <cstddef>
#include <unordered_map>

#include "parley/base/internal/linked_list.h"
#include "parley/channels/internal/selection.h"

namespace parley::internal {

class Backlog {
  struct Group;

 public:
  class Member : public Linked<Member> {
   public:
    bool is_held_back() const noexcept { return is_held_back_; }

   private:
    friend Backlog;

    Group* group_ = nullptr;
    bool is_held_back_ = false;
  };

  explicit Backlog(std::size_t most_in_play) noexcept : most_in_play_(most_in_play) {}

  // Whether none is held back.
  bool empty() const noexcept { return held_back_ == 0; }

  void enter(Member& member, const Arm& arm);

  // Each returns the member that takes its place, if any. The second is for one that takes part,
  // which is then held back.
  Member* leave(Member& member, const Arm& arm) noexcept;
  Member* step_back(Member& member) noexcept;

  void shrink();

 private:
  struct Group {
    std::size_t in_play = 0;
    LinkedList<Member> held_back;
  };
  using Groups = std::unordered_map<const void*, Group>;

  Groups& groups_of(const Arm& arm) noexcept { return arm.repeats() ? receives_ : sends_; }
  void hold_back(Member& member) noexcept;
  void take_out(Member& member) noexcept;

  const std::size_t most_in_play_;
  std::size_t held_back_ = 0;
  Groups receives_;
  Groups sends_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_BACKLOG_H_

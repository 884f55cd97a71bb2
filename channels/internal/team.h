// The arms of a Selector that wait for the same thing, such as a message of one channel.
//
// They are ready together (see Subject), so only their leader is visited, with the chances of all.
// By priority that is the first. Otherwise each is as likely to lead as any other, after every
// change and every win.

#ifndef PARLEY_CHANNELS_INTERNAL_TEAM_H_
#define PARLEY_CHANNELS_INTERNAL_TEAM_H_

#include <cstddef>
#include <map>

#include "parley/memory/internal/ref.h"

namespace parley::internal {

// Only its constructor allocates.
class Teammate {
 public:
  // It leads a team of one.
  Teammate(std::size_t id, bool by_priority);
  Teammate(const Teammate&) = delete;
  Teammate& operator=(const Teammate&) = delete;
  ~Teammate() = default;

  bool leads() const noexcept { return team_->leader == this; }
  std::size_t followers() const noexcept { return team_->members.size() - 1; }

  // Each of these returns the leader from now on.

  // Of two leaders, one follows the other.
  static Teammate& merge(Teammate& one, Teammate& other) noexcept;
  Teammate& choose_leader() noexcept;
  // Comes before its end. Null if it was the last.
  Teammate* quit() noexcept;

 private:
  // By id. Without priority, the keys are instead the numbers from 0 on.
  using Members = std::map<std::size_t, Teammate*>;

  struct Team {
    RefCount references;
    bool by_priority = false;
    Members members;
    Teammate* leader = nullptr;
  };

  static void enter(Team& team, Members::node_type node) noexcept;

  Ref<Team> team_;
  std::size_t key_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_TEAM_H_

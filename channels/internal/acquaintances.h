// The other Selectors that lodge opposite a Selector's arms, on rendezvous.
//
// Such an arm is ready whenever the other is asleep, and no event of its channel says so. Of two
// lodgers that face each other, each therefore knows the other's host
// (memory/internal/dormitory.h). A Selector keeps its lodgers in a group for each host that they
// know, and looks at those hosts before each round and after it has armed. Of two that fall asleep
// together, one thus sees the other. So a round costs a step for each Selector, however many
// channels they share.
//
// A group may be out of date: it also has lodgers that the host has left since. An attempt finds
// that out. It is dissolved when its host ends. Among many, so is one that yields nothing for long,
// so that looking at it never costs much more than making it did.

#ifndef PARLEY_CHANNELS_INTERNAL_ACQUAINTANCES_H_
#define PARLEY_CHANNELS_INTERNAL_ACQUAINTANCES_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "parley/base/internal/dice.h"
#include "parley/base/internal/linked_list.h"
#include "parley/channels/internal/weights.h"
#include "parley/memory/internal/dormitory.h"

namespace parley::internal {

class Acquaintances {
 public:
  class Member;

  // So many hosts are always worth a look.
  static constexpr std::size_t kFew = 8;

 private:
  struct Group;

  struct Tie {
    Member* member;
    Group* group;
    std::size_t key;
  };

  struct Group : Linked<Group> {
    Ref<Host> host;
    // By id. Without priority, the keys are instead the numbers from 0 on: places in `chances`.
    std::map<std::size_t, Tie*> ties;
    Weights chances;
    std::uint64_t sleeps = 0;  // Those of its host's that were over at the last look.
    std::size_t vain_looks = 0;
    bool was_asleep = false;
  };

 public:
  class Member {
    friend Acquaintances;

    std::vector<Tie> ties_;
  };

  explicit Acquaintances(bool by_priority) noexcept : by_priority_(by_priority) {}

  bool empty() const noexcept { return groups_.empty(); }
  std::size_t size() const noexcept { return groups_.size(); }

  // If the first throws, the second undoes what it did.
  void add(Member& member, std::size_t id, std::span<const Ref<Host>> hosts);
  void remove(Member& member) noexcept;

  // It has none until this is called.
  void set_chances(Member& member, std::size_t count) noexcept;

  // Finds the hosts that are asleep. `dismiss` must remove the member, whose host has ended or else
  // is looked at in vain.
  void look(absl::FunctionRef<void(Member&, bool is_vain)> dismiss) noexcept;

  // Whether a host is asleep, or has been at any time from the last look on.
  bool has_news() const noexcept;

  // The rest is about the members that know a host which was asleep at that look, and still is.
  bool may_have_ready() const noexcept { return !asleep_.empty(); }

  // The first, if its id is below `limit`.
  Member* first(std::size_t limit) noexcept;

  // A lottery among them and `others`, who have so many chances. Null if those win.
  Member* draw(std::size_t others) noexcept;

  // For a fiber that is about to meet a lodger: whether it should first let the others run. Those
  // that contend with it may be lodged too, and then no channel counts them.
  bool ends_turn() noexcept;

 private:
  void drop_awake() noexcept;

  const bool by_priority_;
  std::map<const Host*, Group> groups_;
  LinkedList<Group> asleep_;
  Dice turns_{1};
  std::size_t left_in_turn_ = 0;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_ACQUAINTANCES_H_

// The idle arms of a Selector, which are out of its Lineup.
//
// Such an arm lodges with what it waits for (memory/internal/dormitory.h), unless a twin with the
// same subject does already. Then the two become a team (team.h), of which only the leader is ever
// lodged or listed. So an event lists one arm, however many wait for it.
//
// One that time alone makes ready is also kept in order of that time. A timer needs nothing else.
// Those that face other Selectors' lodgers are also kept by Selector (acquaintances.h).
//
// An arm comes to follow only when it has just been found idle, or has won. So no follower holds a
// message, a ticket or a wake-up. It stays in its team until it is removed or its handle changes.

#ifndef PARLEY_CHANNELS_INTERNAL_LODGINGS_H_
#define PARLEY_CHANNELS_INTERNAL_LODGINGS_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <unordered_map>
#include <utility>

#include "parley/base/internal/process.h"
#include "parley/channels/internal/acquaintances.h"
#include "parley/channels/internal/lineup.h"
#include "parley/channels/internal/team.h"
#include "parley/memory/internal/dormitory.h"

namespace parley::internal {

// How often an arm that has won may be found idle, so that a busy arm stays listed.
inline constexpr unsigned kPatience = kModel ? 1 : 8;

class Lodgings {
 public:
  class Guest;

 private:
  using Key = std::pair<const void*, std::uint64_t>;

  struct Stay : Lodger {
    Stay(Host& host, Guest& of) noexcept;

    Guest& guest;
  };

  struct Lodging : Stay, Acquaintances::Member, Linked<Lodging> {
    using Stay::Stay;

    Key subject;
    bool is_lodged = false;
    bool is_offer = false;
    bool must_rouse = false;  // Its next attempt is to spare nobody.
  };

  // It lodges with the arm's handle, if that can change its subject.
  struct Membership : Stay, Teammate {
    Membership(Host& host, Guest& of, bool by_priority);
  };

 public:
  class Guest {
   public:
    std::unique_ptr<Arm> arm;
    Lineup::Member member;

   private:
    friend Lodgings;

    std::unique_ptr<Lodging> lodging_;
    std::unique_ptr<Membership> membership_;
    Deadline dormant_until_ = kNever;
  };

  Lodgings(Lineup& lineup, const Occupant& occupant, Ballot& ballot) noexcept
      : lineup_(lineup), occupant_(occupant), ballot_(ballot), others_(lineup.keeps_order()) {}
  ~Lodgings();

  // Whether none is lodged, and whether a partner may complete one that is.
  bool empty() const noexcept { return lodged_.empty(); }
  bool has_offers() const noexcept { return offers_ > 0; }

  // Whether the lineup has every arm that may be ready, now and at any later time but for an event.
  bool are_at_rest() noexcept { return dormant_.empty() && others_.empty() && !has_slips(); }

  // Whether an arm may have been ready since the last gather(), other than by time.
  bool has_news() noexcept { return has_slips() || (!others_.empty() && others_.has_news()); }

  // The first time at which an arm is ready, unless it has been roused.
  Deadline due() const noexcept {
    return dormant_.empty() ? kNever : dormant_.begin()->first.first;
  }

  void list_roused() noexcept {
    if (has_slips()) collect();
  }

  // Comes before each round. `time` matters only if due() is not kNever.
  void gather(Deadline time) noexcept {
    if (!are_at_rest()) gather_slowly(time);
  }

  // For the steps of a round, since gather() does not list the arms that face a sleeping Selector.
  // The first is as Lineup::draw(), and returns false if no arm is left. The second is given the
  // listed arm that would come next by priority, and returns the one that does.
  bool draw(std::size_t index) noexcept {
    if (others_.may_have_ready() && draws_facing(index)) [[unlikely]] {
      return true;
    }
    if (index == lineup_.all().size()) return false;
    lineup_.draw(index);
    return true;
  }
  Lineup::Order::const_iterator next(Lineup::Order::const_iterator listed) noexcept {
    return others_.may_have_ready() ? facing_or(listed) : listed;
  }

  bool ends_turn() noexcept { return others_.ends_turn(); }

  // For a timer that is not listed.
  void keep_until_due(Guest& guest);

  // For a listed arm: whether it could lodge opposite those who are there.
  bool may_face(const Dormitory& opposite, Guest& guest) noexcept;

  // These two are for a listed arm whose attempt has just failed. They return whether it has left
  // the lineup, and may list others. After the second, no twin of it is lodged while it is listed.
  // `opposite` is null, or what it may face.
  bool take_in(Guest& idle, Dormitory* opposite) noexcept;
  bool joins_lodged_twin(Guest& idle) noexcept;

  void note_win() noexcept { wake_ups_ = 0; }

  // For a listed arm that has won.
  void pass_lead_on(Guest& winner) noexcept;

  // Afterwards it is listed, and stands for itself alone. This touches no handle.
  void recall(Guest& guest) noexcept;

  void shrink() { by_subject_.rehash(0); }

  // As for a WaitSource, with arm() and disarm() in two steps each.
  void watch(Waker& waker) noexcept {
    if (!empty()) host_->inbox.arm(waker);
  }
  bool has_event() noexcept { return !empty() && host_->inbox.ready(); }
  void offer(Waker& waker) noexcept;
  int retract(Waker& waker) noexcept { return disarm(&Host::meetings, waker); }
  int unwatch(Waker& waker) noexcept { return disarm(&Host::inbox, waker); }
  void begin_wait() noexcept;
  void end_wait() noexcept;

 private:
  struct HashOfKey {
    std::size_t operator()(const Key& key) const noexcept {
      return std::hash<const void*>()(key.first) * 31 + static_cast<std::size_t>(key.second);
    }
  };

  static Key key_of(const Guest& guest) noexcept;
  static Guest& guest_of(Teammate& mate) noexcept { return static_cast<Membership&>(mate).guest; }

  bool has_slips() noexcept { return host_ && (host_->has_slips() || mark_.inherited()); }
  Host& host();
  int disarm(Inbox Host::* inbox, Waker& waker) noexcept;

  bool lodge(Guest& idle, Dormitory* opposite) noexcept;
  void unlodge(Guest& guest) noexcept;
  void forget_times_and_hosts(Guest& guest) noexcept;
  void list_again(Lodging& lodging) noexcept;
  void collect() noexcept;
  void gather_slowly(Deadline time) noexcept;

  Guest& call_up(Acquaintances::Member& facing, bool is_vain = false) noexcept;
  bool draws_facing(std::size_t index) noexcept;
  Lineup::Order::const_iterator facing_or(Lineup::Order::const_iterator listed) noexcept;

  bool can_team_up(Guest& guest) noexcept;
  void leave_team(Guest& guest) noexcept;
  void demote(Guest& listed) noexcept;
  void promote(Teammate& leader) noexcept;
  void set_followers(Guest& guest, std::size_t count) noexcept;

  Lineup& lineup_;
  const Occupant& occupant_;
  Ballot& ballot_;
  Ref<Host> host_;  // From the first lodger on.
  LinkedList<Lodging> lodged_;
  std::unordered_map<Key, Guest*, HashOfKey> by_subject_;       // Those of them that have one.
  std::map<std::pair<Deadline, std::size_t>, Guest*> dormant_;  // By time and id.
  Acquaintances others_;
  std::size_t offers_ = 0;
  unsigned misses_ = 0;    // See hesitate().
  unsigned wake_ups_ = 0;  // By lodgers, since an arm last won.
  ProcessMark mark_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_LODGINGS_H_

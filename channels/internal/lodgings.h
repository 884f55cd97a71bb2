// The idle arms of a Selector, which are out of its Lineup.
//
// Such an arm lodges with what it waits for (memory/internal/dormitory.h), unless a twin with the
// same subject does already. Then the two become a team (team.h), of which only the leader is ever
// lodged or listed. So an event lists one arm, however many wait for it.
//
// An arm comes to follow only when it has just been found idle, or has won. So no follower holds a
// message, a ticket or a wake-up. It stays in its team until it is removed or its handle changes.

#ifndef PARLEY_CHANNELS_INTERNAL_LODGINGS_H_
#define PARLEY_CHANNELS_INTERNAL_LODGINGS_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <unordered_map>
#include <utility>

#include "parley/base/internal/process.h"
#include "parley/channels/internal/lineup.h"
#include "parley/channels/internal/team.h"
#include "parley/memory/internal/dormitory.h"

namespace parley::internal {

// How often an arm that has won may be found idle. A busy arm thus stays listed, and a waiter on a
// shared channel stays in line until it is owed.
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

  struct Lodging : Stay, Linked<Lodging> {
    using Stay::Stay;

    Key subject;
    bool is_lodged = false;
    bool is_offer = false;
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
  };

  Lodgings(Lineup& lineup, const Occupant& occupant) noexcept : lineup_(lineup), host_(occupant) {}

  const Host& host() const noexcept { return host_; }

  // Whether none is lodged, and whether a partner may complete one that is.
  bool empty() const noexcept { return lodged_.empty(); }
  bool has_offers() const noexcept { return offers_ > 0; }

  // Whether list_roused() has anything to do.
  bool has_news() noexcept { return has_had_lodgers_ && (host_.has_slips() || mark_.inherited()); }
  void list_roused() noexcept {
    if (has_news()) collect();
  }

  // These two are for a listed arm whose attempt has just failed. They return whether it has left
  // the lineup, and may list others. After the second, no twin of it is lodged while it is listed.
  bool take_in(Guest& idle) noexcept;
  bool joins_lodged_twin(Guest& idle) noexcept;

  // For a listed arm that has won.
  void pass_lead_on(Guest& winner) noexcept;

  // Afterwards it is listed, and stands for itself alone. This touches no handle.
  void recall(Guest& guest) noexcept {
    if (guest.lodging_ != nullptr || guest.membership_ != nullptr) recall_slowly(guest);
  }

  void shrink() { by_subject_.rehash(0); }

  // As for a WaitSource.
  void arm(Waker& waker) noexcept;
  int disarm(Waker& waker) noexcept;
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

  bool lodge(Guest& idle) noexcept;
  void unlodge(Guest& guest) noexcept;
  void list_again(Lodging& lodging) noexcept;
  void collect() noexcept;
  void recall_slowly(Guest& guest) noexcept;

  bool can_team_up(Guest& guest) noexcept;
  void leave_team(Guest& guest) noexcept;
  void promote(Teammate& leader) noexcept;

  Lineup& lineup_;
  Host host_;
  LinkedList<Lodging> lodged_;
  std::unordered_map<Key, Guest*, HashOfKey> by_subject_;  // Those of them that have one.
  std::size_t offers_ = 0;
  bool has_had_lodgers_ = false;
  ProcessMark mark_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_LODGINGS_H_

// Where the idle arms of a large Selector stay between its calls, so that those need not visit
// them.
//
// What an arm waits for has a Dormitory, and so has the handle that it refers to. An idle arm's
// Lodger takes a bed in each. An event, or any change of the handle, rouses all who lodge there: it
// puts their slips in their Selectors' inboxes. A lodger is promised nothing and holds up nobody,
// so between two selects the program may use the handle as it likes.
//
// A lodger takes its beds and then looks again, and an event is published before it rouses, so one
// of the two sees the other. A room looks empty only once its slips are in their inboxes. So when a
// send returns they are there, even if it was another sender that roused them.
//
// A message or room is of use to only one. A host that has been woken in vain too often is owed it,
// and has it handed over in its sleep. The others then have nothing to see, and are not roused.
//
// The two sides of a rendezvous have one each. Lodgers of different hosts may face each other there
// only if each knows the other's host. The one that comes later makes sure of that, by rousing. A
// lodger there also has a seat, which it keeps while it is roused. So others get to know its host
// meanwhile, and it need not rouse them when it is back.
//
// A dormitory is one word until somebody lodges. The room that it then makes is counted, so that a
// Selector can leave it without touching a handle. A room's lock is held for a few steps a bed, and
// nobody is woken under it.

#ifndef PARLEY_MEMORY_INTERNAL_DORMITORY_H_
#define PARLEY_MEMORY_INTERNAL_DORMITORY_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/futex_lock.h"
#include "parley/base/internal/inbox.h"
#include "parley/base/internal/linked_list.h"
#include "parley/base/internal/parking.h"
#include "parley/memory/internal/ref.h"

namespace parley::internal {

// A Selector, as lodgers see it. Those of others that know it may keep this after its end.
class Host {
 public:
  explicit Host(const Occupant& its_waiter) noexcept : occupant(its_waiter) {}

  bool has_slips() noexcept { return inbox.ready() || meetings.ready(); }

  // Whether its lodgers can be met, and how often it has been so.
  bool is_asleep() const noexcept { return meetings.is_armed(); }
  // Acquire and release: a sleep that is counted has been seen to begin.
  std::uint64_t sleeps() const noexcept { return sleeps_.load(std::memory_order_acquire); }
  void fall_asleep(Waker& waker) noexcept {
    meetings.arm(waker);
    sleeps_.store(sleeps_.load(std::memory_order_relaxed) + 1, std::memory_order_release);
  }

  RefCount references;
  Inbox inbox;
  Inbox meetings;  // For rouse_one(), whose chance no other event must spoil.
  const Occupant& occupant;

  // Relaxed: each only chooses between ways that are both right, or goes into a report.
  std::atomic<Deadline> waits_since = kNever;
  std::atomic<bool> waits_in_turn = false;  // As a fiber.
  std::atomic<bool> is_owed = false;        // It has too often been woken for what another took.
  std::atomic<bool> has_ended = false;

 private:
  Atomic<std::uint64_t> sleeps_{0};
};

// All of this is for its host.
class Lodger {
 public:
  Lodger(Host& host, WaitSource& operation) noexcept : host_(host), operation_(operation) {}
  Lodger(const Lodger&) = delete;
  Lodger& operator=(const Lodger&) = delete;
  ~Lodger() { give_up_seat(); }

  const Host& host() const noexcept { return host_; }

  // These two are for while it has no bed.
  void give_up_seat() noexcept;
  void forget_hosts() noexcept { known_ = std::vector<Ref<Host>>(); }

  std::span<const Ref<Host>> known() const noexcept { return known_; }

  // Gives up its beds. Returns false if it has been roused, and a slip is still to be collected.
  bool leave() noexcept;

  // For a slip that has been collected. Returns its lodger, unless that has another to come.
  static Lodger* answer(Inbox::Slip& slip) noexcept;

 private:
  friend class Dormitory;
  friend class Roused;

  struct Room;

  struct Bed : Inbox::Slip, Linked<Bed> {
    explicit Bed(Lodger& of) noexcept : lodger(of) {}

    Lodger& lodger;
    Ref<Room> room;
    Plain<bool> roused = false;  // Under the room's lock.
    Plain<bool> is_rival = false;
    Waker* claimed = nullptr;
  };

  struct Seat : Linked<Seat> {
    explicit Seat(Host& of) noexcept : host(of) {}

    Host& host;
    Ref<Room> room;
  };

  struct Room {
    class Section;

    RefCount references;
    FutexLock lock;
    Atomic<const void*> used_by{nullptr};  // The host of its only bed, or itself if it has more.
    Atomic<int> rivals{0};
    Atomic<int> woken{0};  // Hosts that are being woken for a lodger which waits alone here.
    Atomic<unsigned> turns{0};
    Atomic<std::size_t> seat_count{0};
    LinkedList<Bed> beds;
    LinkedList<Seat> seats;
  };

  bool knows(const Host& other) const noexcept;

  Host& host_;
  WaitSource& operation_;
  std::vector<Ref<Host>> known_;  // By address.
  Bed beds_[2] = {Bed(*this), Bed(*this)};
  Seat seat_{host_};
  Room* room_for_one_ = nullptr;  // That of one of its beds.
};

// The hosts that were asleep when a lodger of theirs was roused. They stay so until this ends.
class Roused {
 public:
  Roused() = default;
  Roused(const Roused&) = delete;
  Roused& operator=(const Roused&) = delete;
  ~Roused() { wake(); }

  bool empty() const noexcept { return beds_.empty(); }
  void wake() noexcept {
    if (!empty()) wake_each();
  }

 private:
  friend class Dormitory;

  // Returns the bed's operation if its host was asleep.
  WaitSource* add(Lodger::Bed& bed, Inbox& inbox) noexcept;
  void wake_each() noexcept;

  LinkedList<Lodger::Bed> beds_;
};

class Dormitory {
 public:
  Dormitory() = default;
  Dormitory(const Dormitory&) = delete;
  Dormitory& operator=(const Dormitory&) = delete;
  // Relaxed: every call that wrote it has happened before.
  ~Dormitory() { const Ref<Room> own(room_in(word_.load(std::memory_order_relaxed))); }

  // Each returns false if it is closed, or there is no memory. The second is for what allows one
  // waiter. Several hosts may lodge there, but it is misuse if an event wakes two of them.
  bool admit(Lodger& lodger) noexcept { return admit(lodger, /*alone=*/false); }
  bool admit_alone(Lodger& lodger) noexcept { return admit(lodger, /*alone=*/true); }

  bool has_lodgers() const noexcept { return used_by() != nullptr; }

  // This and rouse_one() are for where a host has one lodger at most.
  bool has_lodgers_but(const Host* own) const noexcept {
    const void* const user = used_by();
    return user != nullptr && user != own;
  }

  // For one that it has admitted.
  void seat(Lodger& lodger) noexcept;

  // For one that has had a lodger. Relaxed: it chooses between two ways that are both right.
  std::size_t seats() const noexcept { return room().seat_count.load(std::memory_order_relaxed); }

  // These two are for a lodger of the opposite side, before and after it takes its beds. The first
  // makes it know the hosts that have a seat here and are awake. The second rouses those who do not
  // know its host, and returns whether it may stay.
  void introduce_to(Lodger& newcomer);
  bool accepts(const Lodger& newcomer) noexcept;

  // The lodgers that were roused while their fibers waited, and that those have yet to visit.
  // Relaxed: a hint that other fibers should let them run.
  int rivals() const noexcept {
    const Room* const room = room_if_made();
    return room != nullptr ? room->rivals.load(std::memory_order_relaxed) : 0;
  }

  // Follows an event. The first wakes, and so comes last or under HoldJobs.
  void rouse() noexcept {
    if (has_lodgers()) [[unlikely]] {
      rouse_and_wake();
    }
  }
  void rouse(Roused& roused) noexcept {
    if (has_lodgers()) rouse_all(roused);
  }

  // Whether a lodger is to be served first. Where other waiters have a claim too, the two kinds
  // alternate. Relaxed: it only shares the turns out.
  bool has_turn(bool others_have_a_claim) noexcept {
    return has_lodgers() &&
           (!others_have_a_claim || room().turns.fetch_add(1, std::memory_order_relaxed) % 2 != 0);
  }

  // Rouses one that is not of `own`. Returns false if there is none. If its host was asleep,
  // `asleep` is its operation, which is the caller's until `roused` ends.
  enum class Whom : std::uint8_t { kAny, kAsleep, kOwed };
  bool rouse_one(const Host* own, Whom whom, Roused& roused, WaitSource*& asleep) noexcept;

  // Returns true once `give` has accepted the operation of a host that is owed.
  bool hand_over(Roused& roused, absl::FunctionRef<bool(WaitSource&)> give);

  // For a call that has seen an event whose own rouse() may be still to come, so that a select
  // which follows sees it too. It wakes nobody.
  void remind() noexcept {
    if (has_lodgers()) [[unlikely]] {
      remind_all();
    }
  }

  // Comes before the handle ends or moves, or else before `waiter` waits in it. That is misuse
  // while a host waits, unless it is that waiter.
  void evict(const void* waiter = nullptr) noexcept {
    if (has_lodgers()) [[unlikely]] {
      evict_all(waiter);
    }
  }

  // Comes before a last event, under HoldJobs. Rouses all, and admits nobody afterwards.
  void close() noexcept;

 private:
  using Bed = Lodger::Bed;
  using Room = Lodger::Room;

  static constexpr std::uintptr_t kClosed = 1;

  static Room* room_in(std::uintptr_t word) noexcept {
    return reinterpret_cast<Room*>(word & ~kClosed);  // NOLINT(performance-no-int-to-ptr)
  }

  // Acquire pairs with make_room().
  Room* room_if_made() const noexcept { return room_in(word_.load(std::memory_order_acquire)); }

  // Acquire pairs with admit(), and with whoever emptied it.
  const void* used_by() const noexcept {
    const Room* const room = room_if_made();
    return room != nullptr ? room->used_by.load(std::memory_order_acquire) : nullptr;
  }

  // Relaxed: the caller has acquired it.
  Room& room() const noexcept { return *room_in(word_.load(std::memory_order_relaxed)); }

  Room* make_room() noexcept;
  bool admit(Lodger& lodger, bool alone) noexcept;
  Bed& longest_waiting(Bed& first, Whom whom) noexcept;
  void rouse_and_wake() noexcept;
  void rouse_all(Roused& roused) noexcept;
  void remind_all() noexcept;
  bool remind(Bed& bed, Inbox& inbox) noexcept;
  void evict_all(const void* waiter) noexcept;

  Atomic<std::uintptr_t> word_{0};
};

}  // namespace parley::internal

#endif  // PARLEY_MEMORY_INTERNAL_DORMITORY_H_

// A channel with many handles on each side, without its messages: how it ends, how much room it has
// and who waits.
//
// Waiting. Whoever adds a message or makes room then signals one waiter of the other side, if any
// is counted. A waiter counts itself, registers and then looks again, so one of the two sees the
// other. A waiter that was signalled either attempts its operation or signals the next. A pollable
// receiver may do neither, so those have a queue of their own, and are all signalled. The idle arms
// of Selectors are all roused likewise, unless somebody is given the message or the room.
//
// Fairness. A running call may take what a waiter was signalled for. A waiter that has lost too
// often is owed: it is given the room or the message itself, before any that is not. Fibers that
// contend are owed from the start, and take turns: after some calls, one lets the others run before
// it takes anything more. A Selector that has lost too often is owed on all its idle arms.
//
// Ending. A side ends with its last handle, which sets `gone` and signals everybody. If that is the
// receivers it then drops the messages, and so does any sender that finds `gone` after its push.
//
// Room. A sender takes a ticket from `admitted_`, which may run `capacity` ahead of `released_`.
// The two lie in different cache lines, and senders share a cached copy of the second.

#ifndef PARLEY_CHANNELS_INTERNAL_HUB_H_
#define PARLEY_CHANNELS_INTERNAL_HUB_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/spinner.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/selectable.h"
#include "parley/memory/internal/dormitory.h"
#include "parley/memory/internal/ref.h"
#include "parley/sync/cqs.h"

namespace parley::internal {

enum class Role : std::uint8_t { kSending, kReceiving };

constexpr Role other(Role role) {
  return role == Role::kSending ? Role::kReceiving : Role::kSending;
}

enum class Flavour : std::uint8_t { kUnbounded, kBounded, kDropOldest, kRendezvous };

// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): the sides must not share a line.
class Hub : private DeferredJob {
 public:
  // It starts with one handle on each side, and frees itself after both have ended.
  Hub(Flavour flavour, std::size_t capacity) noexcept;
  virtual ~Hub() = default;

  Flavour flavour() const noexcept { return flavour_; }
  bool is_rendezvous() const noexcept { return flavour_ == Flavour::kRendezvous; }
  std::optional<std::size_t> capacity() const noexcept {
    return flavour_ != Flavour::kUnbounded ? std::optional(capacity_) : std::nullopt;
  }

  virtual bool empty() const noexcept = 0;
  virtual std::size_t size() const noexcept = 0;

  void add_handle(Role role) noexcept;
  void remove_handle(Role role, Ending::Kind kind, const absl::Status& reason) noexcept;

  bool gone(Role role) const noexcept { return side(role).gone.load(); }

  // Valid once that side is gone.
  const Ending& ending(Role role) const noexcept { return side(role).ending; }
  absl::Status await_gone(Role role, const Wait& wait);

  Cqs& waiters(Role role) noexcept { return side(role).waiters; }
  Cqs& pollers() noexcept { return pollers_; }
  Dormitory& lodgers(Role role) noexcept { return side(role).lodgers; }
  void signal_all(Role role) noexcept;

  // The waiters that are owed, and those that are fibers. Relaxed: hints, which choose between two
  // ways that are both right.
  void count_owed(Role role, int change) noexcept {
    side(role).owed.fetch_add(change, std::memory_order_relaxed);
  }
  void count_fibers(Role role, int change) noexcept {
    side(role).fibers.fetch_add(change, std::memory_order_relaxed);
  }
  bool is_owing(Role role) const noexcept {
    return side(role).owed.load(std::memory_order_relaxed) != 0;
  }
  bool may_be_owing(Role role) const noexcept {
    return is_owing(role) || side(role).lodgers.has_lodgers();
  }
  int fibers(Role role) const noexcept {
    return side(role).fibers.load(std::memory_order_relaxed) + side(role).lodgers.rivals() +
           per_thread<UncountedFibers>().count;
  }

  // See Selectable. Each call counts towards the end of the turn.
  bool must_wait_its_turn(Role role) noexcept {
    return fibers(role) != 0 && caller_takes_turns() && !goes_on_with_turn(role) &&
           has_something_for(role);
  }
  // For a fiber that is about to let others run.
  void pass_turn(Role role) noexcept {
    if (side(role).turns.load(std::memory_order_relaxed).calls_left == 0) renew_turn(role);
  }
  std::uint64_t times_taken(Role role) const noexcept;

  // For kBounded. Relaxed: a ticket guards no memory.
  PARLEY_ALWAYS_INLINE bool admit() noexcept {
    std::uint64_t ticket = admitted_.load(std::memory_order_relaxed);
    return (ticket < known_limit_.load(std::memory_order_relaxed) &&
            admitted_.compare_exchange_strong(ticket, ticket + 1, std::memory_order_relaxed)) ||
           admit_slowly();
  }
  PARLEY_ALWAYS_INLINE void release() noexcept {
    if (may_be_owing(Role::kSending)) [[unlikely]] {
      if (hand_room_over()) return;
    }
    released_.fetch_add(1);
    fence_after_update();  // Pairs with HubWaiter::arm() and lodge().
    if (is_awaited(Role::kSending)) [[unlikely]] {
      signal(Role::kSending);
    }
  }

  // How many sends would not wait.
  std::size_t room() const noexcept;

  // The same for the user, whose next select must agree.
  std::size_t tell_room() noexcept {
    const std::size_t count = room();
    if (count > 0) lodgers(Role::kSending).remind();
    return count;
  }

  bool can_go_on(Role role) const noexcept {
    return role == Role::kSending ? room() > 0 : !empty();
  }

  // Those who wait or are about to, and have not been signalled. count_in() returns the other
  // side's count. Relaxed: of two updates to one word the later sees the earlier, and fences order
  // the rest.
  std::uint32_t count_in(Role role) noexcept {
    return count_of(other(role), counts_.fetch_add(one(role), std::memory_order_relaxed));
  }
  void count_out(Role role) noexcept {
    if (is_rendezvous()) count_taken(other(role));
    counts_.fetch_sub(one(role), std::memory_order_relaxed);
  }
  bool has_waiters(Role role) const noexcept {
    return count_of(role, counts_.load(std::memory_order_relaxed)) != 0;
  }
  bool is_awaited(Role role) const noexcept {
    return has_waiters(role) || side(role).lodgers.has_lodgers();
  }

  // For what is taken without passing through the queue. Relaxed: see times_taken().
  void count_taken(Role role) noexcept {
    taken_[static_cast<int>(role)].fetch_add(1, std::memory_order_relaxed);
  }

  // Relaxed: a statistic.
  std::uint64_t dropped() const noexcept { return dropped_.load(std::memory_order_relaxed); }

  // For a thread that is about to wait.
  void keep_away(Role role) {
    if (capacity().value_or(SIZE_MAX) < 4 * KeepAway::kWorthIt) return;
    if (role == Role::kSending) return senders_away_.consider([&] { return room(); });
    receivers_away_.consider([&] { return size(); });
  }

  RefCount references;

 protected:
  // Follows each push.
  PARLEY_ALWAYS_INLINE void announce() noexcept {
    // Pairs with the fences in HubWaiter and remove_handle().
    fence_after_update();
    if (gone(Role::kReceiving)) [[unlikely]] {
      drop_all_pinned();
    } else if (is_awaited(Role::kReceiving)) [[unlikely]] {
      signal(Role::kReceiving);
    }
  }

  // The destructor of a message may end the handle that is dropping it.
  Ref<Hub> pin() noexcept {
    references.add();
    return Ref<Hub>(this);
  }

  void count_dropped() noexcept { dropped_.fetch_add(1, std::memory_order_relaxed); }

 private:
  struct alignas(4) Turns {
    std::uint8_t calls_left;
    std::uint8_t length;
    std::uint16_t left_in_round;
  };

  struct Side {
    Atomic<bool> gone{false};
    Atomic<std::uint8_t> marks{0};  // How its handles have ended.
    Atomic<int> owed{0};
    Atomic<int> fibers{0};
    Atomic<Turns> turns{Turns()};
    Dormitory lodgers;
    Atomic<std::size_t> handles{1};
    Ending ending;
    Cqs waiters;
  };

  virtual void drop_all() noexcept = 0;
  virtual std::uint64_t pops() const noexcept = 0;

  // Senders are counted in the low half, and receivers in the high.
  static constexpr std::uint64_t one(Role role) { return role == Role::kSending ? 1 : 1ULL << 32; }
  static constexpr std::uint32_t count_of(Role role, std::uint64_t counts) {
    return static_cast<std::uint32_t>(role == Role::kSending ? counts : counts >> 32);
  }

  // Relaxed: fibers of several threads may lose counts.
  bool goes_on_with_turn(Role role) noexcept {
    Turns turns = side(role).turns.load(std::memory_order_relaxed);
    if (turns.calls_left == 0) return false;
    --turns.calls_left;
    side(role).turns.store(turns, std::memory_order_relaxed);
    return true;
  }

  bool has_something_for(Role role) const noexcept;
  void renew_turn(Role role) noexcept;
  bool admit_slowly() noexcept;
  bool hand_room_over() noexcept;
  void signal(Role role) noexcept;
  void drop_all_pinned() noexcept;

  Side& side(Role role) noexcept { return sides_[static_cast<int>(role)]; }
  const Side& side(Role role) const noexcept { return sides_[static_cast<int>(role)]; }

  const Flavour flavour_;
  const std::size_t capacity_;
  Atomic<std::uint64_t> counts_{0};
  Side sides_[2];
  Cqs watchers_;
  Cqs pollers_;

  alignas(kCacheLine) Atomic<std::uint64_t> admitted_{0};
  Atomic<std::uint64_t> known_limit_{0};
  Atomic<std::uint64_t> dropped_{0};
  KeepAway senders_away_;

  alignas(kCacheLine) Atomic<std::uint64_t> released_{0};
  Atomic<std::uint64_t> taken_[2];  // By the side that it would have made ready.
  KeepAway receivers_away_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_HUB_H_

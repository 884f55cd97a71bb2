// A channel with many handles on each side, without its messages: how it ends, how much room it has
// and who waits.
//
// Waiting. Whoever adds a message or makes room then signals one waiter of the other side. A waiter
// registers and then looks again, so one of the two sees the other. A waiter that was signalled
// either attempts its operation or signals the next. A pollable receiver may do neither, so those
// have a queue of their own, and are all signalled.
//
// Fairness. A running call may take what a waiter was signalled for. A waiter that has lost too
// often is owed: at its next turn it is given the room or the message itself. Fibers that contend
// are owed from the start, and a fiber lets those that wait run before it takes anything.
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
  Cqs& pollers() noexcept;
  bool take_poller(Cqs::Taken& taken) noexcept { return pollers_.take_one(taken); }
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
  int fibers(Role role) const noexcept { return side(role).fibers.load(std::memory_order_relaxed); }

  // See Selectable.
  bool must_wait_its_turn(Role role) const noexcept {
    return fibers(role) != 0 && caller_takes_turns();
  }
  std::uint64_t times_taken(Role role) const noexcept;

  // For kBounded.
  bool admit() noexcept;
  void release() noexcept {
    if (is_owing(Role::kSending)) [[unlikely]] {
      if (release_to_oldest()) return;
    }
    released_.fetch_add(1);
    waiters(Role::kSending).signal_one();
  }

  // How many sends would not wait.
  std::size_t room() const noexcept;

  bool can_go_on(Role role) const noexcept {
    return role == Role::kSending ? room() > 0 : !empty();
  }

  // For kRendezvous, which counts those who wait or are about to. Returns the other side's count.
  std::uint32_t count_in(Role role) noexcept;
  void count_out(Role role) noexcept;

  // Relaxed: a statistic.
  std::uint64_t dropped() const noexcept { return dropped_.load(std::memory_order_relaxed); }

  // For a thread that is about to wait.
  void keep_away(Role role);

  RefCount references;

 protected:
  // Follows each push.
  void announce() noexcept {
    // Pairs with the fences in HubWaiter::arm() and remove_handle().
    fence_after_update();
    if (gone(Role::kReceiving)) [[unlikely]] {
      const Ref<Hub> alive = pin();
      return drop_all();
    }
    if (polled_.load()) [[unlikely]] {
      return announce_to_pollers_too();
    }
    waiters(Role::kReceiving).signal_one();
  }

  // The destructor of a message may end the handle that is dropping it.
  Ref<Hub> pin() noexcept {
    references.add();
    return Ref<Hub>(this);
  }

  // For what is taken without passing through the queue. Relaxed: see times_taken().
  void count_taken(Role role) noexcept {
    taken_[static_cast<int>(role)].fetch_add(1, std::memory_order_relaxed);
  }
  void count_dropped() noexcept { dropped_.fetch_add(1, std::memory_order_relaxed); }

 private:
  struct Side {
    Atomic<bool> gone{false};
    Atomic<std::uint8_t> marks{0};  // How its handles have ended.
    Atomic<int> owed{0};
    Atomic<int> fibers{0};
    Atomic<std::size_t> handles{1};
    Ending ending;
    Cqs waiters;
  };

  virtual void drop_all() noexcept = 0;
  virtual std::uint64_t pops() const noexcept = 0;

  bool release_to_oldest() noexcept;
  void announce_to_pollers_too() noexcept;

  Side& side(Role role) noexcept { return sides_[static_cast<int>(role)]; }
  const Side& side(Role role) const noexcept { return sides_[static_cast<int>(role)]; }

  const Flavour flavour_;
  Atomic<bool> polled_{false};
  const std::size_t capacity_;
  Side sides_[2];
  Cqs watchers_;
  Cqs pollers_;

  alignas(kCacheLine) Atomic<std::uint64_t> admitted_{0};
  Atomic<std::uint64_t> known_released_{0};
  Atomic<std::uint64_t> dropped_{0};
  KeepAway senders_away_;

  alignas(kCacheLine) Atomic<std::uint64_t> released_{0};
  Atomic<std::uint64_t> counts_{0};  // Senders in the low half, receivers in the high.
  Atomic<std::uint64_t> taken_[2];   // By the side that it would have made ready.
  KeepAway receivers_away_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_HUB_H_

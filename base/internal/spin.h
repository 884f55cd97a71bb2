// The one way to wait awake. A loop looks, and pauses before it looks again:
//
//   for (SpinWait spin("a lock"); !try_lock();) spin.pause();
//
// Pauses are first spin hints, then yields and then naps, as far as the policy goes. So the party
// that is waited for gets to run, even if it is a fiber of this thread or a task that its pool has
// no worker for.
//
// It does not run deferred jobs: one that joined a line behind its caller would wait for ever.

#ifndef PARLEY_BASE_INTERNAL_SPIN_H_
#define PARLEY_BASE_INTERNAL_SPIN_H_

#include <algorithm>
#include <atomic>
#include <bit>
#include <chrono>
#include <climits>
#include <cstdint>
#include <type_traits>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"

namespace parley::internal {

// What allow_spinning() sets. Every spin that has a time limit obeys it. Relaxed: it guards no
// data.
PARLEY_SHARED inline constinit std::atomic<bool> spin_switch = true;
inline bool may_spin() noexcept { return spin_switch.load(std::memory_order_relaxed); }

struct SpinPolicy {
  // The hints in a pause. They double from the first number to the second.
  unsigned first_gap = 1;
  unsigned last_gap = 1;

  // After so many hints it rests.
  unsigned hints = UINT_MAX;

  // If not 0, a rest reads the clock and then the hints start again, until this much has passed.
  // Otherwise every later pause is a rest.
  unsigned microseconds = 0;

  // How many rests yield. Without a time limit, the later ones nap.
  unsigned yields = 0;
};

inline constexpr std::chrono::microseconds kFirstNap{32};
inline constexpr std::chrono::microseconds kLongestNap{1024};

// Not in line, so that the loops of lock-free calls stay small.
PARLEY_NOINLINE inline void spin_hints(unsigned count) noexcept {
  for (; count > 0; --count) spin_hint();
}

template <SpinPolicy Policy>
class Spin {
 public:
  Spin() = default;

  // `what` is for deadlock reports.
  explicit Spin(const char* what) noexcept : what_(what) {}

  // Returns false once the time is up.
  bool pause() noexcept {
    if constexpr (kModel) {
      if (kEndless) spin_hint();
      return Policy.microseconds == 0;
    }
    if (Policy.microseconds != 0 && !may_spin()) return false;
    if (hints_ >= Policy.hints) return rest();
    spin_hints(gap_);
    if (Policy.hints != UINT_MAX) hints_ += gap_;
    gap_ = (std::min)(2 * gap_, Policy.last_gap);
    return true;
  }

  // For a turn in a line, where `sign` changes as the line moves. Whoever naps through its turn
  // holds up the rest until they nap too, and such a line never recovers. So nobody naps while it
  // moves.
  template <typename T>
  void pause_in_line(const Atomic<T>& sign) noexcept {
    if (!kModel && is_resting()) {
      const std::uintptr_t seen = word(sign.load(std::memory_order_relaxed));  // Only a hint.
      if (std::exchange(sign_, seen) != seen) rests_ = 0;
    }
    pause();
  }

  // Whether the next pause is a rest.
  bool is_resting() const noexcept { return hints_ >= Policy.hints; }

 private:
  static constexpr bool kEndless = Policy.hints != UINT_MAX && Policy.microseconds == 0;
  static constexpr unsigned kDoublings = std::bit_width<unsigned>(kLongestNap / kFirstNap) - 1;

  template <typename T>
  static std::uintptr_t word(T value) noexcept {
    if constexpr (std::is_pointer_v<T>) {
      return std::bit_cast<std::uintptr_t>(value);
    } else {
      return static_cast<std::uintptr_t>(value);
    }
  }

  bool rest() noexcept {
    if constexpr (!kEndless) {
      const Deadline time = now();
      end_ = (std::min)(end_, time + std::chrono::microseconds(Policy.microseconds));
      if (time >= end_) return false;
      hints_ = 0;
    }
    if (rests_ < Policy.yields) {
      give_way();
    } else if (kEndless) {
      nap(kFirstNap * (1U << (rests_ - Policy.yields)), what_);
    }
    if (rests_ < Policy.yields + kDoublings) ++rests_;
    return true;
  }

  const char* what_ = "";
  unsigned gap_ = Policy.first_gap;
  unsigned hints_ = 0;
  unsigned rests_ = 0;
  Deadline end_ = kNever;
  std::uintptr_t sign_ = 0;
};

// For the loser of a compare-exchange. Keeping away lets the winner do many operations with the
// cache line to itself, which is faster for both than passing it back and forth.
using Backoff = Spin<SpinPolicy{.first_gap = 128, .last_gap = 1024}>;

// For an event that nobody else can take away. The yields outlast another waiter's first naps.
using SpinWait = Spin<SpinPolicy{.hints = 128, .yields = 1024}>;

// For a race that the quickest wins. Each look takes the cache line from the last winner, so the
// looks get rarer.
using RaceWait = Spin<SpinPolicy{.first_gap = 64, .last_gap = 512, .hints = 960, .yields = 1024}>;

// For a worker with nothing to do: long enough to span the gap between two loops, and several times
// what it costs to wake it. It yields often, in case threads outnumber cores.
using Patience = Spin<SpinPolicy{
    .first_gap = 4, .last_gap = 4, .hints = 128, .microseconds = 100, .yields = 1024}>;

// Polls until `done` or for so long. Returns `done`'s last answer.
template <unsigned Microseconds, typename Done>
bool spin_for(Done done) {
  for (Spin<SpinPolicy{.hints = 4, .microseconds = Microseconds}> spin; !done();) {
    if (!spin.pause()) return false;
  }
  return true;
}

template <unsigned Microseconds>
void spin_for() noexcept {
  spin_for<Microseconds>([] { return false; });
}

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_SPIN_H_

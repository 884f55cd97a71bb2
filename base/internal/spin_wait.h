// For a loop that waits for another thread with no way to be woken. It polls, then yields, then
// naps, so the thread that it waits for gets to run even if that is a fiber of this thread or a
// task that its pool has no worker for.
//
// It does not run deferred jobs: one that joined a line behind its caller would wait for ever.

#ifndef PARLEY_BASE_INTERNAL_SPIN_WAIT_H_
#define PARLEY_BASE_INTERNAL_SPIN_WAIT_H_

#include <algorithm>
#include <bit>
#include <chrono>
#include <cstdint>
#include <type_traits>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"

namespace parley::internal {

class SpinWait {
 public:
  static constexpr std::chrono::microseconds kFirstNap{32};
  static constexpr std::chrono::microseconds kLongestNap{1024};

  explicit SpinWait(const char* what) noexcept : what_(what) {}

  // For an event that nobody else can take away.
  void pause() noexcept {
    if (kModel || polls_ < kPolls) {
      ++polls_;
      spin_hint();
    } else {
      rest();
    }
  }

  // For a turn in a line, where `sign` changes as the line moves. Whoever naps through its turn
  // holds up the rest until they nap too, and such a line never recovers. So nobody naps while it
  // moves.
  template <typename T>
  void pause_in_line(const Atomic<T>& sign) noexcept {
    if (!kModel && polls_ >= kPolls) {
      const std::uintptr_t seen = word(sign.load(std::memory_order_relaxed));  // Only a hint.
      if (std::exchange(sign_, seen) != seen) {
        yields_ = 0;
        nap_ = kFirstNap;
      }
    }
    pause();
  }

  // For a race that the quickest wins. Each look takes the cache line from the last winner, so the
  // looks get rarer.
  void back_off() noexcept {
    if (kModel) return spin_hint();
    if (polls_ >= kPollsInBackOff) return rest();
    const unsigned gap = polls_ + kFirstGap;
    for (unsigned i = 0; i < gap; ++i) spin_hint();
    polls_ += gap;
  }

 private:
  static constexpr unsigned kPolls = 128;
  static constexpr unsigned kFirstGap = 64;
  static constexpr unsigned kPollsInBackOff = 960;
  static constexpr unsigned kYields = 1024;  // They outlast another waiter's first naps.

  template <typename T>
  static std::uintptr_t word(T value) noexcept {
    if constexpr (std::is_pointer_v<T>) {
      return std::bit_cast<std::uintptr_t>(value);
    } else {
      return static_cast<std::uintptr_t>(value);
    }
  }

  void rest() noexcept {
    if (yields_ < kYields) {
      ++yields_;
      give_way();
    } else {
      nap(nap_, what_);
      nap_ = std::min(2 * nap_, kLongestNap);
    }
  }

  const char* what_;
  unsigned polls_ = 0;
  unsigned yields_ = 0;
  std::chrono::microseconds nap_ = kFirstNap;
  std::uintptr_t sign_ = 0;
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_SPIN_WAIT_H_

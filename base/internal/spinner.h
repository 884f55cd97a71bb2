// Decides whether to wait awake at all, from how that has gone before.

#ifndef PARLEY_BASE_INTERNAL_SPINNER_H_
#define PARLEY_BASE_INTERNAL_SPINNER_H_

#include <cstddef>
#include <cstdint>
#include <stop_token>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"
#include "parley/base/internal/spin.h"

namespace parley::internal {

// How a thread waits before it goes to sleep; there is one for each. Sleeping costs microseconds on
// both sides, so it pays to wait awake for a peer that is about to answer, and for no other.
//
//   The peer runs on another core: poll.
//   The peer shares this core:     yield to it. That also keeps both runnable, which is what makes
//                                  the kernel move one of them to an idle core.
//   The peer is idle, or threads outnumber cores: sleep at once.
//
// The third case shows as a failure of the other two. Each failure skips them for exponentially
// more waits, and each success undoes a little of that.
class Spinner {
 public:
  // Returns whether `source` became ready.
  bool spin(Readiness& source, Deadline deadline, const std::stop_token& stop) noexcept;

  void note_woken_from(int cpu) noexcept { shares_core_ = cpu >= 0 && cpu == current_cpu(); }

 private:
  void reward() noexcept;
  void penalize() noexcept;

  unsigned penalty_ = 0;
  unsigned waits_to_skip_ = 0;
  unsigned yields_ = 0;
  bool shares_core_ = false;
};

// A thread that polls the cache line that a fast peer is working in takes it away after every
// message, which slows both tenfold. This stays away for a moment instead, for as long as that
// brings a batch. In ping-pong it does not, and is then tried only now and again.
class KeepAway {
 public:
  static constexpr std::size_t kWorthIt = 8;

  // For a caller that is about to wait. `backlog` says how many operations it could now do.
  template <typename Backlog>
  void consider(Backlog backlog) {
    if (kModel || per_thread<StackState>().parker != nullptr) return;
    // Relaxed: threads that share this may lose counts.
    const std::uint16_t waits = waits_to_skip_.load(std::memory_order_relaxed);
    if (waits > 0) return waits_to_skip_.store(waits - 1, std::memory_order_relaxed);
    spin_for<kMicroseconds>();
    if (backlog() < kWorthIt) waits_to_skip_.store(kWaitsBetweenTries, std::memory_order_relaxed);
  }

 private:
  static constexpr unsigned kMicroseconds = 4;
  static constexpr std::uint16_t kWaitsBetweenTries = 255;

  Atomic<std::uint16_t> waits_to_skip_{kWaitsBetweenTries};
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_SPINNER_H_

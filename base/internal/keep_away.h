// A thread that polls the cache line that a fast peer is working in takes it away after every
// message, which slows both tenfold. This stays away for a moment instead, for as long as that
// brings a batch. In ping-pong it does not, and is then tried only now and again.

#ifndef PARLEY_BASE_INTERNAL_KEEP_AWAY_H_
#define PARLEY_BASE_INTERNAL_KEEP_AWAY_H_

#include <chrono>
#include <cstddef>
#include <cstdint>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"

namespace parley::internal {

class KeepAway {
 public:
  static constexpr std::size_t kWorthIt = 8;

  // For a caller that is about to wait. `backlog` says how many operations it could now do.
  template <typename Backlog>
  void consider(Backlog backlog) {
    if (kModel || per_thread<InstalledParker>().parker != nullptr) return;
    // Relaxed: threads that share this may lose counts.
    const std::uint16_t waits = waits_to_skip_.load(std::memory_order_relaxed);
    if (waits > 0) return waits_to_skip_.store(waits - 1, std::memory_order_relaxed);
    for (const Deadline end = now() + kTime; now() < end;) spin_hint();
    if (backlog() < kWorthIt) waits_to_skip_.store(kWaitsBetweenTries, std::memory_order_relaxed);
  }

 private:
  static constexpr std::chrono::microseconds kTime{4};
  static constexpr std::uint16_t kWaitsBetweenTries = 255;

  Atomic<std::uint16_t> waits_to_skip_{kWaitsBetweenTries};
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_KEEP_AWAY_H_

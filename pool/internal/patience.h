// How long a worker with nothing to do stays awake: long enough to span the gap between two loops,
// and several times what it costs to wake it. It yields often, in case threads outnumber cores.

#ifndef PARLEY_POOL_INTERNAL_PATIENCE_H_
#define PARLEY_POOL_INTERNAL_PATIENCE_H_

#include <algorithm>
#include <chrono>

#include "parley/base/internal/atomics.h"

namespace parley::internal::pooling {

class Patience {
 public:
  // Pauses for a moment. Returns false if it is time to sleep instead.
  bool pause() noexcept {
    if (kModel) return false;
    for (int i = 0; i < kHintsPerPause; ++i) spin_hint();
    if (++pauses_ % kPausesPerYield != 0) return true;
    const Deadline time = now();
    end_ = std::min(end_, time + kTime);
    if (time >= end_) return false;
    yield_thread();
    return true;
  }

 private:
  static constexpr int kHintsPerPause = 4;
  static constexpr unsigned kPausesPerYield = 32;
  static constexpr std::chrono::microseconds kTime{100};

  unsigned pauses_ = 0;
  Deadline end_ = kNever;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_PATIENCE_H_

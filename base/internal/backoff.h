#ifndef PARLEY_BASE_INTERNAL_BACKOFF_H_
#define PARLEY_BASE_INTERNAL_BACKOFF_H_

#include "parley/base/internal/atomics.h"

namespace parley::internal {

// For the loser of a compare-exchange. Keeping away lets the winner do many operations with the
// cache line to itself, which is faster for both than passing it back and forth.
class Backoff {
 public:
  [[gnu::noinline]] void pause() noexcept {
    if (kModel) return;
    for (unsigned i = 0; i < spins_; ++i) spin_hint();
    if (spins_ < kMostSpins) spins_ *= 2;
  }

 private:
  static constexpr unsigned kMostSpins = 1024;

  unsigned spins_ = 128;
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_BACKOFF_H_

#ifndef PARLEY_BASE_INTERNAL_DICE_H_
#define PARLEY_BASE_INTERNAL_DICE_H_

#include <cstddef>
#include <cstdint>

#include "parley/base/internal/atomics.h"

namespace parley::internal {

// Knuth's linear congruential generator, of which only the high bits are used.
struct Dice {
  std::size_t below(std::size_t count) noexcept {
    if (state == 0 && !kModel) state = static_cast<std::uint64_t>(now().time_since_epoch().count());
    state = state * 6364136223846793005U + 1442695040888963407U;
    return static_cast<std::size_t>((state >> 32) * count >> 32);
  }

  std::uint64_t state = 0;
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_DICE_H_

#ifndef PARLEY_MEMORY_INTERNAL_STRIPES_H_
#define PARLEY_MEMORY_INTERNAL_STRIPES_H_

#include "parley/base/internal/atomics.h"

namespace parley::internal {

// 1 for the first thread that asks, 2 for the next, and so on.
inline unsigned thread_number() noexcept {
  struct Mine {
    unsigned number = 0;
  };
  struct Issued {
    void free_for_the_model() {}
    Atomic<unsigned> count{0};
  };
  unsigned& number = per_thread<Mine>().number;
  if (number == 0) [[unlikely]] {
    // Relaxed: it hands over no data.
    number = per_process<Issued>().count.fetch_add(1, std::memory_order_relaxed) + 1;
  }
  return number;
}

// What every writer of a structure changes is kept so many times, each on its own cache line.
inline constexpr unsigned kStripes = kModel ? 2 : 8;

inline unsigned stripe_of_this_thread() noexcept { return thread_number() % kStripes; }

}  // namespace parley::internal

#endif  // PARLEY_MEMORY_INTERNAL_STRIPES_H_

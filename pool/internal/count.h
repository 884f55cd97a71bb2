// A RefCount that nobody can wait on, in a quarter of the space. A task has two.

#ifndef PARLEY_POOL_INTERNAL_COUNT_H_
#define PARLEY_POOL_INTERNAL_COUNT_H_

#include <cstdint>

#include "parley/base/internal/atomics.h"

namespace parley::internal::pooling {

class Count {
 public:
  Count() = default;
  explicit Count(std::uint32_t count) noexcept : count_(count) {}

  // Relaxed: it hands over no data.
  void add() noexcept {
    if (count_.fetch_add(1, std::memory_order_relaxed) >= kMost) die("a future has 2^31 copies");
  }

  // Returns true for the last one. Release pairs with that, and with is_sole().
  bool drop() noexcept { return count_.fetch_sub(1, std::memory_order_acq_rel) == 1; }
  bool is_sole() const noexcept { return count_.load(std::memory_order_acquire) == 1; }

 private:
  static constexpr std::uint32_t kMost = std::uint32_t{1} << 31;

  Atomic<std::uint32_t> count_{1};
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_COUNT_H_

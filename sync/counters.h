// Counters that any number of threads can share. For a plain count, std::atomic serves as well.
//
//   parley::BoundedCounter next(workers.size());
//   workers[next.increment()].post(job);  // round robin
//
// Roles: any thread may call anything. A change returns the value that it replaced.
// Ordering: every call is linearizable and seq_cst.
// Progress: lock-free; value(), and all of IncDecCounter, wait-free where fetch-and-add is.

#ifndef PARLEY_SYNC_COUNTERS_H_
#define PARLEY_SYNC_COUNTERS_H_

#include <algorithm>
#include <concepts>
#include <cstdint>
#include <limits>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/spin.h"

namespace parley {

namespace internal {

// Replaces the value with next(value), and returns the old one.
template <std::invocable<std::uint64_t> Next>
std::uint64_t replace_with(Atomic<std::uint64_t>& value, Next next) noexcept {
  for (Backoff backoff;; backoff.pause()) {
    std::uint64_t seen = value.load(std::memory_order_relaxed);  // Only a guess.
    if (value.compare_exchange_strong(seen, next(seen))) return seen;
  }
}

}  // namespace internal

// It never goes down: it stops at the largest value instead of wrapping around.
class CasCounter {
 public:
  CasCounter() = default;
  CasCounter(const CasCounter&) = delete;
  CasCounter& operator=(const CasCounter&) = delete;

  std::uint64_t increment(std::uint64_t amount = 1) noexcept {
    return internal::replace_with(value_, [amount](std::uint64_t old) {
      return old + (std::min)(amount, (std::numeric_limits<std::uint64_t>::max)() - old);
    });
  }

  std::uint64_t value() const noexcept { return value_.load(); }

 private:
  internal::Atomic<std::uint64_t> value_{0};
};

// It counts 0, 1, ..., bound - 1, and then starts again.
class BoundedCounter {
 public:
  // Ends the program if `bound` is zero.
  explicit BoundedCounter(std::uint64_t bound) noexcept : bound_(bound) {
    if (bound == 0) internal::die("BoundedCounter: the bound must be at least 1");
  }
  BoundedCounter(const BoundedCounter&) = delete;
  BoundedCounter& operator=(const BoundedCounter&) = delete;

  std::uint64_t increment() noexcept {
    return internal::replace_with(
        value_, [this](std::uint64_t old) { return old + 1 == bound_ ? 0 : old + 1; });
  }

  std::uint64_t value() const noexcept { return value_.load(); }

 private:
  internal::Atomic<std::uint64_t> value_{0};
  const std::uint64_t bound_;
};

// It goes both ways, also below zero, and wraps around at the ends of its range.
class IncDecCounter {
 public:
  IncDecCounter() = default;
  IncDecCounter(const IncDecCounter&) = delete;
  IncDecCounter& operator=(const IncDecCounter&) = delete;

  std::int64_t increment(std::int64_t amount = 1) noexcept { return value_.fetch_add(amount); }
  std::int64_t decrement(std::int64_t amount = 1) noexcept { return value_.fetch_sub(amount); }

  std::int64_t value() const noexcept { return value_.load(); }

 private:
  internal::Atomic<std::int64_t> value_{0};
};

}  // namespace parley

#endif  // PARLEY_SYNC_COUNTERS_H_

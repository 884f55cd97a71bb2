// One parallel loop over the offsets [0, count), with the body's type hidden.
//
// With a given chunk size, the range is halved until each part is one chunk. Otherwise a part is
// halved only when its worker has no fork left for thieves to take: the lazy binary splitting of
// Tzannes, Caragea, Barua and Vishkin.

#ifndef PARLEY_POOL_INTERNAL_LOOP_H_
#define PARLEY_POOL_INTERNAL_LOOP_H_

#include <cstdint>
#include <exception>
#include <stop_token>

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"

namespace parley::internal::pooling {

class Scheduler;

class Loop {
 public:
  using Offset = std::uint64_t;

  // Takes adjacent offsets in order. Unless it overrides split(), all threads share one.
  class Body {
   public:
    virtual void chunk(Loop& loop, Offset begin, Offset end) = 0;
    virtual void split(Loop& loop, Offset begin, Offset middle, Offset end) {
      loop.fork(*this, *this, begin, middle, end);
    }

   protected:
    ~Body() = default;
  };

  Loop(Scheduler* scheduler, std::int64_t chunk, const std::stop_token& stop) noexcept
      : scheduler_(scheduler), asked_chunk_(chunk), stop_(stop) {}

  // Returns the first failure, or rethrows it.
  absl::Status run(Body& body, bool reversed, Offset count);

  // For bodies.
  void fork(Body& left, Body& right, Offset begin, Offset middle, Offset end);
  void fail(const absl::Status& status) noexcept;
  void skip_from(Offset offset) noexcept;

  // Offsets from here on need not be visited. Relaxed: the joins order its last value.
  Offset limit() const noexcept { return limit_.load(std::memory_order_relaxed); }

 private:
  void cover(Body& body, Offset begin, Offset end);
  void divide(Body& body, Offset begin, Offset end);
  bool is_worth_cutting(Offset size) const noexcept;
  bool should_run(Offset begin) noexcept;
  bool is_first_failure() noexcept;

  Scheduler* const scheduler_;
  const std::int64_t asked_chunk_;
  const std::stop_token& stop_;
  Offset chunk_ = 1;
  Deadline long_from_ = kNever;
  Atomic<Offset> limit_{0};
  Atomic<bool> failed_{false};
  absl::Status status_;
  std::exception_ptr exception_;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_LOOP_H_

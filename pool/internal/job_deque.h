// One worker's jobs, oldest first: a public part, which is a Chase-Lev deque, and then a private
// part, which is a plain list that only the owner touches.

#ifndef PARLEY_POOL_INTERNAL_JOB_DEQUE_H_
#define PARLEY_POOL_INTERNAL_JOB_DEQUE_H_

#include <cstddef>
#include <memory>
#include <optional>
#include <utility>

#include "parley/pool/internal/job.h"
#include "parley/queues/internal/chase_lev.h"

namespace parley::internal::pooling {

class JobDeque {
 public:
  JobDeque() : public_(std::make_unique<DequeCell[]>(kFirstCapacity), kFirstCapacity) {}

  // For the owner. A pop gives the newest job, or null.

  // Only while the private part is empty. Throws if it cannot grow.
  PARLEY_ALWAYS_INLINE void push_public(Job* job) { public_.try_push(job); }
  PARLEY_ALWAYS_INLINE bool drop_public() noexcept { return public_.try_pop().has_value(); }

  bool has_private() const noexcept { return newest_ != nullptr; }
  void push_private(Job* job) noexcept { job->link = std::exchange(newest_, job); }
  Job* pop_private() noexcept {
    return newest_ != nullptr ? std::exchange(newest_, newest_->link) : nullptr;
  }
  PARLEY_ALWAYS_INLINE Job* pop() noexcept {
    return has_private() ? pop_private() : public_.try_pop().value_or(nullptr);
  }

  // These move private jobs to the public part, as many as there is memory for.
  void publish_all() noexcept { publish(newest_); }
  void publish_older_half() noexcept;

  // Returns how many jobs are left, all private.
  std::size_t discard_spent() noexcept;

  // For anyone. A steal gives the oldest public job, or null.

  bool has_public() const noexcept { return !public_.empty(); }
  Job* steal() noexcept;
  Job* steal_until_done(const Fork& fork) noexcept;

 private:
  static constexpr std::size_t kFirstCapacity = kModel ? 2 : 256;

  void publish(Job*& list) noexcept;

  Job* newest_ = nullptr;
  ChaseLev<Job*, /*Bounded=*/false> public_;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_JOB_DEQUE_H_

// Deques for work stealing (Chase and Lev's). The owner uses one end as a stack, and thieves take
// the oldest values from the other.
//
//   auto [owner, thief] = parley::WorkStealingDeque<Task>::create();
//   owner.push(std::move(task));
//   std::optional<Task> newest = owner.try_pop();
//   std::optional<Task> oldest = thief.try_steal();  // from any thread
//
// Roles: the Owner is move-only, and has the calls of element.h. A Thief is copyable.
// Progress: lock-free. Every call is linearizable, so a pop or a steal that fails saw it empty.
// After thousands of pops with no steal the owner stops using fences, and the next steal pays for
// that with one membarrier(2). Memory: 8 bytes a cell, and a node for a value that is not a trivial
// one of up to 8 bytes. The growable deque doubles. Above 4,096 cells, its owner's calls shrink it
// again once it is three quarters empty.

#ifndef PARLEY_QUEUES_WORK_STEALING_DEQUE_H_
#define PARLEY_QUEUES_WORK_STEALING_DEQUE_H_

#include <bit>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/queues/element.h"
#include "parley/queues/internal/capacity.h"
#include "parley/queues/internal/chase_lev.h"
#include "parley/queues/internal/handles.h"
#include "parley/queues/internal/unopened.h"

namespace parley {
namespace internal {

template <typename Core>
class DequeOwner : public Producer<Core, Threads::kOne> {
 public:
  using Producer<Core, Threads::kOne>::Producer;

  [[nodiscard]] std::optional<typename Core::Value> try_pop() noexcept {
    return this->core().try_pop();
  }

 private:
  PARLEY_EXPLAIN_UNOPENED(DequeOwner);
};

template <typename Core>
inline constexpr bool kIsFirstEnd<DequeOwner<Core>> = true;

template <typename Core>
class DequeThief : public Handle<Core, Threads::kMany> {
 public:
  using Handle<Core, Threads::kMany>::Handle;

  [[nodiscard]] std::optional<typename Core::Value> try_steal() noexcept {
    return this->core().try_steal();
  }
  [[nodiscard]] bool empty() const noexcept { return this->core().empty(); }
};

}  // namespace internal

template <Storable T>
class WorkStealingDeque {
  using Core = internal::ChaseLev<T, false>;

 public:
  using Owner = internal::DequeOwner<Core>;
  using Thief = internal::DequeThief<Core>;

  WorkStealingDeque() = delete;

  [[nodiscard]] static std::pair<Owner, Thief> create() {
    constexpr std::size_t kCells = internal::kModel ? 1 : 8;
    return internal::make_handles<Owner, Thief>(
        std::make_shared<Core>(std::make_unique<internal::DequeCell[]>(kCells), kCells));
  }
};

// try_push() is refused when it holds exactly capacity() values.
template <Storable T>
class BoundedWorkStealingDeque {
  using Core = internal::ChaseLev<T, true>;

 public:
  using Owner = internal::DequeOwner<Core>;
  using Thief = internal::DequeThief<Core>;

  BoundedWorkStealingDeque() = delete;

  static absl::StatusOr<std::pair<Owner, Thief>> create(std::size_t capacity) {
    // make_array() refuses a capacity too large to round up.
    const std::size_t spare = capacity < SIZE_MAX / 2 ? std::bit_ceil(capacity) - capacity : 0;
    auto cells = internal::make_array<internal::DequeCell>(capacity, spare);
    if (!cells.ok()) return cells.status();
    return internal::make_handles<Owner, Thief>(
        std::make_shared<Core>(*std::move(cells), capacity));
  }
};

}  // namespace parley

#endif  // PARLEY_QUEUES_WORK_STEALING_DEQUE_H_

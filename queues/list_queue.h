// First-in, first-out queues on a linked list (Michael and Scott's). Where there are no roles and
// no bound, MpmcQueue is faster.
//
//   auto [producer, consumer] = parley::MpscQueue<Event>::create();
//   std::jthread other([producer]() mutable { producer.push(Event()); });
//   std::optional<Event> event = consumer.try_pop();
//
// Roles: the calls are those of element.h. A handle for a single thread is move-only, and the other
// is copyable. Any handle has empty().
// Progress: lock-free. Every call is linearizable, empty() too.
// Memory: a node for each value, freed through hazard pointers.

#ifndef PARLEY_QUEUES_LIST_QUEUE_H_
#define PARLEY_QUEUES_LIST_QUEUE_H_

#include <cstddef>
#include <memory>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/queues/element.h"
#include "parley/queues/internal/capacity.h"
#include "parley/queues/internal/handles.h"
#include "parley/queues/internal/michael_scott.h"

namespace parley {
namespace internal {

template <typename T, bool Bounded>
using SharedList = MichaelScott<T, Threads::kMany, Threads::kMany, Bounded>;

template <typename T, Threads Producers, Threads Consumers>
class ListWithRoles {
  using Core = MichaelScott<T, Producers, Consumers>;

 public:
  using Producer = internal::Producer<Core, Producers>;
  using Consumer = internal::Consumer<Core, Consumers>;

  ListWithRoles() = delete;

  [[nodiscard]] static std::pair<Producer, Consumer> create() {
    return make_handles<Producer, Consumer>(std::make_shared<Core>());
  }
};

}  // namespace internal

// Any thread may push and pop.
template <Storable T>
class ListQueue : public internal::Container<internal::SharedList<T, false>> {
 public:
  ListQueue() : ListQueue::Container(std::in_place) {}
};

// The same, but try_push() is refused when it holds exactly capacity() values.
template <Storable T>
class BoundedQueue : public internal::Container<internal::SharedList<T, true>> {
 public:
  static absl::StatusOr<std::unique_ptr<BoundedQueue>> create(std::size_t capacity) {
    using Node = typename internal::SharedList<T, true>::Node;
    if (absl::Status status = internal::check_capacity(capacity, sizeof(Node)); !status.ok()) {
      return status;
    }
    return std::unique_ptr<BoundedQueue>(new BoundedQueue(capacity));
  }

 private:
  explicit BoundedQueue(std::size_t capacity) : BoundedQueue::Container(std::in_place, capacity) {}
};

// Each has the types Producer, with push(), and Consumer, with try_pop(). Its create() returns one
// of each.
template <Storable T>
using MpscQueue = internal::ListWithRoles<T, internal::Threads::kMany, internal::Threads::kOne>;
template <Storable T>
using SpmcQueue = internal::ListWithRoles<T, internal::Threads::kOne, internal::Threads::kMany>;

}  // namespace parley

#endif  // PARLEY_QUEUES_LIST_QUEUE_H_

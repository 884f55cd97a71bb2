// First-in, first-out queues made of two stacks. A push is a single compare-exchange, and producers
// and consumers meet only when the front stack runs out. That pop then takes time in proportion to
// what has been pushed since.
//
//   auto [producer, consumer] = parley::ClosableMpscQueue<Task>::create();
//   if (!producer.try_push(std::move(task))) { /* closed, and `task` is still here */ }
//   consumer.push_front(std::move(urgent));
//
// Roles: the calls are those of element.h, and the ones below.
// Progress: lock-free. Every call is linearizable.
// Memory: a node for each value.

#ifndef PARLEY_QUEUES_TWO_STACK_QUEUE_H_
#define PARLEY_QUEUES_TWO_STACK_QUEUE_H_

#include <concepts>
#include <memory>
#include <utility>

#include "parley/queues/element.h"
#include "parley/queues/internal/handles.h"
#include "parley/queues/internal/two_stacks.h"

namespace parley {

// Any thread may push and pop.
template <Storable T>
class TwoStackQueue : public internal::Container<internal::TwoStacks<T>> {
 public:
  TwoStackQueue() : TwoStackQueue::Container(std::in_place) {}
};

template <Storable T>
class ClosableMpscQueue {
  using Core = internal::ClosableTwoStacks<T>;
  using ProducerBase = internal::Producer<Core, internal::Threads::kMany>;
  using ConsumerBase = internal::Consumer<Core, internal::Threads::kOne>;

 public:
  // Copyable. try_push() is refused once the queue is closed.
  class Producer : public ProducerBase {
   public:
    using ProducerBase::ProducerBase;

    bool is_closed() const noexcept { return this->core().is_closed(); }
  };

  // Move-only.
  class Consumer : public ConsumerBase {
   public:
    using ConsumerBase::ConsumerBase;

    // The next pop gets this value, even if the queue is closed.
    void push_front(T&& value) { this->core().push_front(value); }
    void push_front(const T& value)
      requires std::copy_constructible<T>
    {
      push_front(T(value));
    }

    // What was pushed before can still be popped.
    void close() noexcept { this->core().close(); }
    bool is_closed() const noexcept { return this->core().is_closed(); }
  };

  ClosableMpscQueue() = delete;

  [[nodiscard]] static std::pair<Producer, Consumer> create() {
    return internal::make_handles<Producer, Consumer>(std::make_shared<Core>());
  }
};

}  // namespace parley

#endif  // PARLEY_QUEUES_TWO_STACK_QUEUE_H_

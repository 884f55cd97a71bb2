// An unbounded bag in which each producer has a queue of its own, so that producers never contend.
// One producer's values come out in order; there is no order between producers.
//
//   parley::QueueBag<Result> results;
//   std::jthread worker([producer = results.producer()]() mutable { producer.push(Result()); });
//   std::optional<Result> any = results.try_pop();
//
// Roles: a Producer is move-only and has push(). Any thread may call the bag's own functions.
// Values stay when their producer goes, and a producer may outlive the bag.
// Progress: lock-free. Every call is linearizable.
// Time: constant for producer(), amortised. Finding that it is empty reads every queue twice.
// Memory: a node for each value, and a queue for each producer that lives or has left values. Later
// calls free the other queues.

#ifndef PARLEY_QUEUES_QUEUE_BAG_H_
#define PARLEY_QUEUES_QUEUE_BAG_H_

#include <memory>
#include <optional>

#include "parley/queues/element.h"
#include "parley/queues/internal/bag_lanes.h"
#include "parley/queues/internal/handles.h"

namespace parley {

template <Storable T>
class QueueBag {
  using Lanes = internal::BagLanes<T>;
  using Queue = typename Lanes::Queue;

 public:
  using Producer = internal::Producer<Queue, internal::Threads::kOne>;

  QueueBag() = default;
  QueueBag(const QueueBag&) = delete;
  QueueBag& operator=(const QueueBag&) = delete;
  ~QueueBag() = default;

  [[nodiscard]] Producer producer() {
    const auto lane = lanes_->add();
    return Producer(std::shared_ptr<Queue>(
        &lane->queue, [lane, keep = lanes_](Queue* /*queue*/) { lane->abandon(); }));
  }

  [[nodiscard]] std::optional<T> try_pop() { return lanes_->try_pop(); }
  [[nodiscard]] bool empty() const { return lanes_->empty(); }

 private:
  const std::shared_ptr<Lanes> lanes_ = std::make_shared<Lanes>();
};

}  // namespace parley

#endif  // PARLEY_QUEUES_QUEUE_BAG_H_

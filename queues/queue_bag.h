// An unbounded bag in which each producer has a queue of its own, so that producers never contend.
// One producer's values come out in order; there is no order between producers.
//
//   parley::QueueBag<Result> results;
//   std::jthread worker([producer = results.producer()]() mutable { producer.push(Result()); });
//   std::optional<Result> any = results.try_pop();
//
// Roles: a Producer is move-only and has push(). Any thread may call the bag's own functions.
// Values stay when their producer goes, and a producer may outlive the bag. Progress: lock-free.
// Every call is linearizable. Finding that it is empty reads every queue twice. Memory: a node for
// each value, and a queue for each producer of the most that lived at once.

#ifndef PARLEY_QUEUES_QUEUE_BAG_H_
#define PARLEY_QUEUES_QUEUE_BAG_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <utility>

#include "parley/queues/element.h"
#include "parley/queues/internal/handles.h"
#include "parley/queues/internal/michael_scott.h"

namespace parley {

template <Storable T>
class QueueBag {
  using Queue = internal::MichaelScott<T, internal::Threads::kOne, internal::Threads::kMany>;

 public:
  using Producer = internal::Producer<Queue, internal::Threads::kOne>;

  QueueBag() = default;
  QueueBag(const QueueBag&) = delete;
  QueueBag& operator=(const QueueBag&) = delete;
  ~QueueBag() = default;

  [[nodiscard]] Producer producer() {
    Lane* lane = lanes_->take_lane();
    // Release pairs with take_lane(), and hands over the queue's tail.
    return Producer(std::shared_ptr<Queue>(&lane->queue, [lane, keep = lanes_](Queue* /*queue*/) {
      lane->taken.store(false, std::memory_order_release);
    }));
  }

  [[nodiscard]] std::optional<T> try_pop() {
    for (;;) {
      Lane* lane = lanes_->find_value();
      if (lane == nullptr) return std::nullopt;
      if (std::optional<T> value = lane->queue.try_pop()) {
        lanes_->take_turns(*lane);
        return value;
      }
    }
  }

  [[nodiscard]] bool empty() const { return lanes_->find_value() == nullptr; }

 private:
  struct Lane {
    Queue queue;
    internal::Atomic<bool> taken{true};
    internal::Plain<Lane*> next = nullptr;
  };

  // A list that only grows. A release of a pointer to a lane pairs with each acquire of one.
  class Lanes {
   public:
    Lanes() = default;
    ~Lanes() {
      // Relaxed: no other thread is using it.
      for (Lane* lane = first_.load(std::memory_order_relaxed); lane != nullptr;)
        delete std::exchange(lane, lane->next);
    }

    Lane* take_lane() {
      Lane* first = first_.load(std::memory_order_acquire);
      for (Lane* lane = first; lane != nullptr; lane = lane->next) {
        if (!lane->taken.exchange(true, std::memory_order_acquire)) return lane;
      }
      auto* lane = new Lane;
      do {
        lane->next = first;
      } while (!first_.compare_exchange_weak(first, lane, std::memory_order_release));
      return lane;
    }

    // Null only if there was a moment when every queue was empty: two passes that find the same
    // number of values pushed and popped.
    Lane* find_value() const {
      for (Lane* lane = start_.load(std::memory_order_acquire); lane != nullptr;
           lane = lane->next) {
        if (!lane->queue.empty()) return lane;
      }
      for (std::optional<std::uint64_t> last_total;;) {
        std::uint64_t total = 0;
        for (Lane* lane = first_.load(std::memory_order_acquire); lane != nullptr;
             lane = lane->next) {
          const std::optional<std::uint64_t> count = lane->queue.count_if_empty();
          if (!count.has_value()) return lane;
          total += *count;
        }
        if (std::exchange(last_total, total) == total) return nullptr;
      }
    }

    // So that a busy producer does not starve the others.
    void take_turns(const Lane& served) noexcept {
      start_.store(served.next, std::memory_order_release);
    }

   private:
    internal::Atomic<Lane*> first_{nullptr};
    internal::Atomic<Lane*> start_{nullptr};
  };

  const std::shared_ptr<Lanes> lanes_ = std::make_shared<Lanes>();
};

}  // namespace parley

#endif  // PARLEY_QUEUES_QUEUE_BAG_H_

// A first-in, first-out ring from one thread to another (Lamport's), for code that may neither
// allocate nor make a system call. Elsewhere make_queue() does more, and can sleep.
//
//   auto [producer, consumer] = parley::SpscRing<Sample>::create(1024).value();
//   if (!producer.try_push(sample)) { /* it holds exactly 1,024 */ }
//
// Roles: the calls are those of element.h. Both handles are move-only, and both have empty().
// Progress: wait-free. Every call is linearizable.
// Memory: capacity + 1 values, allocated at the start.

#ifndef PARLEY_QUEUES_SPSC_RING_H_
#define PARLEY_QUEUES_SPSC_RING_H_

#include <cstddef>
#include <memory>
#include <optional>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/queues/element.h"
#include "parley/queues/internal/capacity.h"
#include "parley/queues/internal/handles.h"
#include "parley/queues/internal/slot.h"

namespace parley {
namespace internal {

// One slot always stays free, so that equal indices mean empty. Each side remembers the other's
// index and reads it again only when that stops it. A release store of an index pairs with the
// other side's acquire load, and hands over the slot; a side reads its own index relaxed.
template <typename T>
class Ring {
 public:
  using Value = T;
  static constexpr bool kBounded = true;
  static constexpr bool kRefuses = true;
  static constexpr bool kAnyoneSeesEmpty = true;

  Ring(std::unique_ptr<Slot<T>[]> slots, std::size_t capacity)
      : slots_(std::move(slots)), capacity_(capacity) {}
  ~Ring() {
    while (try_pop().has_value()) continue;
  }

  std::size_t capacity() const noexcept { return capacity_; }

  bool try_push(T& value) noexcept {
    const std::size_t back = back_.load(std::memory_order_relaxed);
    if (after(back) == known_front_ && !has_moved(front_, known_front_)) return false;
    slots_[back].put(std::move(value));
    back_.store(after(back), std::memory_order_release);
    return true;
  }

  std::optional<T> try_pop() noexcept {
    const std::size_t front = front_.load(std::memory_order_relaxed);
    if (front == known_back_ && !has_moved(back_, known_back_)) return std::nullopt;
    return take(front);
  }

  // Relaxed: one of the two is the caller's own.
  bool empty() const noexcept {
    full_fence();  // As in has_moved().
    return front_.load(std::memory_order_relaxed) == back_.load(std::memory_order_relaxed);
  }

 private:
  // The fence pairs with the other side's, so that the ring is never found full and empty at once.
  static bool has_moved(const Atomic<std::size_t>& index, std::size_t& known) noexcept {
    for (bool fenced = false;; fenced = true) {
      const std::size_t now = index.load(std::memory_order_acquire);
      if (std::exchange(known, now) != now) return true;
      if (fenced) return false;
      full_fence();
    }
  }

  std::size_t after(std::size_t index) const noexcept { return index == capacity_ ? 0 : index + 1; }

  std::optional<T> take(std::size_t front) noexcept {
    std::optional<T> value = slots_[front].take();
    front_.store(after(front), std::memory_order_release);
    return value;
  }

  const std::unique_ptr<Slot<T>[]> slots_;
  const std::size_t capacity_;
  alignas(kCacheLine) Atomic<std::size_t> back_{0};
  std::size_t known_front_ = 0;
  alignas(kCacheLine) Atomic<std::size_t> front_{0};
  std::size_t known_back_ = 0;
};

}  // namespace internal

template <Storable T>
class SpscRing {
 public:
  using Producer = internal::Producer<internal::Ring<T>, internal::Threads::kOne>;
  using Consumer = internal::Consumer<internal::Ring<T>, internal::Threads::kOne>;

  SpscRing() = delete;

  static absl::StatusOr<std::pair<Producer, Consumer>> create(std::size_t capacity) {
    auto slots = internal::make_array<internal::Slot<T>>(capacity, /*spare=*/1);
    if (!slots.ok()) return slots.status();
    return internal::make_handles<Producer, Consumer>(
        std::make_shared<internal::Ring<T>>(*std::move(slots), capacity));
  }
};

}  // namespace parley

#endif  // PARLEY_QUEUES_SPSC_RING_H_

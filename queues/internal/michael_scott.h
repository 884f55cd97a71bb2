// Michael and Scott's queue: a list whose first node is spent. A push links a node after the last,
// and a pop moves the head on and takes the new head's value. A side that has one thread needs
// neither compare-exchange nor hazard pointers.
//
// With many producers the tail may lag by one node, and whoever notices moves it. It is never
// behind the head, so a retired node is out of reach from both.
//
// Nodes are numbered. In a bounded queue each also has the highest number that was known to fit, so
// that producers read the head only when that runs out.

#ifndef PARLEY_QUEUES_INTERNAL_MICHAEL_SCOTT_H_
#define PARLEY_QUEUES_INTERNAL_MICHAEL_SCOTT_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

#include "parley/base/internal/spin.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/memory/internal/pooled.h"
#include "parley/queues/internal/handles.h"
#include "parley/queues/internal/slot.h"

namespace parley::internal {

template <typename T, Threads Producers, Threads Consumers, bool Bounded = false>
class MichaelScott {
  static_assert(!Bounded || Producers == Threads::kMany);

 public:
  using Value = T;
  static constexpr bool kBounded = Bounded;
  static constexpr bool kRefuses = Bounded;
  static constexpr bool kAnyoneSeesEmpty = true;

  struct Node : Retirable, Pooled {
    Atomic<Node*> next{nullptr};
    Plain<std::uint64_t> number = 0;
    Plain<std::uint64_t> limit = 0;
    Slot<T> slot;
  };

  explicit MichaelScott(std::size_t capacity = 0) : MichaelScott(new Node, capacity) {}

  // Relaxed, in both: no other thread is using it.
  ~MichaelScott() {
    clear();
    delete head_.load(std::memory_order_relaxed);
  }
  void clear() noexcept {
    Node* node = head_.load(std::memory_order_relaxed);
    while (Node* next = node->next.load(std::memory_order_relaxed)) {
      delete std::exchange(node, next);
      node->slot.destroy();
    }
    head_.store(node, std::memory_order_relaxed);
    tail_.store(node, std::memory_order_relaxed);
  }

  std::size_t capacity() const noexcept { return capacity_; }

  bool try_push(T& value)
    requires(Producers == Threads::kOne)
  {
    auto* node = new Node;
    node->slot.put(std::move(value));
    // Relaxed: the tail is this thread's. Release pairs with whoever loads `next`.
    Node* last = tail_.load(std::memory_order_relaxed);
    node->number = last->number + 1;
    tail_.store(node, std::memory_order_relaxed);
    last->next.store(node, std::memory_order_release);
    return true;
  }

  bool try_push(T& value)
    requires(Producers == Threads::kMany)
  {
    HazardPointer hazard = make_hazard_pointer();
    HazardPointer head_hazard = Bounded ? make_hazard_pointer() : HazardPointer();
    auto* node = new Node;
    node->slot.put(std::move(value));
    for (Backoff backoff;; backoff.pause()) {
      Node* last = hazard.protect(tail_);
      node->number = last->number + 1;
      if constexpr (Bounded) {
        std::uint64_t limit = last->limit;
        if (limit < node->number) limit = head_hazard.protect(head_)->number + capacity_;
        if (limit < node->number) break;
        node->limit = limit;
      }
      // Release publishes the node. On failure, acquire gets the one that move_tail() passes on.
      Node* next = nullptr;
      const bool linked = last->next.compare_exchange_strong(next, node, std::memory_order_acq_rel);
      move_tail(last, linked ? node : next);
      if (linked) return true;
    }
    node->slot.give_back(value);
    delete node;
    return false;
  }

  std::optional<T> try_pop() {
    constexpr bool kAlone = Consumers == Threads::kOne;
    HazardPointer first_hazard = kAlone ? HazardPointer() : make_hazard_pointer();
    HazardPointer next_hazard = kAlone ? HazardPointer() : make_hazard_pointer();
    for (Backoff backoff;; backoff.pause()) {
      // Relaxed: the head is this thread's. Acquire pairs with try_push().
      Node* first = kAlone ? head_.load(std::memory_order_relaxed) : first_hazard.protect(head_);
      Node* next = first->next.load(std::memory_order_acquire);
      if (next == nullptr) return std::nullopt;
      // Relaxed: the fence before any reclaiming orders it.
      if (Producers == Threads::kMany && tail_.load(std::memory_order_relaxed) == first) {
        move_tail(first, next);
      }
      // Release, in both, pairs with whoever protects the head.
      if constexpr (kAlone) {
        head_.store(next, std::memory_order_release);
      } else {
        next_hazard.reset_protection(next);  // The exchange shows that it was not retired.
        Node* seen = first;
        if (!head_.compare_exchange_strong(seen, next, std::memory_order_release)) continue;
      }
      std::optional<T> value = next->slot.take();
      retire_node(first);
      return value;
    }
  }

  // How many values have ever been pushed, if all of them have been popped. If the head is out of
  // date it has a successor, and the push of that fell within this call.
  std::optional<std::uint64_t> count_if_empty() const {
    HazardPointer hazard = make_hazard_pointer();
    const Node* first = hazard.protect(head_);
    // Relaxed: nothing is read through it.
    if (first->next.load(std::memory_order_relaxed) != nullptr) return std::nullopt;
    return first->number;
  }

  bool empty() const { return count_if_empty().has_value(); }

 private:
  MichaelScott(Node* spent, std::size_t capacity)
      : head_(spent), tail_(spent), capacity_(capacity) {}

  // Release pairs with whoever protects the tail.
  void move_tail(Node* from, Node* to) noexcept {
    tail_.compare_exchange_strong(from, to, std::memory_order_release);
  }

  alignas(kCacheLine) Atomic<Node*> head_;
  alignas(kCacheLine) Atomic<Node*> tail_;
  const std::size_t capacity_;
};

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_MICHAEL_SCOTT_H_

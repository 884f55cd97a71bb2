// Queues made of two stacks: producers push on the back one, and a consumer that finds the front
// one empty reverses the back one into it.

#ifndef PARLEY_QUEUES_INTERNAL_TWO_STACKS_H_
#define PARLEY_QUEUES_INTERNAL_TWO_STACKS_H_

#include <optional>
#include <utility>

#include "parley/base/internal/spin.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/memory/internal/pooled.h"
#include "parley/queues/internal/slot.h"
#include "parley/queues/internal/treiber.h"

namespace parley::internal {

// For many consumers, after Vesa Karvonen's queue in Picos. That one copies the back stack to
// reverse it; this one gives each node a second link, as Ladan-Mozes and Shavit do. The order of
// nodes never changes, so any number of consumers can write the same links at once.
//
// `front_` is the node popped last, and the back stack runs down to it. No node above it is retired
// before it moves, which is how a reversal knows that its hazard pointers came in time.
template <typename T>
class TwoStacks {
 public:
  using Value = T;
  static constexpr bool kBounded = false;
  static constexpr bool kRefuses = false;

  TwoStacks() : TwoStacks(new Node) {}

  ~TwoStacks() {
    // Relaxed: no other thread is using it.
    const Node* front = front_.load(std::memory_order_relaxed);
    for (Node* node = back_.load(std::memory_order_relaxed); node != front;) {
      node->slot.destroy();
      delete std::exchange(node, node->below);
    }
    delete front;
  }

  bool try_push(T& value) {
    auto* node = new Node;
    node->slot.put(std::move(value));
    for (Backoff backoff;; backoff.pause()) {
      // Nothing is read through the old top. Release pairs with try_pop().
      Node* top = back_.load(std::memory_order_relaxed);
      node->below = top;
      if (back_.compare_exchange_strong(top, node, std::memory_order_release)) return true;
    }
  }

  std::optional<T> try_pop() {
    HazardPointer front_hazard = make_hazard_pointer();
    HazardPointer hazard = make_hazard_pointer();
    for (Backoff backoff;;) {
      Node* front = front_hazard.protect(front_);
      // Acquire pairs with reverse(), and with try_push().
      Node* next = front->above.load(std::memory_order_acquire);
      if (next == nullptr) {
        Node* top = back_.load(std::memory_order_acquire);
        if (top == front) return std::nullopt;
        reverse(top, front, hazard);
        continue;
      }
      hazard.reset_protection(next);  // The exchange shows that it was not retired.
      // Release pairs with whoever protects the front.
      if (Node* seen = front;
          front_.compare_exchange_strong(seen, next, std::memory_order_release)) {
        std::optional<T> value = next->slot.take();
        retire_node(front);
        return value;
      }
      backoff.pause();
    }
  }

  bool empty() const {
    HazardPointer hazard = make_hazard_pointer();
    const Node* front = hazard.protect(front_);
    // Relaxed: nothing is read through it.
    return back_.load(std::memory_order_relaxed) == front;
  }

 private:
  struct Node : Retirable, Pooled {
    Plain<Node*> below = nullptr;
    Atomic<Node*> above{nullptr};
    Slot<T> slot;
  };

  explicit TwoStacks(Node* spent) : front_(spent), back_(spent) {}

  // Gives up if the front moves, since another consumer has then finished the job.
  void reverse(Node* node, Node* front, HazardPointer& hazard) {
    for (Node* above = nullptr;; above = std::exchange(node, node->below)) {
      hazard.reset_protection(node);
      // Relaxed: the fence of the hazard pointer orders it.
      if (front_.load(std::memory_order_relaxed) != front) return;
      // Release passes on what was acquired from the back.
      if (above != nullptr) node->above.store(above, std::memory_order_release);
      if (node == front) return;
    }
  }

  alignas(kCacheLine) Atomic<Node*> front_;
  alignas(kCacheLine) Atomic<Node*> back_;
};

// For one consumer, after Eio's run queue. The front stack is private, and only the consumer takes
// from the back one, so nodes can be freed at once.
template <typename T>
class ClosableTwoStacks {
 public:
  using Value = T;
  static constexpr bool kBounded = false;
  static constexpr bool kRefuses = true;
  static constexpr bool kAnyoneSeesEmpty = false;

  ClosableTwoStacks() = default;
  ~ClosableTwoStacks() {
    while (try_pop().has_value()) continue;
  }

  bool try_push(T& value) { return back_.try_push(value); }
  bool is_closed() const noexcept { return back_.is_closed(); }

  void push_front(T& value) {
    auto* node = new Node;
    node->slot.put(std::move(value));
    node->below = std::exchange(front_, node);
  }

  std::optional<T> try_pop() noexcept {
    if (front_ == nullptr) {
      Node* top = last_ != nullptr ? std::exchange(last_, nullptr) : back_.pop_all();
      while (top != nullptr) {
        Node* node = std::exchange(top, top->below);
        node->below = std::exchange(front_, node);
      }
      if (front_ == nullptr) return std::nullopt;
    }
    const std::unique_ptr<Node> node(std::exchange(front_, front_->below));
    return node->slot.take();
  }

  bool empty() const noexcept { return front_ == nullptr && last_ == nullptr && back_.empty(); }

  void close() noexcept {
    if (Node* top = back_.close()) last_ = top;
  }

 private:
  using Node = StackNode<T>;

  Treiber<T, StackKind::kClosable> back_;
  alignas(kCacheLine) Node* front_ = nullptr;
  Node* last_ = nullptr;  // The back stack as it was closed.
};

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_TWO_STACKS_H_

// Treiber's stack: a list whose top is changed by compare-exchange. A node never changes once it is
// in. In a bounded stack each node knows its depth, so the check for room is part of the same
// compare-exchange. A closed stack has a mark for its top.
//
// Every change of the top is a read-modify-write, so whoever acquires it sees all the nodes below.

#ifndef PARLEY_QUEUES_INTERNAL_TREIBER_H_
#define PARLEY_QUEUES_INTERNAL_TREIBER_H_

#include <cstddef>
#include <memory>
#include <optional>
#include <ranges>
#include <span>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/spin.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/memory/internal/pooled.h"
#include "parley/queues/internal/batch.h"
#include "parley/queues/internal/slot.h"

namespace parley::internal {

template <typename T>
struct StackNode : Retirable, Pooled {
  Plain<StackNode*> below = nullptr;
  Plain<std::size_t> depth = 0;
  Slot<T> slot;
};

// Destroys the values from `node` down. Other threads may still be looking at the nodes.
template <typename T>
void discard_stack(StackNode<T>* node) noexcept {
  while (node != nullptr) {
    node->slot.destroy();
    retire_node(std::exchange(node, node->below));
  }
}

enum class StackKind { kPlain, kBounded, kClosable };

template <typename T, StackKind Kind>
class Treiber {
 public:
  using Value = T;
  using Node = StackNode<T>;
  static constexpr bool kBounded = Kind == StackKind::kBounded;
  static constexpr bool kRefuses = Kind != StackKind::kPlain;

  explicit Treiber(std::size_t capacity = 0) noexcept : capacity_(capacity) {}

  ~Treiber() {
    // Relaxed: no other thread is using it.
    for (Node* node = values(top_.load(std::memory_order_relaxed)); node != nullptr;) {
      node->slot.destroy();
      delete std::exchange(node, node->below);
    }
  }

  std::size_t capacity() const noexcept { return capacity_; }

  bool try_push(T& value) {
    HazardPointer hazard = hazard_for_push();
    auto* node = new Node;
    node->slot.put(std::move(value));
    if (link(std::span(&node, 1), hazard)) return true;
    node->slot.give_back(value);
    delete node;
    return false;
  }

  // All or nothing, in one step.
  template <typename Range>
  bool try_push_all(Range&& range) {
    HazardPointer hazard = hazard_for_push();
    std::vector<Node*> nodes;
    nodes.reserve(static_cast<std::size_t>(std::ranges::distance(range)));
    absl::Cleanup undo = [&] {
      [[maybe_unused]] auto source = std::ranges::begin(range);
      for (Node* node : nodes) {
        if constexpr (std::same_as<BatchElement<Range>, T&&>) {
          auto&& argument = *source++;
          node->slot.give_back(argument);
        } else {
          node->slot.destroy();
        }
        delete node;
      }
    };
    for (auto&& element : range) {
      auto node = std::make_unique<Node>();
      node->slot.put(static_cast<BatchElement<Range>>(element));
      nodes.push_back(node.release());
    }
    if (nodes.empty()) return !is_closed();
    if (!link(nodes, hazard)) return false;
    std::move(undo).Cancel();
    return true;
  }

  PARLEY_ALWAYS_INLINE std::optional<T> try_pop() {
    Node* top = nullptr;
    if (!try_unlink(top)) [[unlikely]] {
      top = unlink_after_losing();
    }
    if (top == nullptr) return std::nullopt;
    const absl::Cleanup retire = [top] { retire_node(top); };
    return top->slot.take();
  }

  // Each returns the nodes, top first. Acquire pairs with link().
  Node* pop_all() noexcept {
    Node* top = top_.load(std::memory_order_relaxed);
    while (values(top) != nullptr) {
      if (top_.compare_exchange_weak(top, nullptr, std::memory_order_acquire)) return top;
    }
    return nullptr;
  }
  Node* close() noexcept { return values(top_.exchange(closed_mark(), std::memory_order_acq_rel)); }

  // Relaxed: it says nothing of other memory.
  bool empty() const noexcept { return values(top_.load(std::memory_order_relaxed)) == nullptr; }

  // Acquire pairs with close(), so that what preceded it is visible to whoever finds it closed.
  bool is_closed() const noexcept { return top_.load(std::memory_order_acquire) == closed_mark(); }

 private:
  // An address that no node has.
  static Node* closed_mark() noexcept {
    return reinterpret_cast<Node*>(alignof(Node));  // NOLINT(performance-no-int-to-ptr)
  }
  static Node* values(Node* top) noexcept {
    return Kind == StackKind::kClosable && top == closed_mark() ? nullptr : top;
  }

  // Only a bounded push looks inside the top node.
  static HazardPointer hazard_for_push() {
    return kBounded ? make_hazard_pointer() : HazardPointer();
  }

  // Returns false if another thread got in the way. Otherwise `top` is null, or a node that only
  // the caller may retire.
  PARLEY_ALWAYS_INLINE bool try_unlink(Node*& top) {
    HazardPointer hazard = make_hazard_pointer();
    Node* seen = top = values(hazard.protect(top_));
    // Relaxed: protect() has acquired the node.
    return top == nullptr ||
           top_.compare_exchange_strong(seen, top->below, std::memory_order_relaxed);
  }

  PARLEY_NOINLINE Node* unlink_after_losing() {
    for (Backoff backoff;;) {
      backoff.pause();
      if (Node* top = nullptr; try_unlink(top)) return top;
    }
  }

  // `nodes` are private, and the last will be the top.
  bool link(std::span<Node* const> nodes, HazardPointer& hazard) noexcept {
    for (std::size_t i = 1; i < nodes.size(); ++i) nodes[i]->below = nodes[i - 1];
    for (Backoff backoff;; backoff.pause()) {
      // Relaxed: nothing is read through it.
      Node* top = kBounded ? hazard.protect(top_) : top_.load(std::memory_order_relaxed);
      if (values(top) != top && is_closed()) return false;
      if constexpr (kBounded) {
        std::size_t depth = 0;
        if (top != nullptr) depth = top->depth;
        if (nodes.size() > capacity_ - depth) return false;
        for (Node* node : nodes) node->depth = ++depth;
      }
      nodes.front()->below = top;
      // Release pairs with whoever takes the nodes.
      if (top_.compare_exchange_strong(top, nodes.back(), std::memory_order_release)) return true;
    }
  }

  alignas(kCacheLine) Atomic<Node*> top_{nullptr};
  const std::size_t capacity_;
};

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_TREIBER_H_

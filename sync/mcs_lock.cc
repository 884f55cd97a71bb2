#include "parley/sync/mcs_lock.h"

#include "parley/base/internal/spin.h"

namespace parley {

// A line each, since the callers ahead and behind write them at about the same time.
struct McsLock::Node {
  alignas(internal::kCacheLine) Link next{nullptr};
  alignas(internal::kCacheLine) internal::Atomic<bool> has_turn{false};
};

McsLock::Node* McsLock::await_link(const Link& link) noexcept {
  for (internal::SpinWait spin("an MCS lock");; spin.pause()) {
    // Acquire pairs with the store that links the node.
    if (Node* node = link.load(std::memory_order_acquire)) return node;
  }
}

void McsLock::lock_slowly() noexcept {
  Node node;
  // It releases this node to the next caller, and acquires the link ahead or the free lock.
  if (Link* ahead = tail_.exchange(&node.next, std::memory_order_acq_rel)) {
    ahead->store(&node, std::memory_order_release);  // Pairs with await_link().
    internal::SpinWait spin("an MCS lock");
    // Acquire pairs with hand_over().
    while (!node.has_turn.load(std::memory_order_acquire)) spin.pause_in_line(tail_);
  }
  // Relaxed: the load is a hint, and nobody else uses `first_` until the tail points to it.
  if (node.next.load(std::memory_order_relaxed) == nullptr) {
    first_.store(nullptr, std::memory_order_relaxed);
    Link* last = &node.next;
    // Release pairs with the exchange above, and puts that store before the next caller's.
    if (tail_.compare_exchange_strong(last, &first_, std::memory_order_release)) return;
  }
  first_.store(await_link(node.next), std::memory_order_relaxed);
}

void McsLock::hand_over() noexcept {
  await_link(first_)->has_turn.store(true, std::memory_order_release);  // Pairs with lock_slowly().
}

}  // namespace parley

#include "parley/sync/clh_lock.h"

#include <utility>

#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/spin.h"

namespace parley {

ClhLock::Node* ClhLock::Spare::take() noexcept {
  Node* taken = std::exchange(internal::per_thread<Spare>().node, nullptr);
  // NOLINTNEXTLINE(bugprone-unhandled-exception-at-new): attempt() handles it.
  if (taken == nullptr) internal::attempt([&] { taken = new Node; });
  return taken;
}

void ClhLock::Spare::keep(Node* freed) noexcept {
  Spare& spare = internal::per_thread<Spare>();
  if (!std::exchange(spare.dropped_at_exit, true)) internal::at_thread_exit<drop>();
  freed->prepare();
  delete std::exchange(spare.node, freed);
}

void ClhLock::Spare::drop() { delete std::exchange(internal::per_thread<Spare>(), {}).node; }

ClhLock::~ClhLock() {
  // Relaxed: every call that wrote these has happened before.
  for (Node* node = tail_.load(std::memory_order_relaxed); node != nullptr;) {
    const std::uintptr_t state = node->state.load(std::memory_order_relaxed);
    delete node;
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    node = state == kHeld ? nullptr : reinterpret_cast<Node*>(state);
  }
}

// Frees the nodes ahead that are done with. Returns null if it is the caller's turn.
ClhLock::Node* ClhLock::first_held(Node* ahead) noexcept {
  while (ahead != nullptr) {
    const std::uintptr_t state = ahead->look();
    if (state == kHeld) break;
    // NOLINTNEXTLINE(performance-no-int-to-ptr): kReleased is the null pointer.
    Spare::keep(std::exchange(ahead, reinterpret_cast<Node*>(state)));
  }
  return ahead;
}

void ClhLock::lock_without_spare() noexcept {
  Node* node = Spare::take();
  for (internal::RaceWait spin("memory"); node == nullptr; node = Spare::take()) spin.pause();
  await(node, join(node));
}

void ClhLock::await(Node* node, Node* ahead) noexcept {
  internal::SpinWait spin("a CLH lock");
  while ((ahead = first_held(ahead)) != nullptr) spin.pause_in_line(tail_);
  set_holder(node);
}

// The node at the tail may be freed at any moment, so the only way to look at it is to join.
bool ClhLock::take() noexcept {
  if (holder() != nullptr) return false;
  Node* node = Spare::take();
  if (node == nullptr) return false;
  if (Node* ahead = first_held(join(node))) {
    // Release pairs with look().
    node->state.store(reinterpret_cast<std::uintptr_t>(ahead), std::memory_order_release);
    return false;
  }
  set_holder(node);
  return true;
}

}  // namespace parley

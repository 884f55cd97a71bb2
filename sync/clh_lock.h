// The queue lock of Craig, and of Magnusson, Landin and Hagersten. Each waiter polls a cache line
// of its own, so a hand-over costs the same however many wait. Use it for order of arrival among
// many cores; McsLock does the same without allocating.
//
//   parley::ClhLock lock;
//   { std::lock_guard hold(lock); ++total; }
//
// Roles: it is Lockable, and not recursive. Any thread may unlock it. Its next holder may destroy
// it before unlock() has returned.
// Progress: blocking. A waiter polls, then yields, then naps.
// Fairness: first come, first served, with or without a limit.
// Memory: a cache line from the heap for each lock, thread and waiting fiber. When there is none to
// be had, lock() waits for it and try_lock() fails.

#ifndef PARLEY_SYNC_CLH_LOCK_H_
#define PARLEY_SYNC_CLH_LOCK_H_

#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/gate.h"

namespace parley {

// A caller swaps its node into the tail, and watches the node that was there. That node is held,
// released, or abandoned by a try_lock() and then names the node to watch instead. A node that is
// no longer held belongs to its one watcher, or to the lock while it is the tail.
class ABSL_LOCKABLE ClhLock {
 public:
  ClhLock() = default;
  ClhLock(const ClhLock&) = delete;
  ClhLock& operator=(const ClhLock&) = delete;
  ~ClhLock();

  void lock() noexcept ABSL_EXCLUSIVE_LOCK_FUNCTION() {
    if (!internal::gate_is_open(this)) [[unlikely]] {
      return internal::contend<&ClhLock::take>(*this, kService);
    }
    Node*& spare = internal::per_thread<Spare>().node;
    Node* node = spare;
    if (node == nullptr) [[unlikely]] {
      return lock_without_spare();
    }
    Node* ahead = join(node);
    if (ahead != nullptr && ahead->look() == kReleased) [[likely]] {
      ahead->prepare();
      spare = ahead;
      set_holder(node);
    } else {
      spare = nullptr;
      await(node, ahead);
    }
  }

  // As Mutex::lock(wait), but it polls.
  absl::Status lock(const Wait& wait) {
    return internal::contend<&ClhLock::take>(*this, kService, wait);
  }

  [[nodiscard]] bool try_lock() noexcept ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) {
    return internal::gate_is_open(this) && take();
  }

  // Ends the program if it is not locked.
  void unlock() noexcept ABSL_UNLOCK_FUNCTION() {
    Node* node = holder();
    if (node == nullptr) internal::die("unlock() of a ClhLock that is not locked");
    set_holder(nullptr);
    node->state.store(kReleased, std::memory_order_release);  // Pairs with look().
  }

  // Ends the program if nobody holds it.
  void assert_held() const noexcept ABSL_ASSERT_EXCLUSIVE_LOCK() {
    if (holder() == nullptr) internal::die("assert_held() of a ClhLock that is not locked");
  }

 private:
  static constexpr internal::Service kService = internal::Service::kInOrder;

  static constexpr std::uintptr_t kReleased = 0;
  static constexpr std::uintptr_t kHeld = 1;

  struct alignas(internal::kCacheLine) Node {
    // Acquire pairs with unlock(), and with a try_lock() that gives up.
    std::uintptr_t look() const noexcept { return state.load(std::memory_order_acquire); }

    // For its next use. Relaxed: join() releases it.
    void prepare() noexcept { state.store(kHeld, std::memory_order_relaxed); }

    internal::Atomic<std::uintptr_t> state{kHeld};  // Or the node to watch instead.
  };

  // Taking the lock uses one node and frees one, so a thread keeps at most one. It is never a node
  // that is in use: those are in the lock or on a waiter's stack.
  struct PARLEY_SHARED Spare {
    static Node* take() noexcept;  // Null if there is no memory.
    static void keep(Node* freed) noexcept;
    static void drop();

    Node* node = nullptr;
    bool dropped_at_exit = false;
  };

  // Returns the node ahead, which is null for the lock's first caller. The exchange releases this
  // node's state to the next caller, and acquires that of the last one.
  Node* join(Node* node) noexcept { return tail_.exchange(node, std::memory_order_acq_rel); }

  // Relaxed: only holders write it, and for others it is only a hint.
  Node* holder() const noexcept { return holder_.load(std::memory_order_relaxed); }
  void set_holder(Node* node) noexcept { holder_.store(node, std::memory_order_relaxed); }

  static Node* first_held(Node* ahead) noexcept;
  bool take() noexcept;
  void lock_without_spare() noexcept;
  void await(Node* node, Node* ahead) noexcept;

  internal::Atomic<Node*> tail_{nullptr};
  internal::Atomic<Node*> holder_{nullptr};
};

}  // namespace parley

#endif  // PARLEY_SYNC_CLH_LOCK_H_

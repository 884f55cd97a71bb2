#include "parley/base/internal/process.h"

#include <pthread.h>

#include <new>

#include "parley/base/internal/stack_state.h"

namespace parley::internal {

struct Abandoned {
  const void* object;
  Abandoned* next;
};

// exit() destroys its caller's thread-locals first, and unwinds nothing. A thread that ends in any
// other way has left its parkers by then.
struct ExitWatch {
  ~ExitWatch() {
    if (per_thread<StackState>().parker == nullptr) return;
    process_state.exiting_from_inside.store(true, std::memory_order_relaxed);
  }
};

void count_forks() noexcept {
  static const int error = pthread_atfork(
      nullptr, nullptr, [] { process_state.forks.fetch_add(1, std::memory_order_relaxed); });
  if (error != 0) die("there was no memory for a fork handler");
}

void watch_for_exit() noexcept {
  if (kModel) return;
  [[maybe_unused]] thread_local const ExitWatch watch;
}

void abandon(const void* object) noexcept {
  static constinit std::atomic<Abandoned*> newest = nullptr;
  // Relaxed: only a leak checker reads the list.
  if (auto* entry = new (std::nothrow) Abandoned{object, nullptr}) {
    entry->next = newest.exchange(entry, std::memory_order_relaxed);
  }
}

}  // namespace parley::internal

#include "parley/base/internal/process.h"

#include <pthread.h>

#include <new>

namespace parley::internal {
namespace {

struct Abandoned {
  const void* object;
  Abandoned* next;
};

void watch_forks() {
  const auto before = [] { process_state.mutex.lock(); };
  const auto in_parent = [] { process_state.mutex.unlock(); };
  const auto in_child = [] {
    process_state.forks.fetch_add(1, std::memory_order_relaxed);
    process_state.mutex.unlock();
  };
  if (pthread_atfork(before, in_parent, in_child) != 0) {
    die("there was no memory for a fork handler");
  }
}

// A handler that is added while another thread forks may miss that fork. And those that the program
// adds later may use Parley, since they run outside these.
[[gnu::constructor(101)]] void count_forks_from_the_start() { count_forks(); }

}  // namespace

void count_forks() noexcept { pthread_once(&process_state.watching_forks, watch_forks); }

// Acquire and release: the key has been made before another thread uses it.
void ThreadExitKey::set(void (*hook)(void*)) noexcept {
  std::int64_t key = key_.load(std::memory_order_acquire);
  if (key == kNone) {
    pthread_key_t made{};
    if (pthread_key_create(&made, hook) != 0) die("out of thread-specific keys");
    if (key_.compare_exchange_strong(key, made, std::memory_order_acq_rel)) {
      key = made;
    } else {
      pthread_key_delete(made);
    }
  }
  if (key != kRemoved) pthread_setspecific(static_cast<pthread_key_t>(key), this);
}

void ThreadExitKey::remove() noexcept {
  const std::int64_t key = key_.exchange(kRemoved, std::memory_order_acquire);
  if (key >= 0) pthread_key_delete(static_cast<pthread_key_t>(key));
}

void abandon(const void* object) noexcept {
  static constinit std::atomic<Abandoned*> newest = nullptr;
  // Relaxed: only a leak checker reads the list.
  if (auto* entry = new (std::nothrow) Abandoned{object, nullptr}) {
    entry->next = newest.exchange(entry, std::memory_order_relaxed);
  }
}

}  // namespace parley::internal

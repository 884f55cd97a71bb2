#include "parley/base/internal/process.h"

#include <new>

namespace parley::internal {
namespace {

struct Abandoned {
  const void* object;
  Abandoned* next;
};

void watch_forks() {
  const auto before = [] { process_state.mutex().lock(); };
  const auto in_parent = [] { process_state.mutex().unlock(); };
  const auto in_child = [] {
    process_state.forks.fetch_add(1, std::memory_order_relaxed);
    process_state.mutex().unlock();
  };
  if (!on_fork(in_child, before, in_parent)) {
    die("there was no memory for a fork handler");
  }
}

// A handler that is added while another thread forks may miss that fork. And those that the program
// adds later may use Parley, since they run outside these.
PARLEY_BEFORE_STATICS void count_forks_from_the_start() { count_forks(); }

}  // namespace

void count_forks() noexcept { std::call_once(process_state.watching_forks, watch_forks); }

void abandon(const void* object) noexcept {
  static constinit std::atomic<Abandoned*> newest = nullptr;
  // Relaxed: only a leak checker reads the list.
  if (auto* entry = new (std::nothrow) Abandoned{object, nullptr}) {
    entry->next = newest.exchange(entry, std::memory_order_relaxed);
  }
}

}  // namespace parley::internal

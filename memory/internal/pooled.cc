#include "parley/memory/internal/pooled.h"

#include <cstdlib>
#include <utility>

#include "parley/base/internal/process.h"

namespace parley::internal {

bool BlockCache::open() noexcept {
  if (std::exchange(opened_, true)) return false;
  at_thread_exit<close>();
  static constinit bool watching_process = false;
  const auto lock = lock_process();  // A fork must not find the C library's list locked.
  if (!std::exchange(watching_process, true)) std::atexit(close);
  room_ = kMostBytes;
  return true;
}

// Later blocks go straight back to the allocator.
void BlockCache::close() {
  BlockCache& cache = per_thread<BlockCache>();
  cache.opened_ = true;
  cache.room_ = 0;
  for (Block*& first : cache.lists_) {
    while (first != nullptr) ::operator delete(std::exchange(first, first->next));
  }
}

}  // namespace parley::internal

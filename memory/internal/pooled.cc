#include "parley/memory/internal/pooled.h"

#include <cstdlib>
#include <utility>

namespace parley::internal {

bool BlockCache::open() noexcept {
  if (std::exchange(opened_, true)) return false;
  at_thread_exit<close>();
  [[maybe_unused]] static const bool watching_process = std::atexit(close) == 0;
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

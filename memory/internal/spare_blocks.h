// The blocks that channels keep their messages in, on their way from the thread that has reclaimed
// them to one that needs another. The allocator would take a lock at both ends, and give pages back
// to the system in between.
//
// The process keeps about one batch of retired nodes, on a few shelves. Whoever uses a shelf takes
// all that is on it, which avoids the ABA problem, and then puts the rest back.

#ifndef PARLEY_MEMORY_INTERNAL_SPARE_BLOCKS_H_
#define PARLEY_MEMORY_INTERNAL_SPARE_BLOCKS_H_

#include <cstddef>

#include "parley/base/internal/atomics.h"

namespace parley::internal {

// Each is aligned to a cache line.
inline constexpr std::size_t kBlockBytes = kModel ? 2048 : 1216;

void* new_block();
void delete_block(void* block) noexcept;

// Null if there is none.
void* take_spare_block() noexcept;
void keep_spare_block(void* block) noexcept;
void delete_spare_blocks() noexcept;

}  // namespace parley::internal

#endif  // PARLEY_MEMORY_INTERNAL_SPARE_BLOCKS_H_

#ifndef PARLEY_MEMORY_INTERNAL_PAGES_H_
#define PARLEY_MEMORY_INTERNAL_PAGES_H_

#include <cstddef>

namespace parley::internal {

// Gives the whole pages of an allocation that holds only zeros back to the system, where it can. It
// still reads as zeros, also meanwhile, and may be written afterwards.
void release_zeroed_pages(void* memory, std::size_t bytes) noexcept;

}  // namespace parley::internal

#endif  // PARLEY_MEMORY_INTERNAL_PAGES_H_

// A per-thread cache of small blocks, for tasks and the nodes of lock-free structures. Reclamation
// frees thousands at a time, which overflows the C library's own cache and sends every call to its
// locks.

#ifndef PARLEY_MEMORY_INTERNAL_POOLED_H_
#define PARLEY_MEMORY_INTERNAL_POOLED_H_

#include <cstddef>
#include <new>

#include "parley/base/internal/atomics.h"

namespace parley::internal {

class PARLEY_SHARED BlockCache {
 public:
  PARLEY_ALWAYS_INLINE static void* allocate(std::size_t size) {
    if (size > kLargest) return ::operator new(size);
    BlockCache& cache = per_thread<BlockCache>();
    Block*& first = cache.lists_[class_of(size)];
    Block* block = first;
    if (block == nullptr) return ::operator new(size_of(class_of(size)));
    first = block->next;
    cache.room_ += size_of(class_of(size));
    return block;
  }

  // `size` is what was asked of allocate().
  PARLEY_ALWAYS_INLINE static void free(void* memory, std::size_t size) noexcept {
    if (size > kLargest) return ::operator delete(memory);
    BlockCache& cache = per_thread<BlockCache>();
    if (cache.room_ < size_of(class_of(size)) && !cache.open()) return ::operator delete(memory);
    Block*& first = cache.lists_[class_of(size)];
    first = new (memory) Block{first};
    cache.room_ -= size_of(class_of(size));
  }

 private:
  struct Block {
    Block* next;
  };

  // Where a checker watches the heap, a cache would hide a use after free.
  static constexpr std::size_t kLargest = kHasAddressSanitizer || kModel ? 0 : 504;
  static constexpr std::size_t kMostBytes = std::size_t{256} * 1024;

  // The sizes that glibc gives without waste.
  static constexpr std::size_t class_of(std::size_t size) { return (size + 7) / 16; }
  static constexpr std::size_t size_of(std::size_t size_class) { return 16 * size_class + 8; }

  // Returns true on a thread's first free.
  bool open() noexcept;
  static void close();

  Block* lists_[32] = {};
  std::size_t room_ = 0;
  bool opened_ = false;
};

// Gives a class an operator new that uses the cache. Delete it as its exact type.
struct Pooled {
  static void* operator new(std::size_t size) { return BlockCache::allocate(size); }
  static void operator delete(void* memory, std::size_t size) noexcept {
    BlockCache::free(memory, size);
  }
  static void* operator new(std::size_t size, std::align_val_t alignment) {
    return ::operator new(size, alignment);
  }
  static void operator delete(void* memory, std::size_t /*size*/,
                              std::align_val_t alignment) noexcept {
    ::operator delete(memory, alignment);
  }
};

}  // namespace parley::internal

#endif  // PARLEY_MEMORY_INTERNAL_POOLED_H_

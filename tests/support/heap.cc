#include "tests/support/heap.h"

#include <malloc.h>

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdlib>
#include <memory>
#include <new>

namespace parley::test {
namespace {

// Relaxed, so that the counts do not hide a race from ThreadSanitizer.
std::atomic<std::int64_t> allocation_count = 0;
std::atomic<std::int64_t> release_count = 0;
std::atomic<std::int64_t> byte_count = 0;
thread_local std::int64_t countdown = -1;

#ifdef _WIN32
// Windows cannot tell the size of a block whose alignment is unknown, so this keeps a header.
struct Header {
  void* start;
  std::size_t size;
};

void* take(std::size_t size, std::size_t alignment) {
  std::size_t room = size + alignment;
  void* const start = room >= size ? std::malloc(sizeof(Header) + room) : nullptr;
  if (start == nullptr) return nullptr;
  void* block = static_cast<Header*>(start) + 1;
  static_cast<Header*>(std::align(alignment, size, block, room))[-1] = {start, size};
  return block;
}
void give_back(void* block) { std::free(static_cast<Header*>(block)[-1].start); }
std::size_t usable_size(void* block) { return static_cast<Header*>(block)[-1].size; }
#else
void* take(std::size_t size, std::size_t alignment) {
  if (alignment <= alignof(std::max_align_t)) return std::malloc(size);
  void* block = nullptr;
  return posix_memalign(&block, alignment, size) == 0 ? block : nullptr;
}
void give_back(void* block) { std::free(block); }
std::size_t usable_size(void* block) { return malloc_usable_size(block); }
#endif

std::int64_t size_of(void* block) { return static_cast<std::int64_t>(usable_size(block)); }

void* try_allocate(std::size_t size, std::align_val_t align = {}) noexcept {
  if (countdown >= 0) {
    if (countdown-- == 0) return nullptr;
  }
  void* const block =
      take(size, std::max(static_cast<std::size_t>(align), alignof(std::max_align_t)));
  if (block == nullptr) return nullptr;
  allocation_count.fetch_add(1, std::memory_order_relaxed);
  byte_count.fetch_add(size_of(block), std::memory_order_relaxed);
  return block;
}

void* allocate(std::size_t size, std::align_val_t align = {}) {
  if (void* block = try_allocate(size, align)) return block;
  throw std::bad_alloc();
}

void release(void* block) noexcept {
  if (block == nullptr) return;
  release_count.fetch_add(1, std::memory_order_relaxed);
  byte_count.fetch_sub(size_of(block), std::memory_order_relaxed);
  give_back(block);
}

}  // namespace

std::int64_t allocations() { return allocation_count.load(std::memory_order_relaxed); }
std::int64_t live_bytes() { return byte_count.load(std::memory_order_relaxed); }
std::int64_t live_blocks() { return allocations() - release_count.load(std::memory_order_relaxed); }

FailAllocation::FailAllocation(std::int64_t successes) { countdown = successes; }
FailAllocation::~FailAllocation() { countdown = -1; }
bool FailAllocation::happened() const { return countdown < 0; }

}  // namespace parley::test

using parley::test::allocate;
using parley::test::release;
using parley::test::try_allocate;
using Align = std::align_val_t;

void* operator new(std::size_t size) { return allocate(size); }
void* operator new(std::size_t size, Align align) { return allocate(size, align); }
void* operator new(std::size_t size, const std::nothrow_t&) noexcept { return try_allocate(size); }
void* operator new(std::size_t size, Align align, const std::nothrow_t&) noexcept {
  return try_allocate(size, align);
}
void* operator new[](std::size_t size, const std::nothrow_t&) noexcept {
  return try_allocate(size);
}
void* operator new[](std::size_t size, Align align, const std::nothrow_t&) noexcept {
  return try_allocate(size, align);
}
void* operator new[](std::size_t size) { return allocate(size); }
void* operator new[](std::size_t size, Align align) { return allocate(size, align); }
void operator delete[](void* block) noexcept { release(block); }
void operator delete[](void* block, std::size_t) noexcept { release(block); }
void operator delete[](void* block, Align) noexcept { release(block); }
void operator delete[](void* block, std::size_t, Align) noexcept { release(block); }
void operator delete(void* block) noexcept { release(block); }
void operator delete(void* block, std::size_t) noexcept { release(block); }
void operator delete(void* block, Align) noexcept { release(block); }
void operator delete(void* block, std::size_t, Align) noexcept { release(block); }

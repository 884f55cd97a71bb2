#include "tests/model/heap.h"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <new>
#include <span>
#include <utility>

#include "tests/model/model.h"

namespace parley::model {
namespace {

struct Block {
  void* address;
  std::size_t size;
  bool freed;
};

constexpr std::size_t kMaxBlocks = 4096;
Block blocks[kMaxBlocks];
std::size_t block_count = 0;
bool tracking = false;

void* allocate(std::size_t size, std::size_t alignment) {
  void* address = nullptr;
  if (posix_memalign(&address, std::max(alignment, sizeof(void*)), size) != 0) std::abort();
  if (tracking) {
    if (block_count == kMaxBlocks) fail("too many allocations for one execution");
    blocks[block_count++] = {address, size, false};
  }
  return address;
}

void release(void* address) {
  for (Block& block : std::span(blocks, block_count)) {
    if (block.address != address) continue;
    if (std::exchange(block.freed, true)) fail("double free");
    std::memset(address, 0xdd, block.size);
    return;
  }
  std::free(address);
}

}  // namespace

void start_heap() {
  // A failed execution is abandoned with its blocks, since anything may still point at them.
  block_count = 0;
  tracking = true;
}

bool finish_heap() {
  tracking = false;
  const std::span used(blocks, std::exchange(block_count, 0));
  if (!std::ranges::all_of(used, &Block::freed)) return false;
  for (const Block& block : used) std::free(block.address);
  return true;
}

Tracked::Tracked() { tracking = true; }
Tracked::~Tracked() { tracking = false; }

Untracked::Untracked() : was_tracking_(std::exchange(tracking, false)) {}
Untracked::~Untracked() { tracking = was_tracking_; }

}  // namespace parley::model

using parley::model::allocate;
using parley::model::release;

void* operator new(std::size_t size) { return allocate(size, alignof(std::max_align_t)); }
void* operator new(std::size_t size, std::align_val_t alignment) {
  return allocate(size, static_cast<std::size_t>(alignment));
}
void operator delete(void* address) noexcept { release(address); }
void operator delete(void* address, std::size_t) noexcept { release(address); }
void operator delete(void* address, std::align_val_t) noexcept { release(address); }
void operator delete(void* address, std::size_t, std::align_val_t) noexcept { release(address); }

#include "parley/queues/internal/chunk.h"

#include <cstring>
#include <memory>
#include <type_traits>

namespace parley::internal {
namespace {

// A recycled chunk is in the receiver's cache. Overwriting whole lines, as a long memset does,
// spares fetching them, which would take half of the sender's time.
void make_tags(const Layout& layout, Chunk& chunk) {
  constexpr bool kZeroIsNil = sizeof(Atomic<Tag>) == 1 && Tag::kNil == Tag{};
  if (kZeroIsNil && layout.stride <= 2 * kCacheLine && chunk.bytes() >= 4096) {
    std::memset(chunk.begin, 0, chunk.bytes());
  } else {
    layout.make_tags(chunk.begin, chunk.end);
  }
}

}  // namespace

Chunk* Chunk::create(const Layout& layout, std::size_t bytes) {
  const std::size_t groups = std::max<std::size_t>(bytes / layout.stride, 1);
  // Aligned by hand: glibc's aligned allocation bypasses its per-thread cache.
  auto* memory = static_cast<std::byte*>(
      ::operator new(sizeof(Chunk) + layout.alignment - 1 + groups * layout.stride));
  return new (memory) Chunk(layout, align_up(memory + sizeof(Chunk), layout.alignment), groups);
}

void Chunk::destroy(const Layout& layout, Chunk* chunk) noexcept {
  if (chunk == nullptr) return;
  chunk->destroy_tags(layout);
  chunk->~Chunk();
  ::operator delete(chunk);
}

Chunk::Chunk(const Layout& layout, std::byte* first_group, std::size_t groups) noexcept
    : begin(first_group), end(first_group + groups * layout.stride) {
  make_tags(layout, *this);
}

void Chunk::destroy_tags(const Layout& layout) noexcept {
  if constexpr (!std::is_trivially_destructible_v<Atomic<Tag>>) {
    for (std::byte* group = begin; group != end; group += layout.stride) {
      std::destroy_n(reinterpret_cast<Atomic<Tag>*>(group), layout.slots);
    }
  }
}

void Chunk::recycle(const Layout& layout) noexcept {
  destroy_tags(layout);
  make_tags(layout, *this);
  // Relaxed: the chunk is private until it is linked.
  link.store(Tag::kNil, std::memory_order_relaxed);
}

}  // namespace parley::internal

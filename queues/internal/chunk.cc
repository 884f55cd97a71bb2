#include "parley/queues/internal/chunk.h"

#include <memory>
#include <type_traits>

namespace parley::internal {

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
  layout.make_tags(begin, end);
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
  layout.make_tags(begin, end);
  // Relaxed: the chunk is private until it is linked.
  link.store(Tag::kNil, std::memory_order_relaxed);
}

}  // namespace parley::internal

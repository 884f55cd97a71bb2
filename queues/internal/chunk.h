// The memory of the SPSC queue: a list of chunks, each an array of groups, each a few tags followed
// by as many values. Small values fill one cache line a group, so a message and its tag cross from
// core to core together: seven 8-byte messages a line.

#ifndef PARLEY_QUEUES_INTERNAL_CHUNK_H_
#define PARLEY_QUEUES_INTERNAL_CHUNK_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <new>

#include "parley/base/internal/atomics.h"
#include "parley/queues/message.h"

namespace parley::internal {

enum class Tag : std::uint8_t { kNil, kCons, kCancel };

constexpr std::size_t round_up(std::size_t size, std::size_t alignment) {
  return (size + alignment - 1) & ~(alignment - 1);
}

// What the untyped algorithm knows about the message type.
struct Layout {
  std::size_t slots;  // In a group.
  std::size_t value_size;
  std::size_t first_value;  // Offset in a group.
  std::size_t stride;       // From group to group.
  std::size_t alignment;    // Of a chunk's first group.
  std::size_t small_chunk;  // Bytes of groups in a chunk, unless the queue is streaming.
  void (*make_tags)(std::byte* first_group, std::byte* end) noexcept;
  void (*drop)(std::byte* value) noexcept;
};

template <typename T>
constexpr Layout make_layout() {
  constexpr auto kTagsSize = [](std::size_t n) {
    return round_up(n * sizeof(Atomic<Tag>), alignof(T));
  };
  constexpr std::size_t kSlots = [&] {
    std::size_t slots = kModel ? 2 : 1;
    while (kTagsSize(slots + 1) + (slots + 1) * sizeof(T) <= kCacheLine) ++slots;
    return slots;
  }();
  constexpr std::size_t kFirstValue = kTagsSize(kSlots);
  constexpr std::size_t kStride = round_up(kFirstValue + kSlots * sizeof(T),
                                           (std::max)(kSlots > 1 ? kCacheLine : 1, alignof(T)));
  return {
      .slots = kSlots,
      .value_size = sizeof(T),
      .first_value = kFirstValue,
      .stride = kStride,
      .alignment = (std::max)(kCacheLine, alignof(T)),
      .small_chunk = 6 * kCacheLine,
      .make_tags =
          [](std::byte* group, std::byte* end) noexcept {
            for (; group != end; group += kStride) {
              auto* tags = reinterpret_cast<Atomic<Tag>*>(group);
              PARLEY_UNROLL(32)
              for (std::size_t i = 0; i < kSlots; ++i) std::construct_at(tags + i, Tag::kNil);
            }
          },
      .drop =
          [](std::byte* value) noexcept { drop_at(std::launder(reinterpret_cast<T*>(value))); }};
}

template <typename T>
inline constexpr Layout kLayout = make_layout<T>();

struct Chunk {
  // A chunk of at least one group, and of as many as fit in `bytes`. Throws as `new` does.
  static Chunk* create(const Layout& layout, std::size_t bytes);
  static void destroy(const Layout& layout, Chunk* chunk) noexcept;

  // A chunk over memory that the caller owns.
  Chunk(const Layout& layout, std::byte* first_group, std::size_t groups) noexcept;
  void destroy_tags(const Layout& layout) noexcept;

  // Makes a used chunk as good as new.
  void recycle(const Layout& layout) noexcept;

  std::size_t bytes() const noexcept { return static_cast<std::size_t>(end - begin); }

  // The tag of the position past the last slot. CONS means that `next` is set.
  Atomic<Tag> link{Tag::kNil};
  Plain<Chunk*> next = nullptr;
  std::byte* const begin;
  std::byte* const end;
};

// A position: a slot, or a chunk's link. The typed fast paths pass a constant Layout, which folds
// away.
struct Cursor {
  explicit Cursor(Chunk* start) noexcept : group(start->begin), end(start->end), chunk(start) {}

  PARLEY_ALWAYS_INLINE bool at_link() const noexcept { return group == end; }

  PARLEY_ALWAYS_INLINE Atomic<Tag>& slot_tag() const noexcept {
    return reinterpret_cast<Atomic<Tag>*>(group)[index];
  }
  Atomic<Tag>& tag() const noexcept { return at_link() ? chunk->link : slot_tag(); }

  PARLEY_ALWAYS_INLINE std::byte* value(const Layout& layout) const noexcept {
    return group + layout.first_value + slot(layout) * layout.value_size;
  }

  PARLEY_ALWAYS_INLINE void advance(const Layout& layout) noexcept { advance_from(*this, layout); }

  // `here` is a copy of this cursor, which spares reading it again after a store to a slot.
  PARLEY_ALWAYS_INLINE void advance_from(const Cursor& here, const Layout& layout) noexcept {
    if (here.slot(layout) + 1 < layout.slots) [[likely]] {
      index = here.index + 1;
    } else {
      if (layout.slots > 1) index = 0;
      group = here.group + layout.stride;
    }
  }

  // `index`, in a form that folds to 0 where a group has one slot.
  PARLEY_ALWAYS_INLINE std::size_t slot(const Layout& layout) const noexcept {
    return layout.slots > 1 ? index : 0;
  }

  // Steps back one slot. Returns false at the start of the chunk.
  bool retreat(const Layout& layout) noexcept {
    if (index == 0) {
      if (group == chunk->begin) return false;
      group -= layout.stride;
      index = layout.slots;
    }
    --index;
    return true;
  }

  std::byte* group;
  std::size_t index = 0;
  std::byte* end;
  Chunk* chunk;
};

// The first address at or after `address` that is a multiple of `alignment`.
inline std::byte* align_up(std::byte* address, std::size_t alignment) {
  const auto bits = reinterpret_cast<std::uintptr_t>(address);
  return address + (round_up(bits, alignment) - bits);
}

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_CHUNK_H_

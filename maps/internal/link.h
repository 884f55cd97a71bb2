// The links of the skip list: Harris's marked pointers, walked with Michael's hazard pointers.
//
// An entry never changes its key or value. Marking its link takes it out of the map and freezes the
// link; whoever walks past then unlinks it. An erase marks the link as it is. An overwrite marks it
// and points it at the new entry in the same step, so the key is never absent.

#ifndef PARLEY_MAPS_INTERNAL_LINK_H_
#define PARLEY_MAPS_INTERNAL_LINK_H_

#include <cstddef>
#include <cstdint>

#include "parley/base/internal/atomics.h"
#include "parley/maps/internal/build_kind.h"

namespace parley::internal {

using LinkWord = std::uintptr_t;
using Link = Atomic<LinkWord>;

inline constexpr LinkWord kMark = 1;

constexpr bool is_marked(LinkWord word) { return (word & kMark) != 0; }

template <typename Entry>
LinkWord word_of(Entry* entry) noexcept {
  return reinterpret_cast<LinkWord>(entry);
}

template <typename Entry>
Entry* entry_at(LinkWord word) noexcept {
  return reinterpret_cast<Entry*>(word & ~kMark);  // NOLINT(performance-no-int-to-ptr)
}

PARLEY_MAP_INLINE inline LinkWord follow(const Link& link) noexcept {
  // Acquire pairs with swing().
  return link.load(std::memory_order_acquire);
}

PARLEY_MAP_INLINE inline bool swing(Link& link, LinkWord from, LinkWord to) noexcept {
  // Release pairs with follow().
  return link.compare_exchange_strong(from, to, std::memory_order_release);
}

// Starts taking the link's cache line, so that the wait overlaps with other work before a swing().
PARLEY_MAP_INLINE inline void prefetch_for_swing(const Link& link) noexcept {
  prefetch_for_write<0>(reinterpret_cast<const std::byte*>(&link));
}

// For a link that no other thread follows yet. Relaxed: a later swing() publishes it.
inline void preset(Link& link, LinkWord to) noexcept { link.store(to, std::memory_order_relaxed); }

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_LINK_H_

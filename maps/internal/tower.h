// An entry of the skip list, followed in memory by its links.

#ifndef PARLEY_MAPS_INTERNAL_TOWER_H_
#define PARLEY_MAPS_INTERNAL_TOWER_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/dice.h"
#include "parley/maps/internal/build_kind.h"
#include "parley/maps/internal/link.h"
#include "parley/memory/internal/pooled.h"
#include "parley/memory/internal/retired.h"
#include "parley/memory/internal/stripes.h"

namespace parley::internal {

inline constexpr unsigned kTallestTower = kModel ? 3 : 20;

// A third of the towers that reach a level also reach the next.
inline unsigned random_tower_height() noexcept {
  // Seeded by the thread's number, so that a run can be repeated and the model's threads differ.
  struct TowerDice : Dice {};
  Dice& dice = per_thread<TowerDice>();
  if (dice.state == 0) dice.state = thread_number() * 0x9e3779b97f4a7c15;
  unsigned height = 1;
  while (height < kTallestTower && dice.below(kModel ? 2 : 3) == 0) ++height;
  return height;
}

template <typename K, typename V>
class Tower : public Retirable {
 public:
  struct Destroy {
    void operator()(Tower* tower) const noexcept {
      const unsigned levels = tower->height;
      std::destroy_n(tower->links(), levels);
      tower->~Tower();
      deallocate(tower, levels);
    }
  };
  using Owned = std::unique_ptr<Tower, Destroy>;

  template <typename A, typename B>
  static Owned make(A&& a, B&& b) {
    const unsigned levels = random_tower_height();
    void* memory = kOverAligned ? ::operator new(bytes(levels), std::align_val_t{alignof(Tower)})
                                : BlockCache::allocate(bytes(levels));
    absl::Cleanup undo = [&] { deallocate(memory, levels); };
    Owned tower(new (memory) Tower(levels, std::forward<A>(a), std::forward<B>(b)));
    std::move(undo).Cancel();
    std::uninitialized_value_construct_n(tower->links(), levels);
    return tower;
  }

  Link* links() noexcept { return reinterpret_cast<Link*>(this + 1); }
  static const Tower& owner_of(Link* links) noexcept { return reinterpret_cast<Tower*>(links)[-1]; }

  // The word need not lead to a live tower.
  PARLEY_MAP_INLINE static void prefetch(LinkWord word) noexcept {
    internal::prefetch(entry_at<Link>(word + sizeof(Tower)));
  }

  // Says that so many levels have been unlinked, or will never be linked. Returns true for the
  // last.
  bool give_up(unsigned levels) noexcept {
    // Pairs with itself: every unlinking comes before the retirement.
    return levels_left_.fetch_sub(levels, std::memory_order_acq_rel) == levels;
  }

  static std::size_t bytes(unsigned levels) { return sizeof(Tower) + levels * sizeof(Link); }

  V value;
  const unsigned height;

 private:
  Atomic<unsigned> levels_left_;

 public:
  K key;  // Last, so that a search finds it on the cache line of the links.

 private:
  static constexpr bool kOverAligned = alignof(K) > __STDCPP_DEFAULT_NEW_ALIGNMENT__ ||
                                       alignof(V) > __STDCPP_DEFAULT_NEW_ALIGNMENT__;

  template <typename A, typename B>
  Tower(unsigned levels, A&& a, B&& b)
      : value(static_cast<V>(std::forward<B>(b))),
        height(levels),
        levels_left_(levels),
        key(static_cast<K>(std::forward<A>(a))) {}

  static void deallocate(void* memory, unsigned levels) noexcept {
    if (kOverAligned) return ::operator delete(memory, std::align_val_t{alignof(Tower)});
    BlockCache::free(memory, bytes(levels));
  }
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_TOWER_H_

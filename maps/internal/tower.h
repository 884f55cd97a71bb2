// An entry of the skip list, followed in memory by its links.

#ifndef PARLEY_MAPS_INTERNAL_TOWER_H_
#define PARLEY_MAPS_INTERNAL_TOWER_H_

#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/maps/internal/entry_count.h"
#include "parley/maps/internal/link.h"
#include "parley/memory/internal/hazard_domain.h"
#include "parley/memory/internal/pooled.h"

namespace parley::internal {

inline constexpr unsigned kTallestTower = kModel ? 3 : 16;

// A quarter of the towers that reach a level also reach the next.
inline unsigned random_tower_height() noexcept {
  struct Generator {
    std::uint64_t state = 0;
  };
  std::uint64_t& state = per_thread<Generator>().state;
  if (state == 0) state = thread_number() * 0x9e3779b97f4a7c15;
  state = state * 6364136223846793005 + 1442695040888963407;  // Knuth's; its top bits are good.
  constexpr unsigned kBitsPerLevel = kModel ? 1 : 2;
  constexpr std::uint64_t kStop = std::uint64_t{1} << (63 - kBitsPerLevel * (kTallestTower - 1));
  return 1 + static_cast<unsigned>(std::countl_zero(state | kStop)) / kBitsPerLevel;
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

  // The word need not lead to a live tower.
  [[gnu::always_inline]] static void prefetch(LinkWord word) noexcept {
    __builtin_prefetch(entry_at<Link>(word + sizeof(Tower)));
  }

  // Says that so many levels have been unlinked, or will never be linked. Returns true for the
  // last.
  bool give_up(unsigned levels) noexcept {
    // Pairs with itself: every unlinking comes before the retirement.
    return levels_left_.fetch_sub(levels, std::memory_order_acq_rel) == levels;
  }

  void give_up_and_retire(unsigned levels) noexcept {
    if (!give_up(levels)) return;
    retire(*this, bytes(height),
           [](Retirable* self) noexcept { Destroy()(static_cast<Tower*>(self)); });
  }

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

  static std::size_t bytes(unsigned levels) { return sizeof(Tower) + levels * sizeof(Link); }

  static void deallocate(void* memory, unsigned levels) noexcept {
    if (kOverAligned) return ::operator delete(memory, std::align_val_t{alignof(Tower)});
    BlockCache::free(memory, bytes(levels));
  }
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_TOWER_H_

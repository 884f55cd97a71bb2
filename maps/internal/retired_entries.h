// What a lock-free map does with the entries that it has unlinked.

#ifndef PARLEY_MAPS_INTERNAL_RETIRED_ENTRIES_H_
#define PARLEY_MAPS_INTERNAL_RETIRED_ENTRIES_H_

#include <cstddef>
#include <type_traits>

#include "parley/base/internal/atomics.h"
#include "parley/maps/internal/build_kind.h"
#include "parley/memory/internal/retired.h"
#include "parley/memory/internal/retired_values.h"

namespace parley::internal {

// If destroying an entry runs no user code, nobody can tell it from one of Parley's own nodes, and
// it goes with those. Otherwise it stays with the map.
template <typename K, typename V, typename Entry, typename Destroy>
class RetiredEntries {
 public:
  // Comes before an entry is linked.
  void prepare() {
    if (!kAsNodes && values() == nullptr) [[unlikely]] {
      create();
    }
  }

  void retire(Entry& entry, std::size_t bytes = sizeof(Entry)) const noexcept {
    kAsNodes ? retire_node(entry, bytes, destroy) : values()->add(entry);
  }

  // The map may be gone when this returns.
  PARLEY_MAP_INLINE void sweep_if_due() const noexcept {
    if (RetiredValues* retired = values()) retired->sweep_if_due();
  }

  // Destroys every entry. `take_all` passes each to its argument and leaves the map empty, so that
  // their destructors can still use it.
  template <typename TakeAll>
  void close(const TakeAll& take_all) noexcept {
    RetiredValues* retired = values();
    if (retired == nullptr) return take_all(Destroy());
    retired->close();
    RetiredList rest;
    do {
      take_all([&](Entry* entry) { rest.add(*entry); });
    } while (retired->destroy_all(rest));
    retired->drop();
  }

 private:
  static constexpr bool kAsNodes =
      std::is_trivially_destructible_v<K> && std::is_trivially_destructible_v<V>;

  static void destroy(Retirable* entry) noexcept { Destroy()(static_cast<Entry*>(entry)); }

  // Acquire pairs with create().
  PARLEY_MAP_INLINE RetiredValues* values() const noexcept {
    return kAsNodes ? nullptr : values_.load(std::memory_order_acquire);
  }

  PARLEY_NOINLINE void create() {
    RetiredValues* fresh = RetiredValues::create(sizeof(Entry), destroy);
    RetiredValues* none = nullptr;
    // Release pairs with values().
    if (!values_.compare_exchange_strong(none, fresh, std::memory_order_release)) fresh->drop();
  }

  Atomic<RetiredValues*> values_{nullptr};
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_RETIRED_ENTRIES_H_

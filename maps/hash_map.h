// An unordered map that resizes itself. It is the map to pick unless keys must be in order.
//
//   parley::HashMap<std::string, int> ports;
//   ports.insert("http", 80);
//   std::optional<int> port = ports.find(std::string_view("http"));
//
// Any number of threads may call any operation; internal/map_operations.h has them. A function
// passed to visit() or for_each() may use the map. Destroy the map only after all calls have
// returned.
//
// Progress: lock-free, also while it is resized, given a lock-free allocator.
// Ordering: linearizable for each key. for_each() goes in no particular order.
// Memory: an allocation for each entry, of at most four words besides the key and value, and four
// to eight words of table, which shrinks at 64. An erased or overwritten entry is destroyed in a
// batch, by a call on this map, and at the latest with the map; docs/maps.md has the bounds.

#ifndef PARLEY_MAPS_HASH_MAP_H_
#define PARLEY_MAPS_HASH_MAP_H_

#include <utility>

#include "parley/maps/internal/hash_core.h"
#include "parley/maps/internal/map_operations.h"

namespace parley {

// The defaults are absl::Hash and ==.
template <internal::Keepable K, internal::Keepable V,
          internal::Hashes<K> Hash = internal::DefaultHash<K>,
          internal::Compares<K, K> Equal = internal::DefaultEqual<K>>
class HashMap : public internal::MapOperations<internal::HashCore<K, V, Hash, Equal>> {
 public:
  HashMap() = default;
  explicit HashMap(Hash hash, Equal equal = Equal())
      : HashMap::MapOperations(std::in_place, std::move(hash), std::move(equal)) {}
};

}  // namespace parley

#endif  // PARLEY_MAPS_HASH_MAP_H_

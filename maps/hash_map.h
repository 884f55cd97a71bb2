// An unordered map that resizes itself. It is the map to pick unless keys must be in order.
//
//   parley::HashMap<std::string, int> ports;
//   ports.insert("http", 80);
//   std::optional<int> port = ports.find(std::string_view("http"));
//
// All the maps have these calls:
//
//   insert(k, v)              adds an entry, unless the key is present. Returns whether it did
//   assign(k, v)              adds or overwrites. Returns whether the key is new
//   compare_and_set(k, a, b)  overwrites with `b` if the value == `a`. Returns whether it did
//   erase(k)                  returns whether the key was present
//   find(k)                   a copy of the value, or nullopt
//   visit(k, f)               calls f(const V&) if the key is present. Returns whether it was
//   contains(k)               whether the key is present
//   for_each(f)               calls f(const K&, const V&), until it returns false if it returns a
//                             bool. A key that is present throughout is visited exactly once
//   size(), empty()           exact, but a change that overlaps the call may make size() too high
//
// A key argument is anything that converts to K. With transparent function objects, which are the
// default for std::string, it is compared as it is. A refused insert() or compare_and_set() leaves
// its arguments as they were, if they can be move-assigned. A stored key or value never changes: an
// overwrite puts a new entry in its place, and whoever finds that sees all that its writer did
// before. If a constructor, hash, comparator or allocation throws, no entry has changed.
//
// Roles: any number of threads may make any call. A function passed to visit() or for_each() may
// use the map, and so may the destructor of a key or value, which may also block. Destroy the map
// only after all calls have returned.
// Progress: lock-free, also while it is resized, given a lock-free allocator.
// Ordering: linearizable for each key. for_each() goes in no particular order.
// Memory: an allocation for each entry, of at most four words besides the key and value, and four
// to eight words of table, which shrinks at 64. An erased or overwritten entry is destroyed in a
// batch, by a call on this map, and at the latest with the map; docs/maps.md has the bounds.

#ifndef PARLEY_MAPS_HASH_MAP_H_
#define PARLEY_MAPS_HASH_MAP_H_

#include <cstddef>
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

  // Makes room for so many entries in all, and keeps it until the next reserve(). Returns false,
  // and changes nothing, if there is no memory.
  bool reserve(std::size_t entries) noexcept {
    if (!this->core().reserve(entries)) return false;
    this->core().shrink_for(this->size());
    return true;
  }
};

}  // namespace parley

#endif  // PARLEY_MAPS_HASH_MAP_H_

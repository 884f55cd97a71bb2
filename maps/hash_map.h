// An unordered map that resizes itself. It is the map to pick unless keys must be in order.
//
//   parley::HashMap<std::string, int> counts;
//   counts.update("word", [](int& count) { ++count; });
//   std::optional<int> count = counts.find(std::string_view("word"));
//
// All the maps have these calls:
//
//   insert(k, v)              adds an entry, unless the key is present. Returns whether it did
//   assign(k, v)              adds or overwrites. Returns whether the key is new
//   update(k, f, v = V())     calls f(V&) on a copy of the value, or of `v` if the key is absent,
//                             and stores it. It calls f again if the key has changed meanwhile.
//                             Returns whether the key is new
//   find_or_insert(k, v)      insert(), but returns a copy of the value that the key then has
//   compare_and_set(k, a, b)  overwrites with `b` if the value == `a`. Returns whether it did
//   erase(k)                  returns whether the key was present
//   extract(k)                erases, and returns the value that it had, or nullopt
//   erase_if(k, p)            erases if p(const V&) is true. Returns whether it did
//   erase_if(p)               the same for each entry, with p(const K&, const V&). Returns how many
//   clear()                   erases each entry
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
// before. If a constructor, hash, comparator or allocation throws, no entry has changed, except
// those that erase_if(p) or clear() had finished with.
//
// Roles: any number of threads may make any call. A function that is passed to one may use the map,
// and so may the destructor of a key or value, which may also block. Destroy the map only after all
// calls have returned.
// Progress: lock-free, also while it is resized, given a lock-free allocator. The call that resizes
// it takes time for all the entries.
// Ordering: linearizable for each key. for_each() goes in no particular order.
// Memory: 36 to 104 bytes of table for each entry, which hold scalar values, and with them keys
// that are integers, pointers or short strings. Any other entry is also an allocation, of two words
// besides the key and value. The table shrinks as the map empties. An erased or overwritten entry
// is destroyed in a batch, by a call on this map, and at the latest with the map; docs/maps.md has
// the bounds.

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
    this->shrink();
    return true;
  }
};

}  // namespace parley

#endif  // PARLEY_MAPS_HASH_MAP_H_

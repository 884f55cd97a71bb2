// An ordered map, whose operations take logarithmic time on average.
//
//   parley::SkipListMap<int, std::string> events;
//   events.insert(1969, "Apollo 11");
//   std::optional<std::pair<int, std::string>> first = events.lower_bound(1960);
//
// It has the calls that hash_map.h lists, and these:
//
//   lower_bound(k)       a copy of the first entry whose key is not less than `k`, or nullopt
//   upper_bound(k)       the same for the first whose key is greater
//   first(), last()      the same for the least key and the greatest
//   pop_first()          erases and returns an entry that was the first during the call
//   for_each_from(k, f)  for_each(), starting at the lower bound
//
// Roles: any number of threads may make any call. A function that is passed to one may use the map.
// Destroy the map only after all calls have returned.
// Progress: lock-free, given a lock-free allocator.
// Ordering: linearizable for each key, and for the bounds, first() and last(). for_each() goes in
// ascending order.
// Memory: an allocation for each entry, of about four and a third words besides the key and value.
// An erased or overwritten entry is destroyed in a batch, by a call on this map, and at the latest
// with the map; docs/maps.md has the bounds.

#ifndef PARLEY_MAPS_SKIP_LIST_MAP_H_
#define PARLEY_MAPS_SKIP_LIST_MAP_H_

#include <utility>

#include "parley/maps/internal/ordered_map_operations.h"
#include "parley/maps/internal/skip_list_core.h"

namespace parley {

// The default order is <.
template <internal::Keepable K, internal::Keepable V,
          internal::Compares<K, K> Less = internal::DefaultLess<K>>
class SkipListMap : public internal::OrderedMapOperations<internal::SkipListCore<K, V, Less>> {
 public:
  SkipListMap() = default;
  explicit SkipListMap(Less less)
      : SkipListMap::OrderedMapOperations(std::in_place, std::move(less)) {}
};

}  // namespace parley

#endif  // PARLEY_MAPS_SKIP_LIST_MAP_H_

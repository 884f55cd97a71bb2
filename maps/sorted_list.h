// A blocking ordered map with a lock for each entry. Operations take linear time, so it is for a
// few dozen entries that must be destroyed as soon as they are erased. Otherwise pick SkipListMap.
//
//   parley::SortedList<int, std::unique_ptr<Job>> jobs;
//   jobs.insert(7, std::make_unique<Job>());
//   jobs.erase(7);  // The job has been destroyed when this returns.
//
// It has the calls that hash_map.h and skip_list_map.h list. Its extract() and pop_first() move the
// entry out, if that cannot throw.
//
// Roles: any number of threads may make any call. A function that is passed to one runs under a
// lock, as do the comparator and the constructors of keys and values: if it uses the same list, the
// program ends with a message. The destructor of an erased value may. Destroy the list only after
// all calls have returned.
// Progress: BLOCKING. A thread that stalls holds up all that need to pass its place in the list.
// Ordering: linearizable for each key, and for the bounds, first() and last(). for_each() goes in
// ascending order.
// Memory: an allocation for each entry, of two words besides the key and value. No garbage.

#ifndef PARLEY_MAPS_SORTED_LIST_H_
#define PARLEY_MAPS_SORTED_LIST_H_

#include <utility>

#include "parley/maps/internal/ordered_map_operations.h"
#include "parley/maps/internal/sorted_list_core.h"

namespace parley {

// The default order is <.
template <internal::Keepable K, internal::Keepable V,
          internal::Compares<K, K> Less = internal::DefaultLess<K>>
class SortedList : public internal::OrderedMapOperations<internal::SortedListCore<K, V, Less>> {
 public:
  SortedList() = default;
  explicit SortedList(Less less)
      : SortedList::OrderedMapOperations(std::in_place, std::move(less)) {}
};

}  // namespace parley

#endif  // PARLEY_MAPS_SORTED_LIST_H_

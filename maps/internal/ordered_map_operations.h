// What SkipListMap and SortedList add to map_operations.h. skip_list_map.h has their contract.

#ifndef PARLEY_MAPS_INTERNAL_ORDERED_MAP_OPERATIONS_H_
#define PARLEY_MAPS_INTERNAL_ORDERED_MAP_OPERATIONS_H_

#include <concepts>
#include <optional>
#include <utility>

#include "parley/maps/internal/keys.h"
#include "parley/maps/internal/map_operations.h"

namespace parley::internal {

// Their for_each() goes in ascending order of key.
template <typename Core, typename K = typename Core::Key, typename V = typename Core::Value>
class OrderedMapOperations : public MapOperations<Core> {
 public:
  // A copy of the entry with the least key. It is linearizable, as are the next three.
  [[nodiscard]] std::optional<std::pair<K, V>> first() const {
    return copy_of([&](const auto& visit) { this->core().scan(visit); });
  }

  // A copy of the entry with the greatest key.
  [[nodiscard]] std::optional<std::pair<K, V>> last() const {
    return copy_of([&](const auto& visit) { this->core().visit_last(visit); });
  }

  // A copy of the first entry whose key is not less than `key`.
  template <LookupKey<Core> Key = K>
  [[nodiscard]] std::optional<std::pair<K, V>> lower_bound(const Key& key) const {
    return copy_of([&](const auto& visit) { this->core().scan_from(as_key<Core>(key), visit); });
  }

  // A copy of the first entry whose key is greater than `key`.
  template <LookupKey<Core> Key = K>
  [[nodiscard]] std::optional<std::pair<K, V>> upper_bound(const Key& key) const {
    return copy_of([&](const auto& visit) { this->core().scan_above(as_key<Core>(key), visit); });
  }

  // Erases and returns an entry that was the first at some moment during the call.
  std::optional<std::pair<K, V>> pop_first() {
    static_assert(Base::kMovesOut || Base::kCopies,
                  "pop_first() copies the entry, since other threads may be reading it. Store a "
                  "std::shared_ptr");
    const typename Base::Call call(this->core());
    std::optional<std::pair<K, V>> popped;
    const auto seek = [](typename Base::Cursor& cursor) { return cursor.seek_first(); };
    const auto take = [&](auto& entry) {
      Base::copy_into(popped, Base::taken(entry.key), Base::taken(entry.value));
      return true;
    };
    if (!this->erase_found(seek, take)) popped.reset();
    return popped;
  }

  // for_each(), starting at the lower bound of `key`.
  template <LookupKey<Core> Key = K, EntryVisitor<K, V> Function>
  void for_each_from(const Key& key, Function&& function) const {
    const typename Base::Call call(this->core());
    this->core().scan_from(as_key<Core>(key), this->on_entries(function));
  }

 protected:
  OrderedMapOperations() = default;
  template <typename Less>
  OrderedMapOperations(std::in_place_t tag, Less less) : Base(tag, std::move(less)) {}
  ~OrderedMapOperations() = default;

 private:
  using Base = MapOperations<Core>;

  // Of the first entry that `scan` visits.
  template <typename Scan>
  std::optional<std::pair<K, V>> copy_of(const Scan& scan) const {
    static_assert(Base::kCopies, "this call copies the entry. Use for_each() or for_each_from()");
    const typename Base::Call call(this->core());
    std::optional<std::pair<K, V>> copy;
    scan([&](const auto& entry) {
      Base::copy_into(copy, entry.key, entry.value);
      return false;
    });
    return copy;
  }
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_ORDERED_MAP_OPERATIONS_H_

// The operations that HashMap, SkipListMap and SortedList share. hash_map.h has their contract.
//
// The destructor of a key or value runs only at the end of one of the map's own calls, in
// reclaim_retired(), or in the map's destructor.

#ifndef PARLEY_MAPS_INTERNAL_MAP_OPERATIONS_H_
#define PARLEY_MAPS_INTERNAL_MAP_OPERATIONS_H_

#include <concepts>
#include <cstddef>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>

#include "parley/base/internal/spin.h"
#include "parley/maps/internal/entry_count.h"
#include "parley/maps/internal/keys.h"

namespace parley::internal {

// Takes (const K&, const V&), and returns nothing, or whether to go on.
template <typename F, typename K, typename V>
concept EntryVisitor = std::same_as<std::invoke_result_t<F&, const K&, const V&>, void> ||
                       std::same_as<std::invoke_result_t<F&, const K&, const V&>, bool>;

// A Core has the algorithm. Its Cursor's seek() returns the entry of a key, or null. Then one
// try_insert(), try_replace() or try_erase() acts there, or fails because another thread did. Its
// look_up() passes the entry or null to a function, and its scan() each entry. A lock-free one has
// RetiredEntries named `retired`, and one with a table resizes it.
template <typename Core, typename K = typename Core::Key, typename V = typename Core::Value>
class MapOperations {
 public:
  using key_type = K;
  using mapped_type = V;

  MapOperations(const MapOperations&) = delete;
  MapOperations& operator=(const MapOperations&) = delete;

  // NOLINTBEGIN(bugprone-use-after-move): arguments are forwarded once, and then only assigned to.

  // Adds the entry and returns true, unless the key is present. Then the arguments are as they
  // were. The exception is a race lost at the last moment: what was moved from is moved back, which
  // needs it to be a K or V that can be move-assigned.
  template <InsertableKey<Core> Key = K, std::convertible_to<V> Value = V>
  bool insert(Key&& key, Value&& value) {
    const Call call(core_);
    Cursor cursor(core_);
    if (cursor.seek(as_key<Core>(key)) != nullptr) return false;
    Owned fresh = make_entry(std::forward<Key>(key), std::forward<Value>(value));
    for (Backoff backoff; !try_insert(cursor, fresh);) {
      backoff.pause();
      if (cursor.seek(fresh->key) == nullptr) continue;
      give_back<Key>(key, fresh->key);
      give_back<Value>(value, fresh->value);
      return false;
    }
    return true;
  }

  // Adds the entry or overwrites it; readers find the old value or the new. Returns true if the key
  // is new.
  template <InsertableKey<Core> Key = K, std::convertible_to<V> Value = V>
  bool assign(Key&& key, Value&& value) {
    const Call call(core_);
    Owned fresh = make_entry(std::forward<Key>(key), std::forward<Value>(value));
    Cursor cursor(core_);
    for (Backoff backoff;; backoff.pause()) {
      const bool absent = cursor.seek(fresh->key) == nullptr;
      if (absent ? try_insert(cursor, fresh) : cursor.try_replace(fresh)) return absent;
    }
  }

  // Overwrites the value and returns true if the key is present and its value == `expected`.
  // Otherwise `desired` is left as insert() leaves its arguments.
  template <LookupKey<Core> Key = K, std::convertible_to<V> Value = V>
    requires std::copy_constructible<K> && std::equality_comparable<V>
  [[nodiscard]] bool compare_and_set(const Key& key, const V& expected, Value&& desired) {
    const Call call(core_);
    const auto& sought = as_key<Core>(key);
    Owned fresh;
    Cursor cursor(core_);
    for (Backoff backoff;; backoff.pause()) {
      const Entry* entry = cursor.seek(sought);
      if (entry == nullptr || !(entry->value == expected)) break;
      if (fresh == nullptr) fresh = make_entry(entry->key, std::forward<Value>(desired));
      if (cursor.try_replace(fresh)) return true;
    }
    if (fresh != nullptr) give_back<Value>(desired, fresh->value);
    return false;
  }

  // NOLINTEND(bugprone-use-after-move)

  // Returns whether the key was present.
  template <LookupKey<Core> Key = K>
  bool erase(const Key& key) {
    const Call call(core_);
    const auto& sought = as_key<Core>(key);
    Cursor cursor(core_);
    for (Backoff backoff; cursor.seek(sought) != nullptr; backoff.pause()) {
      if (!cursor.try_erase()) continue;
      [[maybe_unused]] const std::size_t removed = count_.remove();
      if constexpr (kHasTable) {
        if (removed % kResizePeriod == 0) {
          cursor.leave_table();
          core_.shrink_for(size());
        }
      }
      return true;
    }
    return false;
  }

  // A copy of the key's value.
  template <LookupKey<Core> Key = K>
  [[nodiscard]] PARLEY_ALWAYS_INLINE std::optional<V> find(const Key& key) const {
    static_assert(std::copy_constructible<V>, "find() copies the value. Use visit()");
    const Call call(core_);
    return core_.look_up(as_key<Core>(key), [](const Entry* entry) {
      return entry != nullptr ? std::optional<V>(std::in_place, entry->value) : std::nullopt;
    });
  }

  // Calls `function` on the key's value, if there is one, and returns whether there was. The
  // reference is good until `function` returns. Other threads may be reading the same value.
  template <LookupKey<Core> Key = K, std::invocable<const V&> Function>
  bool visit(const Key& key, Function&& function) const {
    const Call call(core_);
    return core_.look_up(as_key<Core>(key), [&](const Entry* entry) {
      if (entry != nullptr) std::invoke(std::forward<Function>(function), entry->value);
      return entry != nullptr;
    });
  }

  template <LookupKey<Core> Key = K>
  [[nodiscard]] bool contains(const Key& key) const {
    const Call call(core_);
    return core_.look_up(as_key<Core>(key), [](const Entry* entry) { return entry != nullptr; });
  }

  // Calls function(key, value) on the entries, until it returns false if it returns a bool. A key
  // that is present throughout is visited once, even if it is overwritten; one that comes or goes,
  // at most once.
  template <EntryVisitor<K, V> Function>
  void for_each(Function&& function) const {
    const Call call(core_);
    if constexpr (kHasTable) core_.shrink_for(size());
    core_.scan(on_entries(function));
  }

  // Exact unless an insertion or erasure overlaps the call. Then it may be too high, but not too
  // low.
  [[nodiscard]] std::size_t size() const noexcept { return count_.size(); }

  // size() == 0. If it is true, the map was empty at some moment during the call.
  [[nodiscard]] bool empty() const noexcept { return size() == 0; }

 protected:
  using Entry = typename Core::Entry;

  // The first local of a call, so that retired entries are destroyed after all else has ended.
  class Call {
   public:
    PARLEY_ALWAYS_INLINE explicit Call(const Core& core) noexcept : core_(core) {}
    Call(const Call&) = delete;
    Call& operator=(const Call&) = delete;
    PARLEY_ALWAYS_INLINE ~Call() {
      if constexpr (kRetires) core_.retired.sweep_if_due();
    }

   private:
    const Core& core_;
  };

  MapOperations() = default;
  template <typename... Functions>
  explicit MapOperations(std::in_place_t /*tag*/, Functions... functions)
      : core_(std::move(functions)...) {}

  ~MapOperations() {
    if constexpr (kRetires) {
      core_.retired.close([&](const auto& use) {
        core_.take_all(use);
        count_.clear();
      });
    } else {
      while (const Owned first = core_.take_first()) count_.remove();
    }
  }

  const Core& core() const noexcept { return core_; }

  template <typename Function>
  static auto on_entries(Function& function) {
    return [&function](const Entry& entry) {
      if constexpr (std::is_void_v<std::invoke_result_t<Function&, const K&, const V&>>) {
        std::invoke(function, entry.key, entry.value);
        return true;
      } else {
        return std::invoke(function, entry.key, entry.value);
      }
    };
  }

 private:
  using Cursor = typename Core::Cursor;
  using Owned = typename Core::Owned;

  static constexpr bool kRetires = requires(Core& core) { core.retired; };
  static constexpr bool kHasTable = requires(Core& core) { core.grow_for(0); };

  // Resizing needs size(), which reads the other threads' cache lines.
  static constexpr std::size_t kResizePeriod = kModel ? 1 : 128;

  template <typename Key, typename Value>
  PARLEY_ALWAYS_INLINE Owned make_entry(Key&& key, Value&& value) {
    if constexpr (kRetires) core_.retired.prepare();
    return Core::make_entry(std::forward<Key>(key), std::forward<Value>(value));
  }

  PARLEY_ALWAYS_INLINE bool try_insert(Cursor& cursor, Owned& fresh) noexcept {
    if constexpr (requires { cursor.expect_insert(); }) cursor.expect_insert();
    [[maybe_unused]] const std::size_t added = count_.add();
    if constexpr (kHasTable) {
      if (added < kResizePeriod || added % kResizePeriod == 0) core_.grow_for(size());
    }
    if (cursor.try_insert(fresh)) return true;
    count_.remove();
    return false;
  }

  template <typename Argument, typename Stored>
  static void give_back(std::remove_reference_t<Argument>& argument, Stored& stored) {
    if constexpr (std::same_as<Argument, Stored> && std::is_move_assignable_v<Stored>) {
      argument = std::move(stored);
    }
  }

  Core core_;
  EntryCount count_;
};

// What SkipListMap and SortedList add. Their for_each() goes in ascending order of key.
template <typename Core, typename K = typename Core::Key, typename V = typename Core::Value>
class OrderedMapOperations : public MapOperations<Core> {
 public:
  // A copy of the first entry whose key is not less than `key`. It is linearizable.
  template <LookupKey<Core> Key = K>
  [[nodiscard]] std::optional<std::pair<K, V>> lower_bound(const Key& key) const {
    static_assert(std::copy_constructible<K> && std::copy_constructible<V>,
                  "lower_bound() copies the entry. Use for_each_from()");
    std::optional<std::pair<K, V>> first;
    for_each_from(key, [&](const K& found, const V& value) {
      first.emplace(found, value);
      return false;
    });
    return first;
  }

  // for_each(), starting at the lower bound of `key`.
  template <LookupKey<Core> Key = K, EntryVisitor<K, V> Function>
  void for_each_from(const Key& key, Function&& function) const {
    const typename MapOperations<Core>::Call call(this->core());
    this->core().scan_from(as_key<Core>(key), this->on_entries(function));
  }

 protected:
  OrderedMapOperations() = default;
  template <typename Less>
  OrderedMapOperations(std::in_place_t tag, Less less)
      : MapOperations<Core>(tag, std::move(less)) {}
  ~OrderedMapOperations() = default;
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_MAP_OPERATIONS_H_

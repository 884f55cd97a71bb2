// The operations that HashMap, SkipListMap and SortedList share. hash_map.h has their contract.
//
// The destructor of a key or value runs only at the end of one of the map's own calls, in
// reclaim_retired(), or in the map's destructor.

#ifndef PARLEY_MAPS_INTERNAL_MAP_OPERATIONS_H_
#define PARLEY_MAPS_INTERNAL_MAP_OPERATIONS_H_

#include <concepts>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

#include "parley/base/internal/misuse.h"
#include "parley/base/internal/spin.h"
#include "parley/maps/internal/build_kind.h"
#include "parley/maps/internal/entry_count.h"
#include "parley/maps/internal/keys.h"

namespace parley::internal {

// Takes (const K&, const V&), and returns nothing, or whether to go on.
template <typename F, typename K, typename V>
concept EntryVisitor = std::same_as<std::invoke_result_t<F&, const K&, const V&>, void> ||
                       std::same_as<std::invoke_result_t<F&, const K&, const V&>, bool>;

// Takes a V& and returns nothing. One that would accept a temporary may be changing a copy.
template <typename F, typename V>
concept ValueUpdater = std::same_as<std::invoke_result_t<F&, V&>, void> && !std::invocable<F&, V>;

// The loser's next call is probably for another key, so it does not keep away for long at first.
using ShortBackoff = Spin<SpinPolicy{.first_gap = 2, .last_gap = 1024}>;

// A Core has the algorithm. Its Cursor's seek() returns a Found, which acts as a pointer to the
// entry of a key, or is null. Then one try_insert(), try_replace() or try_erase() acts there, or
// fails because another thread did something nearby. Its look_up() passes a Found to a function,
// and its scan() each entry. A lock-free one has RetiredEntries named `retired`, and one with a
// table resizes it.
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
    return insert_or_see(std::forward<Key>(key), std::forward<Value>(value), [](const V&) {});
  }

  // A copy of the key's value, after an insert(key, value).
  template <InsertableKey<Core> Key = K, std::convertible_to<V> Value = V>
  V find_or_insert(Key&& key, Value&& value) {
    static_assert(std::copy_constructible<V>,
                  "find_or_insert() copies the value. Use insert() and visit()");
    const Call call(core_);
    std::optional<V> copy;
    insert_or_see(std::forward<Key>(key), std::forward<Value>(value),
                  [&](const V& stored) { copy_into(copy, stored); });
    return *std::move(copy);
  }

  // Adds the entry or overwrites it; readers find the old value or the new. Returns true if the key
  // is new.
  template <InsertableKey<Core> Key = K, std::convertible_to<V> Value = V>
  bool assign(Key&& key, Value&& value) {
    const Call call(core_);
    Owned fresh = make_entry(std::forward<Key>(key), std::forward<Value>(value));
    Cursor cursor(core_);
    for (ShortBackoff backoff;; backoff.pause()) {
      const bool absent = !cursor.seek(fresh->key);
      if (absent ? try_insert(cursor, fresh) : try_replace(cursor, fresh)) return absent;
    }
  }

  // Overwrites the value and returns true if the key is present and its value == `expected`.
  // Otherwise `desired` is left as insert() leaves its arguments.
  template <LookupKey<Core> Key = K, std::convertible_to<V> Value = V>
    requires std::copy_constructible<K> && std::equality_comparable<V>
  [[nodiscard]] bool compare_and_set(const Key& key, const V& expected, Value&& desired) {
    const Call call(core_);
    const auto& sought = as_key<Core>(key);
    Revision fresh;
    Cursor cursor(core_);
    for (ShortBackoff backoff;; backoff.pause()) {
      const Found entry = cursor.seek(sought);
      if (!entry || !(static_cast<const V&>(entry->value) == expected)) break;
      if (!fresh) fresh = revise(entry, std::forward<Value>(desired));
      if (try_replace(cursor, fresh)) return true;
    }
    if (fresh) give_back<Value>(desired, fresh->value);
    return false;
  }

  // NOLINTEND(bugprone-use-after-move)

  // Calls function(V&) on a copy of the key's value, or of `initial` if the key is absent, and
  // stores the result. If another call changed the key meanwhile, it starts again. Returns true if
  // the key is new.
  template <LookupKey<Core> Key = K, ValueUpdater<V> Function>
  bool update(const Key& key, Function&& function, const V& initial) {
    return update_from(key, function,
                       [from = std::addressof(initial)]() -> const V& { return *from; });
  }

  // The same, where an absent key starts from V().
  template <LookupKey<Core> Key = K, ValueUpdater<V> Function>
  bool update(const Key& key, Function&& function) {
    static_assert(std::default_initializable<V>,
                  "an absent key needs a value to start from: update(key, function, initial)");
    if constexpr (std::default_initializable<V> && kRetires) {
      return update_from(key, function, [] { return V(); });
    } else if constexpr (std::default_initializable<V>) {
      std::optional<V> blank;  // Outlives the lock, so that its destructor may use the map.
      return update_from(key, function, [&]() -> V&& { return std::move(blank.emplace()); });
    }
    return false;
  }

  // Returns whether the key was present.
  template <LookupKey<Core> Key = K>
  bool erase(const Key& key) {
    const Call call(core_);
    return erase_key(as_key<Core>(key), [](const auto& /*entry*/) { return true; });
  }

  // Erases the key if predicate(value) is true, and returns whether it did.
  template <LookupKey<Core> Key = K, std::predicate<const V&> Predicate>
  bool erase_if(const Key& key, Predicate&& predicate) {
    const Call call(core_);
    return erase_key(as_key<Core>(key), [&](const auto& entry) -> bool {
      return std::invoke(predicate, entry.value);
    });
  }

  // Erases each entry for which predicate(key, value) is true, among those that for_each() would
  // visit. Returns how many.
  template <std::predicate<const K&, const V&> Predicate>
  std::size_t erase_if(Predicate&& predicate) {
    const Call call(core_);
    const auto accept = [&](const auto& entry) -> bool {
      return std::invoke(predicate, entry.key, entry.value);
    };
    std::size_t erased = 0;
    if constexpr (kRetires) {
      core_.scan([&](const auto& entry) { return erased += erase_key(entry.key, accept), true; });
    } else {
      core_.erase_each([&](Cursor& cursor, const auto& entry) {
        return accept(entry) && try_erase(cursor) && (++erased, true);
      });
    }
    shrink();
    return erased;
  }

  // Erases the entries one by one. One that is added meanwhile may stay.
  void clear() {
    erase_if([](const K& /*key*/, const V& /*value*/) { return true; });
  }

  // Erases the key, and returns the value that it had.
  template <LookupKey<Core> Key = K>
  std::optional<V> extract(const Key& key) {
    static_assert(kMovesOut || std::copy_constructible<V>,
                  "extract() copies the value, since other threads may be reading it. Store a "
                  "std::shared_ptr");
    const Call call(core_);
    std::optional<V> value;
    const auto take = [&](auto&& entry) { return copy_into(value, taken(entry.value)), true; };
    if (!erase_key(as_key<Core>(key), take)) value.reset();
    return value;
  }

  // A copy of the key's value.
  template <LookupKey<Core> Key = K>
  [[nodiscard]] PARLEY_MAP_INLINE std::optional<V> find(const Key& key) const {
    static_assert(std::copy_constructible<V>, "find() copies the value. Use visit()");
    const Call call(core_);
    return core_.look_up(as_key<Core>(key), [](const Found& entry) {
      return entry ? std::optional<V>(std::in_place, static_cast<const V&>(entry->value))
                   : std::nullopt;
    });
  }

  // Calls `function` on the key's value, if there is one, and returns whether there was. The
  // reference is good until `function` returns. Other threads may be reading the same value.
  template <LookupKey<Core> Key = K, std::invocable<const V&> Function>
  bool visit(const Key& key, Function&& function) const {
    const Call call(core_);
    return core_.look_up(as_key<Core>(key), [&](const Found& entry) {
      if (entry) std::invoke(std::forward<Function>(function), static_cast<const V&>(entry->value));
      return static_cast<bool>(entry);
    });
  }

  template <LookupKey<Core> Key = K>
  [[nodiscard]] bool contains(const Key& key) const {
    const Call call(core_);
    return core_.look_up(as_key<Core>(key),
                         [](const Found& entry) { return static_cast<bool>(entry); });
  }

  // Calls function(key, value) on the entries, until it returns false if it returns a bool. A key
  // that is present throughout is visited once, even if it is overwritten; one that comes or goes,
  // at most once.
  template <EntryVisitor<K, V> Function>
  void for_each(Function&& function) const {
    const Call call(core_);
    shrink();
    core_.scan(on_entries(function));
  }

  // Exact unless an insertion or erasure overlaps the call. Then it may be too high, but not too
  // low.
  [[nodiscard]] std::size_t size() const noexcept { return count_.size(); }

  // size() == 0. If it is true, the map was empty at some moment during the call.
  [[nodiscard]] bool empty() const noexcept { return size() == 0; }

  // Misuse ends up here.
  template <typename Key, typename Function, typename... Initial>
    requires(!ValueUpdater<Function, V>)
  auto update(const Key& key, Function&& function, const Initial&... initial)
      PARLEY_REFUSED("the function must take V&, change it, and return nothing");

 protected:
  using Cursor = typename Core::Cursor;
  using Found = typename Core::Found;

  static constexpr bool kRetires = requires(Core& core) { core.retired; };

  static constexpr bool kCopies = std::copy_constructible<K> && std::copy_constructible<V>;

  // Under a lock, nobody else reads an entry that is about to be erased.
  static constexpr bool kMovesOut = !kRetires && std::is_nothrow_move_constructible_v<K> &&
                                    std::is_nothrow_move_constructible_v<V>;

  // The first local of a call, so that retired entries are destroyed after all else has ended.
  class Call {
   public:
    PARLEY_MAP_INLINE explicit Call(const Core& core) noexcept : core_(core) {}
    Call(const Call&) = delete;
    Call& operator=(const Call&) = delete;
    PARLEY_MAP_INLINE ~Call() {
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
  Core& core() noexcept { return core_; }

  // The map may have filled up again while this thread was on its way to shrink it.
  void shrink() const noexcept {
    if constexpr (kHasTable) {
      if (!core_.shrink_for(size())) return;
      core_.grow_for(size());
      core_.grow_to_reserved();
    }
  }

  template <typename T>
  static decltype(auto) taken(T& part) noexcept {
    if constexpr (kMovesOut) {
      return std::move(part);
    } else {
      return std::as_const(part);
    }
  }

  // If it cannot, the caller's static_assert has said why.
  template <typename T, typename... Parts>
  static void copy_into(std::optional<T>& result, Parts&&... parts) {
    if constexpr (std::constructible_from<T, Parts...>)
      result.emplace(std::forward<Parts>(parts)...);
  }

  // Erases the entry that seek(cursor) finds, if `accept` returns true for that very one.
  template <typename Seek, typename Accept>
  PARLEY_MAP_INLINE bool erase_found(const Seek& seek, const Accept& accept) {
    Cursor cursor(core_);
    ShortBackoff backoff;
    for (Found entry = seek(cursor); entry && accept(*entry);) {
      do {
        if (try_erase(cursor)) return true;
      } while (finds_same(cursor, seek, entry, backoff));
    }
    return false;
  }

  template <typename Function>
  static auto on_entries(Function& function) {
    return [&function](const auto& entry) {
      if constexpr (std::is_void_v<std::invoke_result_t<Function&, const K&, const V&>>) {
        std::invoke(function, entry.key, entry.value);
        return true;
      } else {
        return std::invoke(function, entry.key, entry.value);
      }
    };
  }

 private:
  using Owned = typename Core::Owned;

  static constexpr bool kHasTable = requires(Core& core) { core.grow_for(0); };
  static constexpr bool kSetsValues = requires(Cursor& cursor, V& value) { cursor.try_set(value); };

  // Shrinking needs size(), which reads the other threads' cache lines.
  static constexpr std::size_t kShrinkPeriod = kModel ? 1 : 128;

  // What replaces an entry and keeps its key.
  struct LoneValue {
    V value;
  };
  using Revision = std::conditional_t<kSetsValues, std::optional<LoneValue>, Owned>;

  template <typename Key, typename Value>
  PARLEY_MAP_INLINE Owned make_entry(Key&& key, Value&& value) {
    if constexpr (kRetires) core_.retired.prepare();
    return Core::make_entry(std::forward<Key>(key), std::forward<Value>(value));
  }

  template <typename Value>
  PARLEY_MAP_INLINE Revision revise([[maybe_unused]] const Found& entry, Value&& value) {
    if constexpr (kSetsValues) {
      return LoneValue{static_cast<V>(std::forward<Value>(value))};
    } else {
      return make_entry(std::as_const((*entry).key), std::forward<Value>(value));
    }
  }

  // NOLINTBEGIN(bugprone-use-after-move): as in insert().

  // The last value that it shows to `see` is the key's.
  template <typename Key, typename Value, typename See>
  PARLEY_MAP_INLINE bool insert_or_see(Key&& key, Value&& value, const See& see) {
    Owned fresh;
    Cursor cursor(core_);
    if (const Found entry = cursor.seek(as_key<Core>(key))) return see(entry->value), false;
    fresh = make_entry(std::forward<Key>(key), std::forward<Value>(value));
    see(fresh->value);
    for (ShortBackoff backoff; !try_insert(cursor, fresh);) {
      backoff.pause();
      const Found entry = cursor.seek(fresh->key);
      if (!entry) continue;
      give_back<Key>(key, fresh->key);
      give_back<Value>(value, fresh->value);
      return see(entry->value), false;
    }
    return true;
  }

  // NOLINTEND(bugprone-use-after-move)

  template <typename Key, typename Function, typename Initial>
    requires kCopies
  PARLEY_MAP_INLINE bool update_from(const Key& key, Function& function, const Initial& initial) {
    const Call call(core_);
    const auto& sought = as_key<Core>(key);
    const auto seek = seeker(sought);
    Owned fresh;
    Revision revision;
    Cursor cursor(core_);
    if constexpr (kHasTable) cursor.expect_change();
    ShortBackoff backoff;
    for (Found entry = seek(cursor);;) {
      if (entry) {
        revision = revise(entry, static_cast<const V&>(entry->value));
        std::invoke(function, revision->value);
      } else {
        fresh = make_entry(sought, initial());
        std::invoke(function, fresh->value);
      }
      do {
        if (entry ? try_replace(cursor, revision) : try_insert(cursor, fresh)) return !entry;
      } while (finds_same(cursor, seek, entry, backoff));
    }
  }

  template <typename Key, typename Function, typename Initial>
    requires(!kCopies)
  bool update_from(const Key& /*key*/, Function& /*function*/, const Initial& /*initial*/) {
    static_assert(kCopies, "update() copies the key and the value. Use assign()");
    return false;
  }

  template <typename Q>
  static auto seeker(const Q& key) noexcept {
    return [&key](Cursor& cursor) PARLEY_MAP_INLINE_LAMBDA { return cursor.seek(key); };
  }

  template <typename Q, typename Accept>
  PARLEY_MAP_INLINE bool erase_key(const Q& key, const Accept& accept) {
    return erase_found(seeker(key), accept);
  }

  // Seeks again after a failed change. If only a neighbour has changed, the user's function is not
  // asked again: it may be what changes the neighbour.
  template <typename Seek>
  PARLEY_MAP_INLINE static bool finds_same(Cursor& cursor, const Seek& seek, Found& entry,
                                           ShortBackoff& backoff) {
    if constexpr (kRetires) {
      backoff.pause();
      const auto kept = cursor.keep_found();
      const Found before = std::exchange(entry, seek(cursor));
      return entry == before;
    } else {
      return true;
    }
  }

  PARLEY_MAP_INLINE bool try_insert(Cursor& cursor, Owned& fresh) {
    if constexpr (requires { cursor.expect_insert(); }) cursor.expect_insert();
    EntryCount::Addition addition(count_);
    if (!cursor.try_insert(fresh)) return false;
    addition.keep();
    if constexpr (kHasTable) {
      if (cursor.is_crowded()) [[unlikely]] {
        cursor.leave_table();
        core_.grow_for(size());
      }
    }
    return true;
  }

  template <typename Fresh>
  PARLEY_MAP_INLINE static bool try_replace(Cursor& cursor, Fresh& fresh) {
    if constexpr (std::same_as<Fresh, Owned>) {
      return cursor.try_replace(fresh);
    } else {
      return cursor.try_set(fresh->value);
    }
  }

  PARLEY_MAP_INLINE bool try_erase(Cursor& cursor) {
    if (!cursor.try_erase()) return false;
    [[maybe_unused]] const std::size_t removed = count_.remove();
    if constexpr (kHasTable) {
      if (removed % kShrinkPeriod == 0) {
        cursor.leave_table();
        shrink();
      }
    }
    return true;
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

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_MAP_OPERATIONS_H_

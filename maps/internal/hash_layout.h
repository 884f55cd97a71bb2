// How HashMap keeps an entry in a bucket's record.
//
//   Key                       Value       Tag              Words
//   an integer or a pointer   a scalar    the key          the value
//   a short std::string       a scalar    half of the key  the other half, which is odd; the value
//   any other                 a scalar    the hash         a node with the key; the value
//   any                       any other   the hash         a node with both
//
// A key is in the table only with the default hash and equality, so that resizing runs no user
// code. A value is there only if nobody could tell a copy from the original.

#ifndef PARLEY_MAPS_INTERNAL_HASH_LAYOUT_H_
#define PARLEY_MAPS_INTERNAL_HASH_LAYOUT_H_

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "absl/hash/hash.h"
#include "absl/strings/string_view.h"
#include "parley/maps/internal/bucket.h"
#include "parley/maps/internal/build_kind.h"
#include "parley/maps/internal/keys.h"
#include "parley/maps/internal/short_string.h"
#include "parley/memory/internal/pooled.h"
#include "parley/memory/internal/retired.h"

namespace parley::internal {

struct StringHash {
  using is_transparent = void;

  // Where Abseil has a string_view of its own, it hashes the standard's with the slower std::hash.
  std::size_t operator()(std::string_view text) const noexcept {
    return absl::Hash<absl::string_view>()(absl::string_view(text.data(), text.size()));
  }
};

template <typename K>
using DefaultHash = std::conditional_t<std::same_as<K, std::string>, StringHash, absl::Hash<K>>;

template <typename T>
concept FitsAWord = std::is_scalar_v<T> && sizeof(T[1]) <= sizeof(std::uint64_t);

// Gives the hash that places a tag. Each map has its own salt, or the entries of one would come out
// of for_each() in an order that crowds them into a few buckets of another.
template <bool TagIsKey>
struct HashOfTag {
  // 2^64 over the golden ratio, which spreads even an identity hash over the top bits.
  static constexpr std::uint64_t kSpread = 0x9e3779b97f4a7c15;

  // The model needs every run to be the same.
  explicit HashOfTag(std::uintptr_t map) noexcept : salt(kModel ? 0 : map * kSpread) {}

  PARLEY_MAP_INLINE std::uint64_t operator()(std::uint64_t tag) const noexcept {
    if constexpr (TagIsKey && !kModel) tag = absl::Hash<std::uint64_t>()(tag);
    return (tag ^ salt) * kSpread;
  }

  std::uint64_t salt;
};

template <typename K, typename V, typename Hash, typename Equal>
struct HashLayout {
  static constexpr bool kValueInTable = FitsAWord<V>;
  static constexpr bool kPlainKeys =
      kValueInTable && std::same_as<Hash, DefaultHash<K>> && std::same_as<Equal, DefaultEqual<K>>;
  static constexpr bool kKeyInTable =
      kPlainKeys && FitsAWord<K> && (std::is_integral_v<K> || std::is_pointer_v<K>);
  static constexpr bool kShortKeysInTable =
      kPlainKeys && std::same_as<K, std::string> && ShortString::kWorks;
  static constexpr std::size_t kWidth = kValueInTable && !kKeyInTable ? 2 : 1;

  using HashOf = HashOfTag<kKeyInTable || kShortKeysInTable>;
  using Record = typename Bucket<kWidth>::Record;

  // If the value is in the table, that here is only the first.
  struct Node : Retirable, Pooled {
    template <typename A, typename B>
    Node(A&& a, B&& b)
        : key(static_cast<K>(std::forward<A>(a))), value(static_cast<V>(std::forward<B>(b))) {}

    K key;
    V value;
  };

  // An entry that is not in the map yet. The map takes it only if its record has a node.
  using Owned = std::conditional_t<kKeyInTable, std::optional<Node>, std::unique_ptr<Node>>;

  using ValueView = std::conditional_t<kValueInTable, V, const V&>;
  struct NoCopy {};

  // One that is, or was.
  struct Entry {
    PARLEY_MAP_INLINE explicit Entry(const Record& record)
        : key(key_of(record, copy)), value(value_of(record)) {}
    Entry(const Entry&) = delete;
    Entry& operator=(const Entry&) = delete;

    std::conditional_t<kKeyInTable || kShortKeysInTable, K, NoCopy> copy = {};
    const K& key;
    ValueView value;
  };

  // Acts as a pointer to an Entry, which may be null. Its -> reaches only the value.
  struct Found {
    struct Arrow {
      const Arrow* operator->() const noexcept { return this; }
      ValueView value;
    };

    explicit operator bool() const noexcept { return is_present; }
    PARLEY_MAP_INLINE bool operator==(const Found& other) const noexcept {
      return is_present == other.is_present && (!is_present || record == other.record);
    }
    PARLEY_MAP_INLINE Arrow operator->() const noexcept { return {value_of(record)}; }
    PARLEY_MAP_INLINE Entry operator*() const { return Entry(record); }

    bool is_present = false;
    Record record = {};
  };

  template <typename A, typename B>
  PARLEY_MAP_INLINE static Owned make_entry(A&& key, B&& value) {
    if constexpr (kKeyInTable) {
      return Owned(std::in_place, std::forward<A>(key), std::forward<B>(value));
    } else {
      return std::make_unique<Node>(std::forward<A>(key), std::forward<B>(value));
    }
  }

  template <FitsAWord T>
  static std::uint64_t to_word(T value) noexcept {
    std::uint64_t word = 0;
    std::memcpy(&word, static_cast<const void*>(&value), sizeof(T[1]));
    return word;
  }

  template <FitsAWord T>
  static T from_word(std::uint64_t word) noexcept {
    T value;
    std::memcpy(static_cast<void*>(&value), &word, sizeof(T[1]));
    return value;
  }

  // The record that `key` would have, without a node or a value.
  template <typename Q>
  PARLEY_MAP_INLINE static Record outline_of(const Q& key, [[maybe_unused]] const Hash& hash) {
    if constexpr (kKeyInTable) {
      return {to_word(key), {}};
    } else if constexpr (kShortKeysInTable) {
      const std::string_view text = key;
      if (text.size() > ShortString::kLongest) return {hash(text), {}};
      const ShortString packed = ShortString::pack(text);
      return {packed.tag, {packed.rest}};
    } else {
      return {static_cast<std::size_t>(hash(key)), {}};
    }
  }

  PARLEY_MAP_INLINE static Record complete(Record outline, Node& node) noexcept {
    if (has_node(outline)) outline.words.front() = to_word(&node);
    if constexpr (kValueInTable) outline.words.back() = to_word(node.value);
    return outline;
  }

  PARLEY_MAP_INLINE static bool has_node(const Record& record) noexcept {
    return !kKeyInTable && (!kShortKeysInTable || record.words.front() % 2 == 0);
  }

  PARLEY_MAP_INLINE static Node* node_of(const Record& record) noexcept {
    return from_word<Node*>(record.words.front());
  }

  template <typename Copy>
  PARLEY_MAP_INLINE static const K& key_of(const Record& record, [[maybe_unused]] Copy& copy) {
    if constexpr (kKeyInTable) {
      return copy = from_word<K>(record.tag);
    } else if constexpr (kShortKeysInTable) {
      if (!has_node(record)) return copy = ShortString{record.tag, record.words.front()}.unpack();
    }
    return node_of(record)->key;
  }

  PARLEY_MAP_INLINE static ValueView value_of(const Record& record) noexcept {
    if constexpr (kValueInTable) {
      return from_word<V>(record.words.back());
    } else {
      return node_of(record)->value;
    }
  }
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_HASH_LAYOUT_H_

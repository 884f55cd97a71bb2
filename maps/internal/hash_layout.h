// How HashMap keeps an entry in a bucket's record.
//
//   Key                          Value         Tag        Words
//   an integer or a pointer      a scalar      the key    the value
//   any other                    a scalar      the hash   a node with the key, and the value
//   any                          any other     the hash   a node with both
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

template <FitsAWord T>
std::uint64_t to_word(T value) noexcept {
  std::uint64_t word = 0;
  std::memcpy(&word, static_cast<const void*>(&value), sizeof(T[1]));
  return word;
}

template <FitsAWord T>
T from_word(std::uint64_t word) noexcept {
  T value;
  std::memcpy(static_cast<void*>(&value), &word, sizeof(T[1]));
  return value;
}

// Gives the hash that places a tag. Each map has its own salt, or the entries of one would come out
// of for_each() in an order that crowds them into a few buckets of another.
template <bool TagIsKey>
struct HashOfTag {
  // 2^64 over the golden ratio, which spreads even an identity hash over the top bits.
  static constexpr std::uint64_t kSpread = 0x9e3779b97f4a7c15;

  // The model needs every run to be the same.
  explicit HashOfTag(std::uintptr_t map) noexcept : salt(kModel ? 0 : map * kSpread) {}

  PARLEY_ALWAYS_INLINE std::uint64_t operator()(std::uint64_t tag) const noexcept {
    if constexpr (TagIsKey && !kModel) tag = absl::Hash<std::uint64_t>()(tag);
    return (tag ^ salt) * kSpread;
  }

  std::uint64_t salt;
};

template <typename K, typename V, typename Hash, typename Equal>
struct HashLayout {
  static constexpr bool kValueInTable = FitsAWord<V>;
  static constexpr bool kKeyInTable =
      kValueInTable && FitsAWord<K> && (std::is_integral_v<K> || std::is_pointer_v<K>) &&
      std::same_as<Hash, absl::Hash<K>> && std::same_as<Equal, std::equal_to<K>>;
  static constexpr std::size_t kWidth = kValueInTable && !kKeyInTable ? 2 : 1;

  using Record = typename Bucket<kWidth>::Record;

  // If the value is in the table, that here is only the first.
  struct Node : Retirable, Pooled {
    template <typename A, typename B>
    Node(A&& a, B&& b)
        : key(static_cast<K>(std::forward<A>(a))), value(static_cast<V>(std::forward<B>(b))) {}

    K key;
    V value;
  };

  // An entry that is not in the map yet.
  using Owned = std::conditional_t<kKeyInTable, std::optional<Node>, std::unique_ptr<Node>>;

  // One that is, or was.
  struct Entry {
    const Entry* operator->() const noexcept { return this; }

    std::conditional_t<kKeyInTable, K, const K&> key;
    std::conditional_t<kValueInTable, V, const V&> value;
  };

  // Acts as a pointer to an Entry, which may be null.
  struct Found {
    explicit operator bool() const noexcept { return is_present; }
    PARLEY_ALWAYS_INLINE bool operator==(const Found& other) const noexcept {
      return is_present == other.is_present && (!is_present || record == other.record);
    }
    PARLEY_ALWAYS_INLINE Entry operator->() const noexcept { return **this; }
    PARLEY_ALWAYS_INLINE Entry operator*() const noexcept {
      if constexpr (kKeyInTable) {
        return {from_word<K>(record.tag), from_word<V>(record.words.back())};
      } else if constexpr (kValueInTable) {
        return {node_of(record)->key, from_word<V>(record.words.back())};
      } else {
        return {node_of(record)->key, node_of(record)->value};
      }
    }

    bool is_present = false;
    Record record = {};
  };

  template <typename A, typename B>
  PARLEY_ALWAYS_INLINE static Owned make_entry(A&& key, B&& value) {
    if constexpr (kKeyInTable) {
      return Owned(std::in_place, std::forward<A>(key), std::forward<B>(value));
    } else {
      return std::make_unique<Node>(std::forward<A>(key), std::forward<B>(value));
    }
  }

  PARLEY_ALWAYS_INLINE static Record record_of(std::uint64_t tag, Node& node) noexcept {
    Record record = {tag, {}};
    if constexpr (!kKeyInTable) record.words.front() = to_word(&node);
    if constexpr (kValueInTable) record.words.back() = to_word(node.value);
    return record;
  }

  static Node* node_of(const Record& record) noexcept {
    return from_word<Node*>(record.words.front());
  }
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_HASH_LAYOUT_H_

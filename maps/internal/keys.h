// Which types can be looked up, and how keys are hashed and compared by default.

#ifndef PARLEY_MAPS_INTERNAL_KEYS_H_
#define PARLEY_MAPS_INTERNAL_KEYS_H_

#include <concepts>
#include <cstddef>
#include <functional>
#include <string>
#include <string_view>
#include <type_traits>

namespace parley::internal {

template <typename T>
concept Keepable = std::destructible<T> && std::same_as<T, std::decay_t<T>>;

template <typename F>
concept Transparent = requires { typename F::is_transparent; };

template <typename Hash, typename Q>
concept Hashes = std::is_invocable_r_v<std::size_t, const Hash&, const Q&>;

template <typename Compare, typename K, typename Q>
concept Compares = std::predicate<const Compare&, const K&, const Q&> &&
                   std::predicate<const Compare&, const Q&, const K&>;

template <typename K>
using DefaultEqual =
    std::conditional_t<std::same_as<K, std::string>, std::equal_to<>, std::equal_to<K>>;

template <typename K>
using DefaultLess = std::conditional_t<std::same_as<K, std::string>, std::less<>, std::less<K>>;

// The core can search for a Q as it is.
template <typename Q, typename Core>
concept DirectKey = std::same_as<Q, typename Core::Key> || Core::template kTakes<Q>;

template <typename Q, typename Core>
concept LookupKey =
    DirectKey<std::remove_cvref_t<Q>, Core> || std::convertible_to<const Q&, typename Core::Key>;

template <typename Q, typename Core>
concept InsertableKey = LookupKey<Q, Core> && std::constructible_from<typename Core::Key, Q>;

template <typename Core, typename Q>
decltype(auto) as_key(const Q& key) {
  if constexpr (DirectKey<Q, Core>) {
    return (key);
  } else {
    return static_cast<typename Core::Key>(key);
  }
}

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_KEYS_H_

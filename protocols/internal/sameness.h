// Comparing the user's functions and values, whatever their types. An operator== is not used: it
// might not compile, or might not mean that the two behave alike.

#ifndef PARLEY_PROTOCOLS_INTERNAL_SAMENESS_H_
#define PARLEY_PROTOCOLS_INTERNAL_SAMENESS_H_

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <memory>
#include <optional>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#include "parley/base/internal/platform.h"

namespace parley::internal {

// True only if the two hold the same plain data, and so are sure to behave alike.
template <typename T>
bool same_bytes([[maybe_unused]] const T& a, [[maybe_unused]] const T& b) noexcept {
  if constexpr (std::is_empty_v<T> || !std::is_trivially_copyable_v<T>) {
    return std::is_empty_v<T>;
  } else {
    struct alignas(T) Bytes {
      explicit Bytes(const T& from) {
        std::memcpy(all, std::addressof(from), sizeof(T));
        clear_padding(reinterpret_cast<T*>(all));
      }
      std::byte all[sizeof(T)];
    };
    return std::memcmp(Bytes(a).all, Bytes(b).all, sizeof(T)) == 0;
  }
}

template <typename T, template <typename...> typename Template>
inline constexpr bool kIsA = false;
template <template <typename...> typename Template, typename... Arguments>
inline constexpr bool kIsA<Template<Arguments...>, Template> = true;

// The same, but it also looks inside the commonest types of the standard library.
template <typename T>
bool same_value(const T& a, const T& b) noexcept {
  if constexpr (std::is_same_v<T, std::string>) {
    return a == b;
  } else if constexpr (kIsA<T, std::vector>) {
    return std::equal(a.begin(), a.end(), b.begin(), b.end(), same_value<typename T::value_type>);
  } else if constexpr (kIsA<T, std::optional>) {
    return a.has_value() && b.has_value() ? internal::same_value(*a, *b)
                                          : a.has_value() == b.has_value();
  } else if constexpr (kIsA<T, std::pair> || kIsA<T, std::tuple>) {
    return [&]<std::size_t... I>(std::index_sequence<I...>) {
      return (internal::same_value(std::get<I>(a), std::get<I>(b)) && ...);
    }(std::make_index_sequence<std::tuple_size_v<T>>());
  } else {
    return internal::same_bytes(a, b);
  }
}

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_SAMENESS_H_

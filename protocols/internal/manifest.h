// What the untyped half of a session knows about the type of a message, and how it shows a value.

#ifndef PARLEY_PROTOCOLS_INTERNAL_MANIFEST_H_
#define PARLEY_PROTOCOLS_INTERNAL_MANIFEST_H_

#include <array>
#include <bit>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <iosfwd>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <typeinfo>
#include <utility>
#include <vector>

#include "parley/base/internal/platform.h"
#include "parley/protocols/codec.h"

namespace parley::internal {

using Word = std::uint64_t;

// NOLINTBEGIN(bugprone-sizeof-expression): T may be a pointer.
template <typename T>
concept FitsWord = sizeof(T) <= sizeof(Word) && std::is_trivially_copyable_v<T> &&
                   std::is_trivially_copy_constructible_v<T>;

template <FitsWord T>
PARLEY_ALWAYS_INLINE inline Word to_word(const T& value) noexcept {
  Word word = 0;
  if constexpr (!std::is_empty_v<T>) std::memcpy(&word, std::addressof(value), sizeof(T));
  return word;
}

template <FitsWord T>
PARLEY_ALWAYS_INLINE inline T from_word(Word word) noexcept {
  std::array<std::byte, sizeof(T)> bytes;
  std::memcpy(bytes.data(), &word, sizeof(T));
  return std::bit_cast<T>(bytes);
}
// NOLINTEND(bugprone-sizeof-expression)

template <typename T>
using Payload = std::conditional_t<std::is_void_v<T>, Nothing, T>;

// Values as text: short, on one line, and with nothing that could pass for the end of a log line.

inline constexpr std::size_t kLongestString = 40;
inline constexpr std::size_t kMostElements = 8;

void show_number(std::string& out, long long number);
void show_number(std::string& out, unsigned long long number);
void show_number(std::string& out, double number, bool single);
void show_string(std::string& out, std::string_view string);
void show_streamed(std::string& out, void (*write)(std::ostream&, const void*), const void* value);

// Passing this, and not the value, finds only an operator<< that is no template. One that is may
// claim a type that it cannot print, and fail to compile.
template <typename T>
struct Exactly {
  operator const T&() const noexcept { return value; }
  const T& value;
};

template <typename T>
concept Streamed = requires(std::ostream& out, Exactly<T> value) { operator<<(out, value); };

template <typename T>
concept StringLike = std::same_as<T, std::string> || std::same_as<T, std::string_view>;

template <typename T>
inline constexpr bool kShown = std::is_arithmetic_v<T> || std::is_enum_v<T> || StringLike<T> ||
                               (std::is_class_v<T> && Streamed<T>);
template <typename T>
inline constexpr bool kShown<std::vector<T>> = kShown<T>;
template <typename T, std::size_t N>
inline constexpr bool kShown<std::array<T, N>> = kShown<T>;
template <typename T>
inline constexpr bool kShown<std::optional<T>> = kShown<T>;
template <typename A, typename B>
inline constexpr bool kShown<std::pair<A, B>> = kShown<A> && kShown<B>;

template <typename T>
void show(std::string& out, const T& value) {
  if constexpr (std::same_as<T, bool>) {
    out += value ? "true" : "false";
  } else if constexpr (std::same_as<T, char>) {
    show_string(out, {&value, 1});
  } else if constexpr (std::is_floating_point_v<T>) {
    show_number(out, static_cast<double>(value), /*single=*/sizeof(T) <= sizeof(float));
  } else if constexpr (std::is_integral_v<T>) {
    using Widest = std::conditional_t<std::is_signed_v<T>, long long, unsigned long long>;
    show_number(out, static_cast<Widest>(value));
  } else if constexpr (StringLike<T>) {
    show_string(out, value);
  } else if constexpr (Streamed<T>) {
    const auto write = [](std::ostream& stream, const void* erased) {
      operator<<(stream, Exactly<T>{*static_cast<const T*>(erased)});
    };
    show_streamed(out, write, std::addressof(value));
  } else if constexpr (std::is_enum_v<T>) {
    internal::show(out, +static_cast<std::underlying_type_t<T>>(value));
  } else if constexpr (requires { value.has_value(); }) {
    value.has_value() ? internal::show(out, *value) : void(out += "nullopt");
  } else if constexpr (requires { value.first; }) {
    internal::show(out += '{', value.first);
    internal::show(out += ", ", value.second);
    out += '}';
  } else {
    out += '{';
    for (std::size_t i = 0; i < value.size() && i < kMostElements; ++i) {
      internal::show<typename T::value_type>(out += i == 0 ? "" : ", ", value[i]);
    }
    out += value.size() > kMostElements ? ", …}" : "}";
  }
}

struct Manifest {
  const std::type_info* type;

  // Null if the type cannot be shown.
  void (*show)(std::string& out, const void* value);

  // For a history, which shows values that are gone: the size of a number, or a string's text.
  std::size_t number_size;
  std::string_view (*string)(const void* value);

  const Coding* coding;  // Null if it has no codec.
};

template <typename T>
constexpr Manifest make_manifest() {
  Manifest manifest = {&typeid(T), nullptr, 0, nullptr, coding_of<T>()};
  if constexpr (kShown<T>) {
    manifest.show = [](std::string& out, const void* value) {
      internal::show(out, *static_cast<const T*>(value));
    };
  }
  if constexpr (FitsWord<T> && (std::is_arithmetic_v<T> || std::is_enum_v<T>)) {
    manifest.number_size = sizeof(T);
  }
  if constexpr (StringLike<T>) {
    manifest.string = [](const void* value) {
      return std::string_view(*static_cast<const T*>(value));
    };
  }
  return manifest;
}

template <typename T>
inline constexpr Manifest kManifest = make_manifest<T>();

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_MANIFEST_H_

// The codecs that come with Parley. remote/parley.proto has their formats.

#ifndef PARLEY_PROTOCOLS_INTERNAL_CODECS_H_
#define PARLEY_PROTOCOLS_INTERNAL_CODECS_H_

#include <algorithm>
#include <array>
#include <bit>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

namespace parley {

template <typename T>
struct Codec;

namespace internal {

// What a step without a payload carries.
struct Nothing {};

template <typename T>
concept HasCodec = requires(const T& value, std::string& out, std::string_view bytes) {
  { Codec<T>::name() } -> std::convertible_to<std::string>;
  Codec<T>::encode(value, out);
  { Codec<T>::decode(bytes) } -> std::same_as<std::optional<T>>;
};

template <typename T>
struct UsualCodec {
  using Missing = void;
};

template <>
struct UsualCodec<Nothing> {
  static std::string name() { return "void"; }
  static void encode(Nothing /*value*/, std::string& /*out*/) {}
  static std::optional<Nothing> decode(std::string_view bytes) {
    return bytes.empty() ? std::optional(Nothing()) : std::nullopt;
  }
};

template <>
struct UsualCodec<std::string> {
  static std::string name() { return "string"; }
  static void encode(const std::string& value, std::string& out) { out += value; }
  static std::optional<std::string> decode(std::string_view bytes) { return std::string(bytes); }
};

// The size of wchar_t differs between systems.
template <typename T>
concept WireNumber = (std::integral<T> && sizeof(T) <= 8 && !std::same_as<T, wchar_t>) ||
                     std::same_as<T, float> || std::same_as<T, double>;

std::string number_name(bool is_real, bool is_signed, std::size_t size);

template <WireNumber T>
struct UsualCodec<T> {
  static std::string name() {
    if constexpr (std::same_as<T, bool>) return "bool";
    return number_name(std::floating_point<T>, std::is_signed_v<T> && !std::same_as<T, char>,
                       sizeof(T));
  }
  static void encode(T value, std::string& out) {
    out.append(little_endian(std::bit_cast<Bytes>(value)).data(), sizeof(T));
  }
  static std::optional<T> decode(std::string_view bytes) {
    if (bytes.size() != sizeof(T)) return std::nullopt;
    if (std::same_as<T, bool> && static_cast<unsigned char>(bytes[0]) > 1) return std::nullopt;
    Bytes own;
    bytes.copy(own.data(), sizeof(T));
    return std::bit_cast<T>(little_endian(own));
  }

 private:
  using Bytes = std::array<char, sizeof(T)>;

  static Bytes little_endian(Bytes bytes) {
    if constexpr (std::endian::native == std::endian::big) std::reverse(bytes.begin(), bytes.end());
    return bytes;
  }
};

// Known by its members, so that nobody needs Protocol Buffers who does not use it.
template <typename T>
concept ProtobufMessage = std::is_class_v<T> && requires(T& message, std::string* out) {
  std::as_const(message).AppendPartialToString(out);
  message.ParseFromArray(out->data(), 0);
  std::string(T().GetTypeName());
};

template <ProtobufMessage T>
struct UsualCodec<T> {
  static std::string name() { return std::string(T().GetTypeName()); }
  static void encode(const T& value, std::string& out) { (void)value.AppendPartialToString(&out); }
  static std::optional<T> decode(std::string_view bytes) {
    std::optional<T> value(std::in_place);
    if (!value->ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) value.reset();
    return value;
  }
};

// Numbers follow each other. Anything else follows its length.
template <HasCodec T>
struct UsualCodec<std::vector<T>> {
  static std::string name() { return "list<" + std::string(Codec<T>::name()) + '>'; }

  static void encode(const std::vector<T>& values, std::string& out) {
    if constexpr (kAsInMemory) {
      out.append(reinterpret_cast<const char*>(values.data()), values.size() * sizeof(T));
    } else {
      for (const T& value : values) {
        if constexpr (!WireNumber<T>) out.append(sizeof(Length), '\0');
        const std::size_t start = out.size();
        Codec<T>::encode(value, out);
        for (std::size_t i = 0; !WireNumber<T> && i < sizeof(Length); ++i) {
          out[start - sizeof(Length) + i] = static_cast<char>((out.size() - start) >> (8 * i));
        }
      }
    }
  }

  static std::optional<std::vector<T>> decode(std::string_view bytes) {
    std::vector<T> values;
    if constexpr (kAsInMemory) {
      if (bytes.size() % sizeof(T) != 0) return std::nullopt;
      values.resize(bytes.size() / sizeof(T));
      if (!bytes.empty()) std::memcpy(values.data(), bytes.data(), bytes.size());
    } else {
      while (!bytes.empty()) {
        std::optional<Length> length = Length{sizeof(T)};
        if constexpr (!WireNumber<T>) {
          length = UsualCodec<Length>::decode(bytes.substr(0, sizeof(Length)));
          if (length) bytes.remove_prefix(sizeof(Length));
        }
        if (!length || *length > bytes.size()) return std::nullopt;
        std::optional<T> value = Codec<T>::decode(bytes.substr(0, *length));
        if (!value) return std::nullopt;
        values.push_back(*std::move(value));
        bytes.remove_prefix(*length);
      }
    }
    return values;
  }

 private:
  using Length = std::uint32_t;

  static constexpr bool kAsInMemory =
      WireNumber<T> && !std::same_as<T, bool> && std::endian::native == std::endian::little;
};

// What the untyped half of a session needs of a codec.
struct Coding {
  std::string (*name)();
  void (*encode)(const void* value, std::string& out);
};

template <HasCodec T>
inline constexpr Coding kCoding = {[]() -> std::string { return Codec<T>::name(); },
                                   [](const void* value, std::string& out) {
                                     Codec<T>::encode(*static_cast<const T*>(value), out);
                                   }};

// Null if it has none.
template <typename T>
constexpr const Coding* coding_of() {
  if constexpr (HasCodec<T>) {
    return &kCoding<T>;
  } else {
    constexpr bool kIsUnspecialised = requires { typename Codec<T>::Missing; };
    static_assert(kIsUnspecialised,
                  "parley: a Codec<T> has three static functions: std::string name(), void "
                  "encode(const T&, std::string&), and std::optional<T> decode(std::string_view).");
    return nullptr;
  }
}

}  // namespace internal
}  // namespace parley

#endif  // PARLEY_PROTOCOLS_INTERNAL_CODECS_H_

// The names, labels and descriptions in a protocol.

#ifndef PARLEY_PROTOCOLS_INTERNAL_TEXT_H_
#define PARLEY_PROTOCOLS_INTERNAL_TEXT_H_

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "parley/protocols/internal/arena.h"

namespace parley::internal {

// An immutable string that is quicker to make than a std::string, and allocates from the arena.
class Text {
 public:
  Text() noexcept : size_(0) {}
  PARLEY_ALWAYS_INLINE explicit Text(std::string_view text) : size_(text.size()) {
    if (size_ > kInline) bytes_.apart = static_cast<char*>(Arena::allocate(size_));
    if (size_ > 0) std::memcpy(size_ > kInline ? bytes_.apart : bytes_.inside, text.data(), size_);
  }
  Text(const Text& other) : Text(std::string_view(other)) {}
  Text& operator=(const Text& other) { return *this = std::string_view(other); }
  Text& operator=(std::string_view text) {
    Text copy(text);
    std::swap(size_, copy.size_);
    std::swap(bytes_, copy.bytes_);
    return *this;
  }
  ~Text() {
    if (size_ > kInline) Arena::free(bytes_.apart, size_);
  }

  operator std::string_view() const noexcept {
    return {size_ > kInline ? bytes_.apart : bytes_.inside, size_};
  }
  std::size_t size() const noexcept { return size_; }
  bool empty() const noexcept { return size_ == 0; }

 private:
  static constexpr std::size_t kInline = 24;

  std::size_t size_;
  union Bytes {
    char* apart = nullptr;
    char inside[kInline];
  } bytes_;
};

// A parameter that takes whatever a std::string does, and allocates nothing for a literal.
class Words {
 public:
  Words() = default;
  template <typename String>
    requires std::convertible_to<const String&, std::string_view>
  Words(const String& text) : view_(text) {}
  template <std::convertible_to<std::string> Other>
    requires(!std::convertible_to<const Other&, std::string_view>)
  Words(Other&& text) : own_(std::forward<Other>(text)), view_(*own_) {}
  Words(std::initializer_list<char> text) : own_(text), view_(*own_) {}
  template <typename... Parts>
    requires(sizeof...(Parts) > 1) && std::constructible_from<std::string, Parts...>
  Words(Parts&&... parts) : own_(std::in_place, std::forward<Parts>(parts)...), view_(*own_) {}
  Words(const Words&) = delete;
  Words& operator=(const Words&) = delete;
  ~Words() = default;

  std::string_view view() const noexcept { return view_; }

 private:
  std::optional<std::string> own_;
  std::string_view view_;
};

constexpr std::uint64_t mix(std::uint64_t hash, std::uint64_t word) noexcept {
  hash = (hash ^ word) * 0x9e3779b97f4a7c15;
  return (hash ^ (hash >> 29)) * 0xbf58476d1ce4e5b9 + (hash >> 37);
}

// What travels in place of a label: up to seven bytes as they are, and otherwise a 63-bit hash. For
// a literal it is a constant.
PARLEY_ALWAYS_INLINE inline std::uint64_t label_key(std::string_view label) noexcept {
  const std::size_t size = label.size();
  std::uint64_t key = size;
  if (size < 8) {
    PARLEY_UNROLL(8)
    for (std::size_t i = 0; i < size; ++i) key = key << 8 | static_cast<unsigned char>(label[i]);
    return key;
  }
  std::uint64_t word = 0;
  PARLEY_UNROLL(4)
  for (std::size_t at = 0; at + 8 < size; at += 8) {
    std::memcpy(&word, label.data() + at, 8);
    key = mix(mix(key, 0), word);
  }
  std::memcpy(&word, label.data() + size - 8, 8);
  return mix(mix(key, 0), word) | std::uint64_t{1} << 63;
}

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_TEXT_H_

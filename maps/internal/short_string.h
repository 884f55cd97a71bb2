// A string of up to 15 bytes as two words, so that HashMap can keep it in its table.

#ifndef PARLEY_MAPS_INTERNAL_SHORT_STRING_H_
#define PARLEY_MAPS_INTERNAL_SHORT_STRING_H_

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

#include "absl/hash/hash.h"
#include "parley/base/internal/platform.h"
#include "parley/maps/internal/build_kind.h"

namespace parley::internal {

// Two strings are equal if and only if their words are.
struct ShortString {
  static constexpr bool kWorks = std::endian::native == std::endian::little;
  static constexpr std::size_t kLongest = 15;

  PARLEY_MAP_INLINE static ShortString pack(std::string_view text) noexcept {
    const std::size_t size = text.size();
    const char* const bytes = text.data();
    std::uint64_t head = 0;
    std::uint64_t tail = 0;
    // The loads overlap, which takes fewer branches than copying `size` bytes.
    if (size >= 8) {
      head = load<std::uint64_t>(bytes);
      tail = load<std::uint64_t>(bytes + size - 8) >> 8 >> 8 * (kLongest - size);
    } else if (size >= 4) {
      head = load<std::uint32_t>(bytes) | load<std::uint32_t>(bytes + size - 4) << 8 * (size - 4);
    } else if (size > 0) {
      const auto at = [&](std::size_t i) { return load<std::uint8_t>(bytes + i) << 8 * i; };
      head = at(0) | at(size / 2) | at(size - 1);
    }
    const std::uint64_t rest = tail << 8 | size << 1 | 1;
    return {head ^ absl::Hash<std::uint64_t>()(rest), rest};
  }

  std::string unpack() const {
    const std::uint64_t words[] = {tag ^ absl::Hash<std::uint64_t>()(rest), rest >> 8};
    return {reinterpret_cast<const char*>(words), static_cast<std::size_t>(rest >> 1 & kLongest)};
  }

  template <typename Number>
  static std::uint64_t load(const char* bytes) noexcept {
    Number number = 0;
    std::memcpy(&number, bytes, sizeof(number));
    return number;
  }

  std::uint64_t tag;   // The first eight bytes, mixed with the rest so that it can serve as a hash.
  std::uint64_t rest;  // The other bytes, the size, and a one in the lowest bit.
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_SHORT_STRING_H_

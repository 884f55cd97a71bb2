// The fields of a message of Protocol Buffers, read where they lie.
//
// Generated code would make an object of every two bytes that a peer sends, and copy every value.
// This allocates nothing, and the build needs no protoc.

#ifndef PARLEY_REMOTE_INTERNAL_FIELDS_H_
#define PARLEY_REMOTE_INTERNAL_FIELDS_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace parley::internal::relaying {

// A field's number with its wire type.
using Tag = std::uint32_t;

constexpr Tag number_tag(std::uint32_t field) { return field << 3; }
constexpr Tag bytes_tag(std::uint32_t field) { return field << 3 | 2; }

struct Field {
  Tag tag = 0;
  std::uint64_t number = 0;
  std::string_view bytes;
};

std::optional<Field> take_any_field(std::string_view& rest) noexcept;
void put_any_number(std::string& out, Tag tag, std::uint64_t number);

// A tag or a number below this is one byte.
inline constexpr std::uint8_t kOneByte = 128;

// Takes the first field off `rest`, unless it is malformed.
inline std::optional<Field> take_field(std::string_view& rest) noexcept {
  if (rest.size() >= 2) {
    const auto tag = static_cast<std::uint8_t>(rest[0]);
    const auto length = static_cast<std::uint8_t>(rest[1]);
    if ((tag | length) < kOneByte && tag >= 8 && (tag & 7) == 2 && length <= rest.size() - 2) {
      const Field field = {tag, length, {rest.data() + 2, length}};
      rest.remove_prefix(2 + field.bytes.size());
      return field;
    }
  }
  return take_any_field(rest);
}

// Returns false at a malformed field, or when `visit` does.
template <typename Visit>
[[nodiscard]] bool for_each_field(std::string_view message, Visit visit) {
  while (!message.empty()) {
    const std::optional<Field> field = take_field(message);
    if (!field || !visit(*field)) return false;
  }
  return true;
}

// For bytes, the number is their count, and they follow.
inline void put_number(std::string& out, Tag tag, std::uint64_t number) {
  if ((tag | number) >= kOneByte) return put_any_number(out, tag, number);
  out += static_cast<char>(tag);
  out += static_cast<char>(number);
}
inline void put_bytes(std::string& out, Tag tag, std::string_view bytes) {
  put_number(out, tag, bytes.size());
  out += bytes;
}

// Of what put_bytes() writes, for a tag of one byte.
std::size_t bytes_field_size(std::size_t count) noexcept;

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_FIELDS_H_

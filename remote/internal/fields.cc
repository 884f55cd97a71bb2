#include "parley/remote/internal/fields.h"

#include <google/protobuf/io/coded_stream.h>

#include <algorithm>
#include <climits>

namespace parley::internal::relaying {

using google::protobuf::io::CodedInputStream;
using google::protobuf::io::CodedOutputStream;

std::optional<Field> take_any_field(std::string_view& rest) noexcept {
  CodedInputStream in(reinterpret_cast<const std::uint8_t*>(rest.data()),
                      static_cast<int>(std::min<std::size_t>(rest.size(), INT_MAX)));
  Field field;
  field.tag = in.ReadTag();
  const Tag wire_type = field.tag & 7;
  std::uint64_t length = wire_type == 1 ? 8 : wire_type == 5 ? 4 : 0;
  const bool has_number = wire_type == 0 || wire_type == 2;
  if (field.tag < 8 || (has_number ? !in.ReadVarint64(&field.number) : length == 0)) {
    return std::nullopt;
  }
  if (wire_type == 2) length = field.number;
  rest.remove_prefix(static_cast<std::size_t>(in.CurrentPosition()));
  if (length > rest.size()) return std::nullopt;
  field.bytes = rest.substr(0, static_cast<std::size_t>(length));
  rest.remove_prefix(field.bytes.size());
  return field;
}

void put_any_number(std::string& out, Tag tag, std::uint64_t number) {
  std::uint8_t bytes[16];
  const std::uint8_t* const end = CodedOutputStream::WriteVarint64ToArray(
      number, CodedOutputStream::WriteTagToArray(tag, bytes));
  out.append(reinterpret_cast<const char*>(bytes), static_cast<std::size_t>(end - bytes));
}

std::size_t bytes_field_size(std::size_t count) noexcept {
  return 1 + CodedOutputStream::VarintSize64(count) + count;
}

}  // namespace parley::internal::relaying

#include "parley/base/internal/escape.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"

namespace parley::internal {
namespace {

struct Character {
  char32_t code;
  std::size_t size;  // Zero if it is not UTF-8.
};

Character first_character(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text.front());
  if (lead < 0x80) return {lead, 1};
  const std::size_t size = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
  if (lead < 0xc2 || lead > 0xf4 || text.size() < size) return {lead, 0};
  char32_t code = lead & (0x7fU >> size);
  for (std::size_t i = 1; i < size; ++i) {
    if ((text[i] & 0xc0) != 0x80) return {lead, 0};
    code = code << 6 | (static_cast<unsigned char>(text[i]) & 0x3fU);
  }
  constexpr char32_t kLeast[] = {0, 0, 0x80, 0x800, 0x10000};
  return code < kLeast[size] ? Character{lead, 0} : Character{code, size};
}

// Beyond ASCII: control characters, separators of lines, and what changes the direction of text.
bool disturbs_a_line(char32_t code) {
  return (code >= 0x80 && code < 0xa0) || (code >= 0x2028 && code <= 0x202e) ||
         (code >= 0x2066 && code <= 0x2069);
}

// Beyond ASCII: what \s matches in JavaScript.
bool is_space(char32_t code) {
  constexpr char32_t kSpaces[] = {0xa0, 0x1680, 0x2028, 0x2029, 0x202f, 0x205f, 0x3000, 0xfeff};
  return (code >= 0x2000 && code <= 0x200a) || std::ranges::count(kSpaces, code) > 0;
}

}  // namespace

std::string escape(std::string_view text) {
  std::string result;
  while (!text.empty()) {
    const auto [code, size] = first_character(text);
    const std::string bytes(text.substr(0, std::max<std::size_t>(size, 1)));
    if (code == '\'' || (size > 1 && !disturbs_a_line(code))) {
      absl::StrAppend(&result, bytes);
    } else {
      result += absl::CEscape(bytes);
    }
    text.remove_prefix(bytes.size());
  }
  return result;
}

std::string graphviz_quote(std::string_view text) {
  return absl::StrCat(
      "\"",
      absl::StrReplaceAll(std::string(text), {{"\\", "\\\\"}, {"\"", "\\\""}, {"&", "&amp;"}}),
      "\"");
}

std::string mermaid_escape(std::string_view text) {
  std::string result;
  while (!text.empty()) {
    const auto [code, size] = first_character(text);
    const bool plain = size > 1 ? !is_space(code) && !disturbs_a_line(code)
                                : absl::ascii_isalnum(static_cast<unsigned char>(code)) ||
                                      absl::StrContains(" !?.,=+()", text.front());
    // Mermaid finds "direction LR" anywhere in a line, in any case.
    if (plain && !(code == ' ' && absl::EndsWithIgnoreCase(result, "direction"))) {
      result += text.substr(0, size);
    } else {
      absl::StrAppend(&result, "#", std::uint32_t{code}, ";");
    }
    text.remove_prefix(std::max<std::size_t>(size, 1));
  }
  return result;
}

}  // namespace parley::internal

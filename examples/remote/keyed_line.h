// The order of sort_lines(), for comparing one line with another.

#ifndef PARLEY_EXAMPLES_REMOTE_KEYED_LINE_H_
#define PARLEY_EXAMPLES_REMOTE_KEYED_LINE_H_

#include <algorithm>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "examples/merge_sort_lines.h"
#include "examples/merge_sort_number.h"

namespace example {

struct KeyedLine {
  std::string_view line;
  std::uint64_t key = 0;  // Of two lines, the one with the smaller key comes first.
  bool is_exact = false;  // If two are, and their keys are equal, so are the lines.
};

inline Number value_of(std::string_view line) { return parse_number(line).value_or(Number()); }

inline KeyedLine with_key(std::string_view line, Order order) {
  KeyedLine keyed = {line};
  if (order.numeric) {
    const Summary summary = summarise(value_of(line));
    keyed.key = static_cast<std::uint64_t>(summary.value) + (std::uint64_t{1} << 63);
    keyed.is_exact = summary.is_exact;
  } else {
    for (std::size_t i = 0; i < std::min(line.size(), sizeof(keyed.key)); ++i) {
      keyed.key |= std::uint64_t{static_cast<unsigned char>(line[i])} << (56 - 8 * i);
    }
  }
  if (order.reverse) keyed.key = ~keyed.key;
  return keyed;
}

inline std::weak_ordering compare(const KeyedLine& a, const KeyedLine& b, Order order) {
  if (a.key != b.key || (a.is_exact && b.is_exact)) return a.key <=> b.key;
  const std::string_view left = order.reverse ? b.line : a.line;
  const std::string_view right = order.reverse ? a.line : b.line;
  if (order.numeric) return value_of(left) <=> value_of(right);
  return left <=> right;
}

}  // namespace example

#endif  // PARLEY_EXAMPLES_REMOTE_KEYED_LINE_H_

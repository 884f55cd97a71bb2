// Decimal numbers of any length, compared exactly.

#ifndef PARLEY_EXAMPLES_MERGE_SORT_NUMBER_H_
#define PARLEY_EXAMPLES_MERGE_SORT_NUMBER_H_

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace example {

// The value sign × 0.d₁d₂d₃… × 10^exponent, where d₁ is not zero.
struct Number {
  std::weak_ordering operator<=>(const Number& other) const;

  int sign = 0;
  std::int64_t exponent = 0;
  // The first 19 digits, which settle most comparisons.
  std::uint64_t head = 0;
  // The other digits, up to the last that is not zero. It points into the parsed text, so it may
  // hold the decimal point.
  std::string_view tail;
};

// Orders numbers by their first 15 digits, for exponents up to ±2,000. It never orders two wrongly.
struct Summary {
  std::int64_t value;
  bool is_exact;  // If two are, and are equal, so are their numbers.
};

Summary summarise(const Number& number);

// Accepts `12`, `-0.5`, `+.5`, `6.02e23` and `inf`, with spaces around them. A blank line counts as
// zero, as it does for `sort -n`.
std::optional<Number> parse_number(std::string_view text);

// The error for a line that parse_number() refuses.
absl::Status not_a_number(const std::string& file, std::uint64_t line_number,
                          std::string_view line);

}  // namespace example

#endif  // PARLEY_EXAMPLES_MERGE_SORT_NUMBER_H_

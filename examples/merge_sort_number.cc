#include "examples/merge_sort_number.h"

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <limits>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"

namespace example {
namespace {

constexpr std::size_t kHeadDigits = 19;

std::string_view trim(std::string_view text) {
  constexpr std::string_view kNoBreakSpace = "\xC2\xA0";
  const auto is_space = [](char c) { return absl::ascii_isspace(static_cast<unsigned char>(c)); };
  while (!text.empty()) {
    if (is_space(text.front())) {
      text.remove_prefix(1);
    } else if (is_space(text.back())) {
      text.remove_suffix(1);
    } else if (text.starts_with(kNoBreakSpace)) {
      text.remove_prefix(kNoBreakSpace.size());
    } else if (text.ends_with(kNoBreakSpace)) {
      text.remove_suffix(kNoBreakSpace.size());
    } else {
      break;
    }
  }
  return text;
}

int take_sign(std::string_view& text) {
  const int sign = text.starts_with('-') ? -1 : 1;
  if (text.starts_with('-') || text.starts_with('+')) text.remove_prefix(1);
  return sign;
}

std::string_view take_digits(std::string_view& text) {
  std::size_t count = 0;
  while (count < text.size() && text[count] >= '0' && text[count] <= '9') ++count;
  const std::string_view digits = text.substr(0, count);
  text.remove_prefix(count);
  return digits;
}

// Parses what follows the digits: nothing, or something like `e-7`.
std::optional<std::int64_t> parse_exponent(std::string_view text) {
  if (text.empty()) return 0;
  if (text.front() != 'e' && text.front() != 'E') return std::nullopt;
  text.remove_prefix(1);
  const int sign = take_sign(text);
  const std::string_view digits = take_digits(text);
  std::int32_t value = 0;
  if (!text.empty() || !absl::SimpleAtoi({digits.data(), digits.size()}, &value)) {
    return std::nullopt;
  }
  return sign * value;
}

// Removes and returns the next digit. Past the end there are zeros.
unsigned next_digit(std::string_view& digits) {
  if (digits.starts_with('.')) digits.remove_prefix(1);
  if (digits.empty()) return 0;
  const auto digit = static_cast<unsigned>(digits.front() - '0');
  digits.remove_prefix(1);
  return digit;
}

std::weak_ordering compare_magnitudes(const Number& a, const Number& b) {
  if (a.exponent != b.exponent) return a.exponent <=> b.exponent;
  if (a.head != b.head) return a.head <=> b.head;
  for (std::string_view x = a.tail, y = b.tail; !x.empty() || !y.empty();) {
    if (const auto order = next_digit(x) <=> next_digit(y); std::is_neq(order)) return order;
  }
  return std::weak_ordering::equivalent;
}

}  // namespace

std::weak_ordering Number::operator<=>(const Number& other) const {
  if (sign != other.sign) return sign <=> other.sign;
  return sign < 0 ? compare_magnitudes(other, *this) : compare_magnitudes(*this, other);
}

Summary summarise(const Number& number) {
  constexpr std::int64_t kWidest = 2001;
  constexpr std::int64_t kKept = 1'000'000'000'000'000;
  constexpr std::uint64_t kDropped = 10'000;
  const std::int64_t exponent = std::clamp(number.exponent, -kWidest, kWidest);
  const bool in_range = std::abs(exponent) < kWidest;
  const auto digits = static_cast<std::int64_t>(in_range ? number.head / kDropped : 1);
  return {number.sign * ((exponent + kWidest) * kKept + digits),
          in_range && number.head % kDropped == 0 && number.tail.empty()};
}

std::optional<Number> parse_number(std::string_view text) {
  text = trim(text);
  Number number;
  if (text.empty()) return number;
  number.sign = take_sign(text);
  if (const absl::string_view word(text.data(), text.size());
      absl::EqualsIgnoreCase(word, "inf") || absl::EqualsIgnoreCase(word, "infinity")) {
    number.exponent = std::numeric_limits<std::int64_t>::max();
    return number;
  }

  std::string_view rest = text;
  const std::size_t point = take_digits(rest).size();
  if (rest.starts_with('.')) rest.remove_prefix(1);
  const std::size_t decimals = take_digits(rest).size();
  const std::optional<std::int64_t> exponent = parse_exponent(rest);
  if (point + decimals == 0 || !exponent) return std::nullopt;

  std::string_view digits = text.substr(0, text.size() - rest.size());
  const std::size_t first = digits.find_first_not_of("0.");
  if (first == std::string_view::npos) return Number();
  number.exponent = *exponent + static_cast<std::int64_t>(point) -
                    static_cast<std::int64_t>(first > point ? first - 1 : first);
  digits = digits.substr(first, digits.find_last_not_of("0.") + 1 - first);
  for (std::size_t i = 0; i < kHeadDigits; ++i) number.head = number.head * 10 + next_digit(digits);
  number.tail = digits;
  return number;
}

absl::Status not_a_number(const std::string& file, std::uint64_t line_number,
                          std::string_view line) {
  constexpr std::size_t kShown = 60;
  return absl::InvalidArgumentError(absl::StrCat(
      file, ": line ", line_number, ": cannot compare \"",
      absl::Utf8SafeCHexEscape(std::string(line.substr(0, kShown))),
      line.size() > kShown ? "..." : "", "\": --numeric needs one number a line, such as -1234.5"));
}

}  // namespace example

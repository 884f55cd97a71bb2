#include "examples/merge_sort_lines.h"

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>

#include "examples/merge_sort_number.h"
#include "parley/sort/merge_sort.h"

namespace example {
namespace {

// For lines that all hold numbers, and that are in the order of their summaries.
absl::Status break_ties(std::span<std::string_view> lines, int direction, int threads) {
  const auto exact_value = [direction](std::string_view line) {
    Number number = parse_number(line).value_or(Number());
    number.sign *= direction;
    return number;
  };
  std::size_t begin = 0;
  Summary tie = {0, true};
  for (std::size_t end = 0; end <= lines.size(); ++end) {
    const Summary next = end < lines.size() ? summarise(exact_value(lines[end])) : Summary();
    if (end < lines.size() && next.value == tie.value) {
      tie.is_exact = tie.is_exact && next.is_exact;
      continue;
    }
    if (!tie.is_exact && end - begin > 1) {
      absl::Status sorted = parley::merge_sort_by_key(lines.subspan(begin, end - begin),
                                                      exact_value, {.threads = threads});
      if (!sorted.ok()) return sorted;
    }
    begin = end;
    tie = next;
  }
  return absl::OkStatus();
}

absl::Status sort_by_value(std::span<std::string_view> lines, int direction, int threads) {
  std::atomic<bool> any_inexact = false;
  // A line with no key cancels the sort, and leaves the lines as they were.
  const auto key = [&](std::string_view line) -> std::optional<std::int64_t> {
    const std::optional<Number> number = parse_number(line);
    if (!number) return std::nullopt;
    const Summary summary = summarise(*number);
    if (!summary.is_exact && !any_inexact) any_inexact = true;
    return direction * summary.value;
  };
  const absl::Status status = parley::merge_sort_by_key(lines, key, {.threads = threads});
  return status.ok() && any_inexact ? break_ties(lines, direction, threads) : status;
}

}  // namespace

absl::Status sort_lines(std::span<std::string_view> lines, Order order, int threads) {
  if (order.numeric) return sort_by_value(lines, order.reverse ? -1 : 1, threads);
  if (order.reverse) return parley::merge_sort(lines, std::greater(), {.threads = threads});
  return parley::merge_sort(lines, {.threads = threads});
}

}  // namespace example

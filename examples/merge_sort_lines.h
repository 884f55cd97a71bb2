// The stable sort of lines, by their bytes or by their values.

#ifndef PARLEY_EXAMPLES_MERGE_SORT_LINES_H_
#define PARLEY_EXAMPLES_MERGE_SORT_LINES_H_

#include <span>
#include <string_view>

#include "absl/status/status.h"

namespace example {

struct Order {
  bool numeric = false;
  bool reverse = false;
};

// If the order is numeric and a line is not, fails and leaves the lines as they were.
absl::Status sort_lines(std::span<std::string_view> lines, Order order, int threads);

}  // namespace example

#endif  // PARLEY_EXAMPLES_MERGE_SORT_LINES_H_

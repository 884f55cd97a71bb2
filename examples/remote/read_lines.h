// The lines that merge_sort finds in a file, without all of it in memory.

#ifndef PARLEY_EXAMPLES_REMOTE_READ_LINES_H_
#define PARLEY_EXAMPLES_REMOTE_READ_LINES_H_

#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace example {

using TakeLines = std::function<absl::Status(std::span<const std::string_view>)>;

// Gives `take` some lines at a time, and stops at its first error.
absl::Status read_lines(const std::string& path, const TakeLines& take);

}  // namespace example

#endif  // PARLEY_EXAMPLES_REMOTE_READ_LINES_H_

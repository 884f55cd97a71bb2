// A stable merge of some runs that are on disk.

#ifndef PARLEY_EXAMPLES_REMOTE_MERGE_H_
#define PARLEY_EXAMPLES_REMOTE_MERGE_H_

#include <cstdint>
#include <functional>
#include <span>
#include <string_view>

#include "absl/status/status.h"
#include "examples/merge_sort_lines.h"
#include "examples/remote/run_file.h"

namespace example {

// What `run` costs while it is being merged.
std::uint64_t merge_memory(const Run& run);

// Gives `write` some text at a time, and stops at its first error.
absl::Status merge(const TempFile& file, std::span<const Run> runs, Order order,
                   const std::function<absl::Status(std::string_view)>& write);

}  // namespace example

#endif  // PARLEY_EXAMPLES_REMOTE_MERGE_H_

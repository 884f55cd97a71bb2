// The one-letter options of sort(1), which Abseil's flags do not have.

#ifndef PARLEY_EXAMPLES_MERGE_SORT_OPTIONS_H_
#define PARLEY_EXAMPLES_MERGE_SORT_OPTIONS_H_

#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace example {

// Sets the program's flags, and returns its other arguments. `-n`, `-r`, `-s` and `-o FILE` stand
// for `--numeric`, `--reverse`, `--stable` and `--output=FILE`.
absl::StatusOr<std::vector<std::string>> parse_options(std::span<char* const> arguments);

}  // namespace example

#endif  // PARLEY_EXAMPLES_MERGE_SORT_OPTIONS_H_

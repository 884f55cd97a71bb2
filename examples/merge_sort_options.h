// The one-letter options of sort(1), which Abseil's flags do not have.

#ifndef PARLEY_EXAMPLES_MERGE_SORT_OPTIONS_H_
#define PARLEY_EXAMPLES_MERGE_SORT_OPTIONS_H_

#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace example {

// The command line with `-n`, `-r`, `-s` and `-o FILE`, alone or in clusters such as `-nroFILE`,
// and `--numeric-sort`, spelled as `--numeric`, `--reverse`, `--stable` and `--output=FILE`. The
// rest is unchanged: the program's name, files, the values of flags, all that follows `--`, and
// long flags with one dash, such as `-output`.
absl::StatusOr<std::vector<std::string>> spell_out_options(std::span<char* const> arguments);

}  // namespace example

#endif  // PARLEY_EXAMPLES_MERGE_SORT_OPTIONS_H_

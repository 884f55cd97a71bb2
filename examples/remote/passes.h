// Merges any number of runs into the output, in passes that each take a bounded amount of memory.

#ifndef PARLEY_EXAMPLES_REMOTE_PASSES_H_
#define PARLEY_EXAMPLES_REMOTE_PASSES_H_

#include <string>

#include "absl/status/status.h"
#include "examples/merge_sort_lines.h"
#include "examples/remote/progress.h"
#include "examples/remote/run_file.h"

namespace example {

// `path` is as for write_output(), and is not touched before the last pass.
absl::Status merge_to_output(RunFile runs, Order order, const std::string& path,
                             Progress& progress);

}  // namespace example

#endif  // PARLEY_EXAMPLES_REMOTE_PASSES_H_

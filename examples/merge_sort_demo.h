// What merge_sort shows when it is given no file.

#ifndef PARLEY_EXAMPLES_MERGE_SORT_DEMO_H_
#define PARLEY_EXAMPLES_MERGE_SORT_DEMO_H_

#include <cstddef>

#include "absl/status/status.h"

namespace example {

// Times a sort of `count` random numbers beside std::stable_sort, then makes another sort fail.
absl::Status run_demo(std::size_t count, int threads);

}  // namespace example

#endif  // PARLEY_EXAMPLES_MERGE_SORT_DEMO_H_

// The settings of merge_sort and serve_sorts.

#ifndef PARLEY_SORT_SORT_OPTIONS_H_
#define PARLEY_SORT_SORT_OPTIONS_H_

#include <stop_token>

namespace parley {

// Write it with designators: `{.threads = 4, .stop = source.get_token()}`.
struct SortOptions {
  // The most threads that work on a sort, counting the caller's. Zero stands for the number of CPUs
  // that the process may use. A small input gets fewer.
  int threads = 0;

  // A request on this token makes the sort give up with kAborted.
  std::stop_token stop = {};
};

}  // namespace parley

#endif  // PARLEY_SORT_SORT_OPTIONS_H_

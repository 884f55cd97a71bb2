// The settings of merge_sort and serve_sorts.

#ifndef PARLEY_SORT_SORT_OPTIONS_H_
#define PARLEY_SORT_SORT_OPTIONS_H_

#include <stop_token>

namespace parley {

class Pool;

// Write it with designators: `{.threads = 4, .stop = source.get_token()}`.
struct SortOptions {
  // The most threads that work on a sort, counting the caller's. Zero stands for the number of CPUs
  // that the process may use, or for the workers of `pool`. A small input gets fewer.
  int threads = 0;

  // A request on this token makes the sort give up with kAborted.
  std::stop_token stop = {};

  // If not null, the sort runs on this pool and starts no threads. It may be called from a task.
  Pool* pool = nullptr;
};

}  // namespace parley

#endif  // PARLEY_SORT_SORT_OPTIONS_H_

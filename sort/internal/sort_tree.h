// The root of a tree of sorting services.

#ifndef PARLEY_SORT_INTERNAL_SORT_TREE_H_
#define PARLEY_SORT_INTERNAL_SORT_TREE_H_

#include <cstddef>
#include <stop_token>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "parley/sort/internal/job.h"
#include "parley/sort/internal/team.h"
#include "parley/sort/sort_options.h"

namespace parley::internal::sorting {

// Starts workers when a job first needs them and keeps them for the next job. The destructor joins
// them all.
class SortTree {
 public:
  explicit SortTree(SortOptions options) : options_(std::move(options)) {}

  // Leaves every item at home. Returns the first failure, or rethrows it.
  absl::Status run(Job& job) { return run(job, options_.stop); }

  // For a tree that uses only its caller's thread, and stops when this one does.
  SortOptions options_for_one_thread() const { return {.threads = 1, .stop = options_.stop}; }

  // Shares the positions below `size` among the threads. Fails as run() does.
  absl::Status pass(std::size_t size, absl::FunctionRef<void(Slice, Halt&)> work);
  // The same for work that cannot fail and must be done, after a stop request too.
  void unstoppable_pass(std::size_t size, absl::FunctionRef<void(Slice)> work);

 private:
  absl::Status run(Job& job, const std::stop_token& stop);
  void sort(Job& job, int threads);
  void share(Job& job, int threads);

  SortOptions options_;
  Service root_;
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_SORT_TREE_H_

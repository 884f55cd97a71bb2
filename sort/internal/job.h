// One sort, as the tree of services sees it: positions, with the element type hidden.

#ifndef PARLEY_SORT_INTERNAL_JOB_H_
#define PARLEY_SORT_INTERNAL_JOB_H_

#include <cstddef>

#include "absl/functional/function_ref.h"
#include "parley/sort/internal/halt.h"
#include "parley/sort/internal/runs.h"

namespace parley::internal::sorting {

// The fewest items that are worth a thread.
inline constexpr std::size_t kGrain = 8192;
inline constexpr std::size_t kVectorGrain = 32768;

// Calls its argument once with each number of a thread, on those threads, even after a halt.
using Spread = absl::FunctionRef<void(absl::FunctionRef<void(std::size_t)>)>;

// Each call does its work on the calling thread. Threads may work on disjoint positions at once.
// A failure raises halt(); no call throws.
class Job {
 public:
  Job(const Job&) = delete;
  Job& operator=(const Job&) = delete;

  std::size_t size() const { return size_; }
  std::size_t grain() const { return grain_; }
  Halt& halt() { return halt_; }

  // A short cut for input that ascends, or strictly descends. If it returns false, nothing has
  // changed.
  virtual bool finish_if_one_run() = 0;
  // Another, which follows that, for large input that shows no order.
  virtual bool finish_by_buckets(std::size_t threads, Spread spread) = 0;
  // Sorts a slice that is at home. If that takes a merge, the last one writes to `target`.
  virtual Layout sort(Slice slice, Side target) = 0;
  // How many of the first `count` items that `merge` writes come from its run `a`.
  virtual std::size_t share_of_a(const Merge& merge, std::size_t count) = 0;

  // The steps that runs.h describes. The more `threads` could share an ordinary merge, the fewer
  // items merge_at_home() takes on.
  virtual bool merge_at_home(Slice left, Slice right, int threads) = 0;
  virtual void merge(const Merge& merge) = 0;
  virtual void reverse(const Reversal& reversal) = 0;
  virtual bool continues(std::size_t position, Layout layout) = 0;

 protected:
  Job(std::size_t size, std::size_t grain, Halt& halt) : size_(size), grain_(grain), halt_(halt) {}
  ~Job() = default;

 private:
  std::size_t size_;
  std::size_t grain_;
  Halt& halt_;
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_JOB_H_

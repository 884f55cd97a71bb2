// Inputs and checks that the sort's tests share.

#ifndef PARLEY_TESTS_SORT_FIXTURES_H_
#define PARLEY_TESTS_SORT_FIXTURES_H_

#include <gtest/gtest.h>

#include <cstddef>
#include <functional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/sort/sort_options.h"
#include "tests/support/captured_log.h"

namespace parley::sort_testing {

// A sort with a comparator takes one thread for this many elements.
inline constexpr std::size_t kPerThread = 8192;

// Ordered by `key`. `origin` is its position in the input, which shows whether a sort is stable.
struct Record {
  bool operator==(const Record&) const = default;

  int key;
  int origin;
};

using Records = std::vector<Record>;

enum class Shape {
  kRandom,
  kFewValued,
  kSorted,
  kReversed,
  kReversedWithTies,
  kNearlySorted,
  kRuns,
  kAppended,   // Sorted, but for the last hundredth.
  kPrepended,  // The same with the first.
  kMostlyOne,  // Half of the keys are the least.
};
inline constexpr int kShapes = 10;

Records make_records(std::size_t size, Shape shape = Shape::kRandom, unsigned seed = 1);

// By std::stable_sort.
Records stably_sorted(Records records);

bool same_elements(const Records& output, const Records& input);

// The sort has a path for each of these.
enum class Storage { kCheap, kMoveOnly, kThrowingMove, kList };
inline constexpr Storage kStorages[] = {Storage::kCheap, Storage::kMoveOnly, Storage::kThrowingMove,
                                        Storage::kList};

using Comparator = std::function<absl::StatusOr<bool>(const Record&, const Record&)>;

inline bool by_key(const Record& a, const Record& b) { return a.key < b.key; }

// Puts the records into `storage`, sorts that, and copies it back even if the sort throws. An
// element that was left moved-from comes back with the origin -1.
absl::Status sort_as(Storage storage, Records& records, const Comparator& compare,
                     const SortOptions& options);

// The kernel's count of this process's threads, once it has fallen to `expected` or stayed above it
// for seconds. A thread stays in the count for a moment after it has been joined.
int settled_thread_count(int expected);

// Captures the log, and fails a test that leaves a thread behind or logs a violation.
class SortTest : public testing::Test {
 protected:
  SortTest();
  ~SortTest() override;

  std::string log() const { return log_.text(); }
  int threads_at_start() const { return threads_at_start_; }

 private:
  test::CapturedLog log_;
  int threads_at_start_;
};

}  // namespace parley::sort_testing

#endif  // PARLEY_TESTS_SORT_FIXTURES_H_

// Sorts that fail: the cause reaches the caller and no element is lost.

#include <gtest/gtest.h>

#include <atomic>
#include <cmath>
#include <compare>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <stop_token>
#include <thread>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#ifdef __linux__
#include "parley/fibers/fibers.h"
#endif
#include "parley/sort/merge_sort.h"
#include "tests/sort/fixtures.h"

namespace parley::sort_testing {
namespace {

using FailureTest = SortTest;

enum class Way { kError, kException, kStop };

// Sorts with a comparator that gives up at call number `when`, and returns how many calls it got.
long expect_failure(Storage storage, const Records& input, int threads, long when, Way way) {
  SCOPED_TRACE(testing::Message() << "storage " << static_cast<int>(storage) << ", call " << when
                                  << ", way " << static_cast<int>(way));
  std::atomic<long> calls = 0;
  std::stop_source source;
  const auto compare = [&](Record a, Record b) -> absl::StatusOr<bool> {
    if (calls.fetch_add(1, std::memory_order_relaxed) == when) {
      if (way == Way::kError) return absl::DataLossError("bad record");
      if (way == Way::kException) throw std::range_error("bad record");
      source.request_stop();
    }
    return by_key(a, b);
  };
  Records records = input;
  const auto sort = [&] {
    return sort_as(storage, records, compare, {threads, source.get_token()});
  };
  if (way == Way::kException) {
    EXPECT_THROW(sort().IgnoreError(), std::range_error);
  } else if (way == Way::kError) {
    EXPECT_EQ(sort(), absl::DataLossError("bad record"));
  } else {
    EXPECT_EQ(sort().code(), absl::StatusCode::kAborted);
  }
  EXPECT_TRUE(same_elements(records, input));
  return calls;
}

long count_calls(Storage storage, Records records, int threads) {
  std::atomic<long> calls = 0;
  const auto compare = [&](Record a, Record b) {
    calls.fetch_add(1, std::memory_order_relaxed);
    return by_key(a, b);
  };
  EXPECT_TRUE(sort_as(storage, records, compare, {.threads = threads}).ok());
  return calls;
}

TEST_F(FailureTest, AnyCallOnOneThreadMayFailAndIsThenTheLast) {
  for (const Storage storage : kStorages) {
    for (const auto& [size, shape, stride] : {std::tuple{47U, Shape::kRandom, 1},
                                              {1500U, Shape::kRandom, 197},
                                              {1100U, Shape::kFewValued, 61},
                                              {600U, Shape::kAppended, 5},
                                              {600U, Shape::kPrepended, 29}}) {
      const Records input = make_records(size, shape);
      const long total = count_calls(storage, input, 1);
      for (long when = 0; when < total; when += stride) {
        const Way way = when % 2 == 0 ? Way::kError : Way::kException;
        ASSERT_EQ(expect_failure(storage, input, 1, when, way), when + 1);
      }
    }
  }
}

TEST_F(FailureTest, AnyPhaseOfAParallelSortMayFail) {
  int turn = 0;
  for (const Storage storage : kStorages) {
    const int threads = storage == Storage::kCheap ? 5 : 2;
    for (const Shape shape : {Shape::kRandom, Shape::kRuns, Shape::kReversed, Shape::kAppended}) {
      const Records input = make_records(static_cast<std::size_t>(threads) * kPerThread, shape);
      const long total = count_calls(storage, input, threads);
      for (const long when : {0L, total / 2, total - total / 10, total - total / 40, total - 1}) {
        expect_failure(storage, input, threads, when, static_cast<Way>(turn++ % 3));
      }
    }
  }
}

// Every other call waits for the stop, so the count does not depend on scheduling.
TEST_F(FailureTest, SiblingsStopPromptly) {
  Records records = make_records(4 * kPerThread);
  std::stop_source source;
  std::atomic<int> calls = 0;
  std::atomic<bool> stopped = false;
  const auto compare = [&](Record a, Record b) {
    if (++calls == 4) {
      source.request_stop();
      stopped = true;
    }
    while (!stopped) std::this_thread::yield();
    return by_key(a, b);
  };
  EXPECT_TRUE(
      absl::IsAborted(sort_as(Storage::kMoveOnly, records, compare, {4, source.get_token()})));
  EXPECT_EQ(calls, 4);
}

TEST_F(FailureTest, CancellationClimbsTheTreeWithItsCause) {
  Records input = make_records(4 * kPerThread);
  // After a descent at the start, the first service would look at the end to see if it is reversed.
  if (by_key(input[1], input[0])) std::swap(input[0], input[1]);
  const auto compare = [&](Record a, Record b) -> absl::StatusOr<bool> {
    if (a == input.back() || b == input.back()) return absl::NotFoundError("the last one");
    return by_key(a, b);
  };
  Records records = input;
  EXPECT_EQ(sort_as(Storage::kCheap, records, compare, {.threads = 4}),
            absl::NotFoundError("the last one"));
  for (const char* line : {"service 3 fails: NOT_FOUND: the last one",
                           "service 2 passes on the cancellation of service 3: NOT_FOUND: the last",
                           "service 0 passes on the cancellation of service "}) {
    EXPECT_NE(log().find(line), std::string::npos) << line << " is not in:\n" << log();
  }
}

TEST_F(FailureTest, AnInconsistentComparatorStillLeavesAPermutation) {
  std::atomic<std::uint64_t> state = 0;
  const Comparator at_random = [&](Record, Record) {
    const std::uint64_t x = state.fetch_add(0x9E3779B97F4A7C15, std::memory_order_relaxed);
    return (x ^ (x >> 31)) * 0xBF58476D1CE4E5B9 >> 63 == 0;
  };
  const Comparator or_equal = [](Record a, Record b) { return a.key % 4 <= b.key % 4; };
  const Comparator cyclic = [](Record a, Record b) { return (a.key + 1) % 3 == b.key % 3; };
  for (const Storage storage : kStorages) {
    for (const Comparator& compare : {at_random, or_equal, cyclic}) {
      for (const std::size_t size : {std::size_t{7}, std::size_t{700}, 3 * kPerThread}) {
        const Records input = make_records(size);
        Records records = input;
        EXPECT_TRUE(sort_as(storage, records, compare, {.threads = 3}).ok());
        EXPECT_TRUE(same_elements(records, input));
      }
    }
  }
}

TEST_F(FailureTest, NulloptAndUnorderedAreFailures) {
  std::vector<double> values{3, 1, 2};
  ASSERT_TRUE(merge_sort(values, std::compare_three_way()).ok());
  EXPECT_EQ(values, (std::vector<double>{1, 2, 3}));
  const auto undecided = [](double, double) { return std::optional<bool>(); };
  EXPECT_TRUE(absl::IsInvalidArgument(merge_sort(values, undecided)));
  values.push_back(std::nan(""));
  EXPECT_TRUE(absl::IsInvalidArgument(merge_sort(values, std::compare_three_way())));
}

TEST_F(FailureTest, BadOptionsLeaveTheInputUntouched) {
  const Records input = make_records(2 * kPerThread);
  Records records = input;
  std::stop_source source;
  source.request_stop();
  EXPECT_TRUE(absl::IsAborted(sort_as(Storage::kCheap, records, by_key, {2, source.get_token()})));
  EXPECT_TRUE(absl::IsInvalidArgument(sort_as(Storage::kCheap, records, by_key, {.threads = -1})));
  EXPECT_TRUE(records == input);
}

// Its moves count down, and the one that reaches zero throws.
struct Brittle {
  explicit Brittle(Record from) : record(from) {}
  // NOLINTBEGIN(performance-noexcept-move-constructor)
  Brittle(Brittle&& other) : record(other.take()) {}
  Brittle& operator=(Brittle&& other) {
    record = other.take();
    return *this;
  }
  // NOLINTEND(performance-noexcept-move-constructor)

  Record take() {
    if (--moves_left == 0) throw std::length_error("move");
    return std::exchange(record, {0, -1});
  }

  static inline int moves_left = 0;
  Record record;
};

TEST_F(FailureTest, AMoveThatThrowsLosesNothing) {
  const Records input = make_records(40);
  const auto compare = [](const Brittle& a, const Brittle& b) {
    return by_key(a.record, b.record);
  };
  int failures = 0;
  for (bool sorted = false; !sorted;) {
    std::vector<Brittle> values(input.begin(), input.end());
    Brittle::moves_left = failures + 1;
    try {
      sorted = merge_sort(values, compare).ok();
    } catch (const std::length_error&) {
      ++failures;
    }
    Records output;
    for (const Brittle& value : values) output.push_back(value.record);
    ASSERT_TRUE(sorted ? output == stably_sorted(input) : same_elements(output, input)) << failures;
  }
  EXPECT_GT(failures, 30);
}

#ifdef __linux__
// The worker's thread cannot finish until another fiber of the caller's thread has run.
TEST_F(FailureTest, ACancelledFiberSortsOnAndSuspendsOnlyItself) {
  const Records input = make_records(2 * kPerThread);
  Records records = input;
  std::atomic<bool> other_ran = false;
  const auto less = [&, caller = std::this_thread::get_id()](Record a, Record b) {
    while (std::this_thread::get_id() != caller && !other_ran) std::this_thread::yield();
    return by_key(a, b);
  };
  const auto sort = [&](fibers::Scope& scope) {
    scope.cancel();
    return merge_sort(records, less, {.threads = 2});
  };
  const auto both = [&] {
    return fibers::both([&] { return fibers::scope(sort); }, [&] { other_ran = true; });
  };
  EXPECT_TRUE(fibers::run(both).ok());
  EXPECT_TRUE(records == stably_sorted(input));
}
#endif

}  // namespace
}  // namespace parley::sort_testing

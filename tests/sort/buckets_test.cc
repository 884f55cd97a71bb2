// The sample sort that takes large input with no order.

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <random>
#include <set>
#include <stdexcept>
#include <stop_token>

#include "absl/cleanup/cleanup.h"
#include "parley/pool/pool.h"
#include "parley/sort/internal/deal.h"
#include "parley/sort/merge_sort.h"
#include "tests/sort/fixtures.h"
#include "tests/support/outcomes.h"

namespace parley::sort_testing {
namespace {

using BucketsTest = SortTest;
using internal::sorting::Deal;

// So that few of them are large input.
struct Wide {
  Record record;
  std::array<char, 232> padding;
};
constexpr std::size_t kLarge = 20'011;

absl::Status sort_wide(Records& records, const Comparator& compare, const SortOptions& options) {
  std::vector<Wide> wide(records.size());
  for (std::size_t i = 0; i < wide.size(); ++i) wide[i].record = records[i];
  const absl::Cleanup copy_back = [&] {
    for (std::size_t i = 0; i < wide.size(); ++i) records[i] = wide[i].record;
  };
  const auto by_record = [&](const Wide& a, const Wide& b) { return compare(a.record, b.record); };
  return merge_sort(wide, by_record, options);
}

// An item starts with its position.
void check_deal(const Deal::Shape& shape, const std::vector<std::size_t>& bucket_of) {
  const std::size_t bytes = shape.item_bytes;
  std::vector<std::byte> array(shape.items * bytes);
  for (std::size_t i = 0; i < shape.items; ++i) std::memcpy(&array[i * bytes], &i, sizeof(i));
  Deal deal(array.data(), shape);
  for (std::size_t hand = 0; hand < shape.hands; ++hand) {
    std::vector<std::size_t> counts(shape.buckets);
    for (auto [i, end] = deal.stripe(hand); i != end; ++i) {
      const std::size_t bucket = bucket_of[i];
      std::memcpy(deal.tray(hand, bucket) + counts[bucket] * bytes, &array[i * bytes], bytes);
      if (++counts[bucket] < Deal::kTrayBytes / bytes) continue;
      deal.put_back(hand, bucket);
      counts[bucket] = 0;
    }
    for (std::size_t b = 0; b < shape.buckets; ++b) deal.leave(hand, b, counts[b]);
  }
  deal.move_blocks([&](absl::FunctionRef<void(std::size_t)> work) {
    for (std::size_t hand = shape.hands; hand-- > 0;) work(hand);
  });

  std::vector<std::size_t> got(shape.items);
  std::vector<std::byte> scratch(array.size() + 1);
  for (std::size_t bucket = 0; bucket < shape.buckets; ++bucket) {
    deal.collect(bucket, scratch.data());
    deal.fill(bucket);
    const auto [begin, end] = deal.place(bucket);
    std::multiset<std::size_t> filled;
    for (std::size_t i = begin; i != end; ++i) {
      std::memcpy(&got[i], &array[i * bytes], sizeof(i));
      filled.insert(got[i]);
      std::memcpy(&got[i], &scratch[(i - begin) * bytes], sizeof(i));
      std::memset(&array[i * bytes], 0xff, sizeof(i));  // Its place is free.
    }
    ASSERT_TRUE(std::equal(filled.begin(), filled.end(), got.data() + begin));
  }
  std::vector<std::size_t> expected;
  for (std::size_t bucket = 0; bucket < shape.buckets; ++bucket) {
    for (std::size_t i = 0; i < shape.items; ++i) {
      if (bucket_of[i] == bucket) expected.push_back(i);
    }
  }
  ASSERT_EQ(got, expected);
}

TEST_F(BucketsTest, ADealKeepsTheOrderWithinEachBucket) {
  for (unsigned seed = 1; seed <= 600 && !HasFatalFailure(); ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 dice(seed);
    const std::size_t bytes = std::array{100U, 256U, 700U, 2048U}[dice() % 4];
    const Deal::Shape shape = {dice() % 300, bytes, 1 + dice() % 9, 1 + dice() % 4};
    // Whole blocks of one bucket leave no cell free, so they move in cycles.
    const std::size_t streak = seed % 2 == 0 ? 1 : Deal::kTrayBytes / bytes;
    std::vector<std::size_t> bucket_of;
    while (bucket_of.size() < shape.items) {
      bucket_of.resize(bucket_of.size() + streak, dice() % shape.buckets);
    }
    check_deal(shape, bucket_of);
  }
}

TEST_F(BucketsTest, AgreesWithStableSortForEveryShapeAndForTies) {
  Pool pool = make_pool({.workers = 2}).value();
  const auto check = [&](Records records, const SortOptions& options) {
    const Records expected = stably_sorted(records);
    EXPECT_OK(sort_wide(records, by_key, options));
    EXPECT_TRUE(records == expected);
  };
  for (int shape = 0; shape < kShapes; ++shape) {
    SCOPED_TRACE(shape);
    check(make_records(kLarge, static_cast<Shape>(shape)), {.threads = 2});
  }
  for (const int values : {9, 40, 1000}) {
    SCOPED_TRACE(values);
    Records records = make_records(2 * kLarge + 1);
    for (Record& record : records) record.key %= values;
    check(records, {.threads = values == 9 ? 1 : 3, .pool = values == 40 ? &pool : nullptr});
  }
}

TEST_F(BucketsTest, TakesNumbersOfTheVectorPathAndKeepsTheOrderOfZeros) {
  std::mt19937_64 dice(1);
  std::vector<double> values(530'000);
  std::vector<bool> signs;
  double sum = 0;
  for (double& value : values) {
    value = static_cast<double>(dice() % 20'001) - 10'000;
    if (value == 0 && dice() % 2 == 0) value = -0.0;
    if (value == 0) signs.push_back(std::signbit(value));
    sum += value;
  }
  std::vector<std::int64_t> integers(values.begin(), values.end());
  EXPECT_OK(merge_sort(values, std::greater<>(), {.threads = 3}));
  EXPECT_OK(merge_sort(integers, {.threads = 2}));
  EXPECT_TRUE(std::ranges::is_sorted(integers));
  EXPECT_TRUE(std::equal(values.rbegin(), values.rend(), integers.begin(),
                         [](double a, std::int64_t b) { return a == static_cast<double>(b); }));
  std::vector<bool> signs_after;
  for (const double value : values) {
    if (value == 0) signs_after.push_back(std::signbit(value));
    sum -= value;
  }
  EXPECT_EQ(sum, 0);
  EXPECT_EQ(signs_after, signs);
}

TEST_F(BucketsTest, UsesASmallPartOfItsWorkingMemory) {
  std::vector<Wide> wide;
  for (const Record& record : make_records(4 * kLarge)) wide.push_back({record, {}});
  std::set<std::uintptr_t> pages;
  const auto compare = [&](const Wide& a, const Wide& b) {
    if (std::less()(&a, wide.data()) || std::greater()(&a, &wide.back())) {
      pages.insert(reinterpret_cast<std::uintptr_t>(&a) / 4096);
    }
    return by_key(a.record, b.record);
  };
  EXPECT_OK(merge_sort(wide, compare, {.threads = 1}));
  EXPECT_LT(pages.size() * 4096, wide.size() * sizeof(Wide) / 8);
}

TEST_F(BucketsTest, ALargeRunStillTakesOneComparisonForEachElement) {
  for (const Shape shape : {Shape::kSorted, Shape::kReversed}) {
    Records records = make_records(kLarge, shape);
    std::atomic<std::size_t> calls = 0;
    const auto counting = [&](Record a, Record b) { return ++calls, by_key(a, b); };
    EXPECT_OK(sort_wide(records, counting, {.threads = 2}));
    EXPECT_LE(calls, kLarge);
  }
}

// The look for order, the samples, the deal and the buckets each take some of these calls.
TEST_F(BucketsTest, AnyPhaseMayFailThrowOrBeStopped) {
  const Records input = make_records(kLarge);
  int way = 0;
  for (const int last : {1, 50, 4000, 20'000, 40'000, 90'000, 150'000, 200'000, 280'000}) {
    for (const int threads : {1, 2}) {
      SCOPED_TRACE(last);
      std::stop_source stop;
      std::atomic<int> calls = 0;
      way = (way + 1) % 3;
      const auto compare = [&](Record a, Record b) -> absl::StatusOr<bool> {
        if (++calls != last) return by_key(a, b);
        if (way == 0) return absl::NotFoundError("no key");
        if (way == 1) throw std::runtime_error("no key");
        return stop.request_stop();
      };
      Records records = input;
      const auto sort = [&] { return sort_wide(records, compare, {threads, stop.get_token()}); };
      if (way == 1) {
        EXPECT_THROW(sort().IgnoreError(), std::runtime_error);
      } else {
        EXPECT_EQ(sort().code(),
                  way == 0 ? absl::StatusCode::kNotFound : absl::StatusCode::kAborted);
      }
      EXPECT_TRUE(same_elements(records, input));
      EXPECT_TRUE(threads > 1 || calls <= last + (way == 2 ? 1024 : 0)) << calls;
    }
  }
}

TEST_F(BucketsTest, AComparatorThatTurnsInconsistentLeavesAPermutation) {
  const Records input = make_records(kLarge);
  for (const bool always_less : {false, true}) {
    std::atomic<std::uint64_t> calls = 0;
    const auto compare = [&](Record a, Record b) {
      const std::uint64_t call = ++calls;
      return call < 40'000 ? by_key(a, b) : always_less || call * call * 0x9e3779b97f4a7c15 >> 63;
    };
    Records records = input;
    EXPECT_OK(sort_wide(records, compare, {.threads = 2}));
    EXPECT_TRUE(same_elements(records, input));
  }
}

}  // namespace
}  // namespace parley::sort_testing

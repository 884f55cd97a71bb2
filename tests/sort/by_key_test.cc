// merge_sort_by_key: each kind of key and range, and each way to fail.

#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdint>
#include <limits>
#include <list>
#include <memory>
#include <optional>
#include <random>
#include <stdexcept>
#include <stop_token>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/pool/pool.h"
#include "parley/sort/merge_sort.h"
#include "tests/sort/fixtures.h"

namespace parley::sort_testing {
namespace {

using ByKeyTest = SortTest;

constexpr std::size_t kForThree = 3 * internal::sorting::kVectorGrain + 5;

// Sorts records whose `origin` leads to their key, and checks each pair of neighbours.
template <typename Key>
void expect_stable_by(const std::vector<Key>& keys, const SortOptions& options = {.threads = 3}) {
  const Records input = make_records(keys.size());
  const auto key_of = [&](Record r) -> const Key& {
    return keys[static_cast<std::size_t>(r.origin)];
  };
  Records records = input;
  ASSERT_TRUE(merge_sort_by_key(records, key_of, options).ok());
  EXPECT_TRUE(same_elements(records, input));
  const auto misplaced = [&](Record a, Record b) {
    return key_of(b) < key_of(a) || (!(key_of(a) < key_of(b)) && b.origin < a.origin);
  };
  EXPECT_TRUE(std::ranges::adjacent_find(records, misplaced) == records.end()) << keys.size();
}

TEST_F(ByKeyTest, OrdersWordsWhicheverOfTheirBitsDiffer) {
  std::mt19937_64 random(5);
  for (const std::size_t size : {std::size_t{0}, std::size_t{1}, std::size_t{2}, std::size_t{64},
                                 std::size_t{1000}, kForThree}) {
    for (const std::uint64_t bits :
         {~0ULL, 0ULL, 3ULL, 0x8000'0000'0000'0001ULL, 0xFFF0'0000'0000'00FFULL}) {
      std::vector<std::int64_t> keys(size);
      for (std::int64_t& key : keys) key = static_cast<std::int64_t>(random() & bits);
      expect_stable_by(keys);
    }
  }
}

TEST_F(ByKeyTest, MovesElementsAlongCyclesOfAnyLength) {
  for (const std::size_t period :
       {std::size_t{1}, std::size_t{2}, internal::sorting::kCutEvery, kForThree}) {
    std::vector<std::uint64_t> keys(kForThree);
    for (std::size_t i = 0; i < keys.size(); ++i) keys[i] = i - i % period + (i + 1) % period;
    expect_stable_by(keys);
  }
}

TEST_F(ByKeyTest, OrdersTheExtremesOfEachKindOfNumber) {
  using Double = std::numeric_limits<double>;
  expect_stable_by<double>({0.0, -0.0, Double::infinity(), 1, 0.0, -Double::denorm_min(), -1,
                            Double::lowest(), -Double::infinity(), Double::denorm_min(),
                            std::nextafter(-1, 0), -0.0});
  expect_stable_by<float>({0.0F, 2.5F, -0.0F, -2.5F, -3.0F});
  expect_stable_by<std::uint64_t>({UINT64_MAX, 0, UINT64_MAX - 1, 1, UINT64_MAX / 2 + 1});
  expect_stable_by<signed char>({127, -1, -128, 0, -1});
}

TEST_F(ByKeyTest, OrdersKeysThatAreNoNumbersAndTakesEachOnce) {
  std::vector<std::string> words;
  for (const Record& record : make_records(2 * kPerThread))
    words.push_back(std::to_string(record.key));
  expect_stable_by(words);

  std::atomic<std::size_t> calls = 0;
  Records records = make_records(kForThree, Shape::kFewValued);
  const Records expected = stably_sorted(records);
  const auto made = [&](Record record) -> absl::StatusOr<std::string> {
    ++calls;
    return std::string(20, 'a') + std::to_string(record.key);
  };
  ASSERT_TRUE(merge_sort_by_key(records, made, {.threads = 3}).ok());
  EXPECT_TRUE(records == expected);
  EXPECT_EQ(calls, records.size());
}

// It inherits a <=> that says the opposite.
struct GreatestFirst : std::pair<int, double> {
  bool operator<(const GreatestFirst& other) const { return second > other.second; }
};

TEST_F(ByKeyTest, FollowsAKeysOwnLessThanButRefusesANanInsideIt) {
  std::vector<double> values = {2, 1, 3};
  const auto key = [](double value) { return GreatestFirst{{0, value}}; };
  ASSERT_TRUE(merge_sort_by_key(values, key).ok());
  EXPECT_EQ(values, (std::vector<double>{3, 2, 1}));
  values.push_back(std::nan(""));
  EXPECT_TRUE(absl::IsInvalidArgument(merge_sort_by_key(values, key)));
}

// With 32-bit addresses, 2^29 elements of one byte are enough for this.
TEST_F(ByKeyTest, WorkingMemoryWhoseSizeWouldWrapIsRefused) {
  const internal::sorting::Slots<std::uint64_t> slots(SIZE_MAX / 8 + 2);
  EXPECT_FALSE(slots.allocated());
}

TEST_F(ByKeyTest, ArrangesListsAndElementsThatOwnOrMayThrow) {
  const Records input = make_records(kPerThread + 500);
  const Records expected = stably_sorted(input);
  std::list<Record> list(input.begin(), input.end());
  ASSERT_TRUE(merge_sort_by_key(list, &Record::key).ok());
  EXPECT_TRUE(std::ranges::equal(list, expected));

  std::vector<std::unique_ptr<Record>> owners;
  for (const Record& record : input) owners.push_back(std::make_unique<Record>(record));
  ASSERT_TRUE(merge_sort_by_key(owners, &Record::key).ok());
  EXPECT_TRUE(std::ranges::equal(owners, expected, {}, [](const auto& owner) { return *owner; }));

  struct Large : Record {
    char padding[300] = {};
  };
  std::vector<Large> large;
  for (const Record& record : input) large.push_back({record});
  ASSERT_TRUE(merge_sort_by_key(large, &Record::key).ok());
  EXPECT_TRUE(Records(large.begin(), large.end()) == expected);
}

TEST_F(ByKeyTest, AKeyThatFailsLeavesTheRangeAsItWas) {
  for (const std::size_t size : {std::size_t{1}, kForThree}) {
    const Records input = make_records(size);
    Records records = input;
    std::stop_source source;
    enum Way { kError, kNan, kStop, kThrow };
    const auto sort = [&](Way way) {
      const auto key = [&](Record record) -> absl::StatusOr<double> {
        if (record != input.back()) return record.key;
        if (way == kThrow) throw std::range_error("bad record");
        if (way == kStop) source.request_stop();
        if (way == kError) return absl::DataLossError("bad record");
        return way == kNan ? std::nan("") : 0;
      };
      return merge_sort_by_key(records, key,
                               {3, way == kStop ? source.get_token() : std::stop_token()});
    };
    EXPECT_EQ(sort(kError), absl::DataLossError("bad record"));
    EXPECT_TRUE(absl::IsInvalidArgument(sort(kNan)));
    EXPECT_TRUE(absl::IsAborted(sort(kStop)));
    EXPECT_THROW(sort(kThrow).IgnoreError(), std::range_error);
    const auto none = [](Record) { return std::optional<double>(); };
    EXPECT_TRUE(absl::IsInvalidArgument(merge_sort_by_key(records, none)));
    EXPECT_TRUE(records == input);
  }
}

TEST_F(ByKeyTest, RunsOnAPoolUntilThatIsClosed) {
  Pool pool = make_pool({.workers = 2}).value();
  std::vector<std::int64_t> keys;
  for (const Record& record : make_records(kForThree)) keys.push_back(record.key);
  expect_stable_by(keys, {.pool = &pool});

  // Elements that have been moved out must be moved back, even if the pool closes in between.
  ASSERT_TRUE(pool.close().ok());
  std::size_t covered = 0;
  internal::sorting::SortTree({.pool = &pool})
      .unstoppable_pass(kForThree,
                        [&](internal::sorting::Slice slice) { covered += slice.size(); });
  EXPECT_EQ(covered, kForThree);
  Records records = make_records(3);
  EXPECT_TRUE(
      absl::IsFailedPrecondition(merge_sort_by_key(records, &Record::key, {.pool = &pool})));
}

}  // namespace
}  // namespace parley::sort_testing

// Sorts that succeed: the order, the kinds of range and element, and the kinds of comparator.

#include "parley/sort/merge_sort.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <compare>
#include <cstdint>
#include <deque>
#include <limits>
#include <list>
#include <memory>
#include <numeric>
#include <optional>
#include <random>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "tests/sort/fixtures.h"

namespace parley::sort_testing {
namespace {

static_assert(SortableRange<int (&)[3]> && SortableRange<std::span<int>>);
static_assert(!SortableRange<const std::vector<int>&> && !SortableRange<const std::list<int>&>);
static_assert(!SortableRange<std::deque<int>&> && !SortableRange<std::vector<bool>&>);
static_assert(SortComparator<absl::StatusOr<std::weak_ordering> (*)(int, int), int>);
static_assert(!SortComparator<int (*)(int, int), int>, "strcmp's -1 and 1 would both mean 'less'");
static_assert(!SortComparator<bool (*)(int&, int&), int>);

using MergeSortTest = SortTest;

void expect_stable(Storage storage, std::size_t size, int shape, int threads, unsigned seed) {
  SCOPED_TRACE(testing::Message() << "storage " << static_cast<int>(storage) << ", size " << size
                                  << ", shape " << shape << ", threads " << threads);
  Records records = make_records(size, static_cast<Shape>(shape), seed);
  const Records expected = stably_sorted(records);
  EXPECT_TRUE(sort_as(storage, records, by_key, {.threads = threads}).ok());
  EXPECT_TRUE(records == expected);
}

TEST_F(MergeSortTest, SortsEverySequenceOfUpToSixKeys) {
  for (int size = 0, sequences = 1; size <= 6; ++size, sequences *= 4) {
    for (int code = 0; code < sequences; ++code) {
      Records records;
      for (int i = 0; i < size; ++i) records.push_back({(code >> (2 * i)) & 3, i});
      const Records expected = stably_sorted(records);
      ASSERT_TRUE(merge_sort(records, by_key).ok());
      ASSERT_TRUE(records == expected) << "size " << size << ", code " << code;
    }
  }
}

TEST_F(MergeSortTest, AgreesWithStableSortOnOneThread) {
  for (const Storage storage : kStorages) {
    for (unsigned size = 0; size < 2200; size += 1 + size / 12) {
      for (int shape = 0; shape < kShapes; ++shape) expect_stable(storage, size, shape, 1, size);
    }
  }
}

TEST_F(MergeSortTest, AgreesWithStableSortOnAnyNumberOfThreads) {
  std::mt19937 random(7);
  for (const Storage storage : kStorages) {
    for (int shape = 0; shape < kShapes; ++shape) {
      const unsigned threads = storage == Storage::kCheap ? 8 - random() % 4 : 2 + random() % 2;
      expect_stable(storage, threads * kPerThread + random() % 3 * 333, shape,
                    static_cast<int>(threads), static_cast<unsigned>(random()));
    }
  }
}

TEST_F(MergeSortTest, ARunTakesOneComparisonForEachElement) {
  for (const Storage storage : kStorages) {
    for (const Shape shape : {Shape::kSorted, Shape::kReversed}) {
      Records records = make_records(3 * kPerThread + 1, shape);
      std::atomic<std::size_t> calls = 0;
      const auto counting = [&](Record a, Record b) { return ++calls, by_key(a, b); };
      ASSERT_TRUE(sort_as(storage, records, counting, {.threads = 3}).ok());
      EXPECT_LE(calls, records.size());
      EXPECT_TRUE(std::ranges::is_sorted(records, by_key));
    }
  }
}

TEST_F(MergeSortTest, ATieAnywhereInDescendingInputKeepsItsOrder) {
  for (const std::size_t size : {300U, 301U}) {
    for (std::size_t tie = 1; tie < size; ++tie) {
      Records records = make_records(size, Shape::kReversed);
      records[tie].key = records[tie - 1].key;
      const Records expected = stably_sorted(records);
      ASSERT_TRUE(merge_sort(records, by_key).ok());
      ASSERT_TRUE(records == expected) << "size " << size << ", tie at " << tie;
    }
  }
}

TEST_F(MergeSortTest, OneInversionAnywhereInAscendingInputIsFound) {
  for (const std::size_t size : {289U, 300U, 320U}) {
    for (std::size_t at = 1; at < size; ++at) {
      Records records = make_records(size, Shape::kSorted);
      std::swap(records[at - 1], records[at]);
      const Records expected = stably_sorted(records);
      ASSERT_TRUE(merge_sort(records, by_key).ok());
      ASSERT_TRUE(records == expected) << "size " << size << ", inversion at " << at;
    }
  }
}

// Random data takes about 16.
double comparisons_for_each(Shape shape) {
  Records records = make_records(50'000, shape);
  double calls = 0;
  const auto counting = [&](Record a, Record b) { return ++calls, by_key(a, b); };
  EXPECT_TRUE(sort_as(Storage::kCheap, records, counting, {.threads = 1}).ok());
  return calls / static_cast<double>(records.size());
}

TEST_F(MergeSortTest, OrderOrTiesInTheInputSaveComparisons) {
  EXPECT_LT(comparisons_for_each(Shape::kRuns), 4);
  EXPECT_LT(comparisons_for_each(Shape::kFewValued), 3.5);
  EXPECT_LT(comparisons_for_each(Shape::kAppended), 1.3);
  EXPECT_LT(comparisons_for_each(Shape::kPrepended), 1.6);
}

// McIlroy's adversary fixes a key only when it must, so that each pivot turns out to be low.
TEST_F(MergeSortTest, NoChoiceOfKeysMakesThePartitionsQuadratic) {
  constexpr int kSize = 30'000;
  std::vector<int> keys(kSize, kSize);
  std::mt19937 random(1);
  for (int& key : keys) key = random() % 4 == 0 ? static_cast<int>(random() % 1000) - 1000 : key;
  int fixed = 0;
  const int* candidate = nullptr;
  int calls = 0;
  const auto adversary = [&](Record a, Record b) {
    int& x = keys[static_cast<std::size_t>(a.origin)];
    int& y = keys[static_cast<std::size_t>(b.origin)];
    if (x == kSize && y == kSize) (&x == candidate ? x : y) = fixed++;
    if (x == kSize || y == kSize) candidate = x == kSize ? &x : &y;
    return ++calls, x < y;
  };
  Records records = make_records(kSize);
  ASSERT_TRUE(sort_as(Storage::kCheap, records, adversary, {.threads = 1}).ok());
  EXPECT_LT(calls, 3 * 15 * kSize);
  EXPECT_TRUE(std::ranges::is_sorted(records, adversary));
}

template <typename T, typename Compare>
void expect_sorts_integers(Compare compare) {
  for (const std::size_t size : {200U, 300U, 100'000U}) {
    for (const Shape shape : {Shape::kRandom, Shape::kFewValued, Shape::kRuns}) {
      std::vector<T> values;
      const std::uint64_t spread = shape == Shape::kRuns ? 1 : 0x9E3779B97F4A7C15;
      for (const Record& record : make_records(size, shape)) {
        values.push_back(static_cast<T>(static_cast<std::uint64_t>(record.key) * spread));
      }
      std::vector<T> expected = values;
      std::sort(expected.begin(), expected.end(), compare);
      ASSERT_TRUE(merge_sort(values, compare, {.threads = 3}).ok());
      EXPECT_TRUE(values == expected) << "size " << size << ", shape " << static_cast<int>(shape);
    }
  }
}

TEST_F(MergeSortTest, SortsIntegersOfEachWidthInBothDirections) {
  expect_sorts_integers<short>(std::less<>());
  expect_sorts_integers<unsigned>(std::greater<>());
  expect_sorts_integers<long long>(std::ranges::less());
}

// Equal numbers have equal bits, except for the zeros, whose order shows in their signs.
TEST_F(MergeSortTest, SortsDoublesAndKeepsTheOrderOfZeros) {
  using Limits = std::numeric_limits<double>;
  const auto same_bits = [](double a, double b) {
    return a == b && std::signbit(a) == std::signbit(b);
  };
  for (const double odd : {Limits::infinity(), Limits::denorm_min(), 0.0, Limits::quiet_NaN()}) {
    std::vector<double> values;
    for (const Record& record : make_records(2 * kPerThread)) {
      const double magnitude = record.origin % 50 == 0 ? odd : static_cast<double>(record.key) / 7;
      values.push_back(record.key % 2 == 0 ? -magnitude : magnitude);
    }
    std::vector<double> expected = values;
    ASSERT_TRUE(merge_sort(values, {.threads = 2}).ok());
    // A NaN leaves the order open, but nothing may be lost.
    if (const auto is_nan = [](double x) { return std::isnan(x); }; is_nan(odd)) {
      EXPECT_EQ(std::erase_if(values, is_nan), std::erase_if(expected, is_nan));
      std::ranges::sort(values);
      std::ranges::sort(expected);
      EXPECT_TRUE(values == expected);
    } else {
      // A multiset keeps equal elements in the order in which they came.
      const std::multiset<double> ordered(expected.begin(), expected.end());
      EXPECT_TRUE(std::ranges::equal(values, ordered, same_bits)) << odd;
    }
  }
}

TEST_F(MergeSortTest, TheVectorSortTakesFloatsAndCanDescend) {
  std::array<float, 5> values = {-1.5F, 2, 0, -INFINITY, -0.25F};
  std::array<float, 5> spare = {};
  ASSERT_TRUE(internal::sorting::try_vector_sort(values.data(), spare.data(), values.data(),
                                                 values.size(), /*descending=*/true));
  EXPECT_EQ(values, (std::array<float, 5>{2, 0, -0.25F, -1.5F, -INFINITY}));
}

template <typename A, typename B>
void expect_pairs_sorted(bool descending) {
  std::mt19937 random(1);
  std::vector<std::pair<A, B>> values(300);
  for (auto& value : values) value = {static_cast<A>(random() << 29), static_cast<B>(random())};
  auto expected = values;
  std::sort(expected.begin(), expected.end());
  if (descending) std::reverse(expected.begin(), expected.end());
  auto spare = values;
  ASSERT_TRUE(internal::sorting::try_vector_sort(values.data(), spare.data(), spare.data(),
                                                 values.size(), descending));
  EXPECT_TRUE(spare == expected);
}

TEST_F(MergeSortTest, TheVectorSortTakesPairsOfEitherSign) {
  expect_pairs_sorted<int, unsigned>(/*descending=*/false);
  expect_pairs_sorted<unsigned, int>(/*descending=*/true);
  expect_pairs_sorted<unsigned, unsigned>(/*descending=*/false);
}

TEST_F(MergeSortTest, SortsPairsOfIntsThatAreNotAlignedAsWords) {
  struct alignas(8) Skewed {
    int before = 0;
    std::array<std::pair<int, int>, 2 * kPerThread> pairs;
  };
  const auto skewed = std::make_unique<Skewed>();
  auto& pairs = skewed->pairs;
  std::mt19937 random(1);
  for (auto& pair : pairs) pair = {static_cast<int>(random() << 24), static_cast<int>(random())};
  std::vector expected(pairs.begin(), pairs.end());
  EXPECT_FALSE(internal::sorting::try_vector_sort(expected.data(), pairs.data(), pairs.data(),
                                                  pairs.size(), /*descending=*/false));
  std::sort(expected.begin(), expected.end());
  ASSERT_TRUE(merge_sort(pairs, {.threads = 2}).ok());
  EXPECT_TRUE(std::ranges::equal(pairs, expected));
}

TEST_F(MergeSortTest, MergesIntegersThatAreTooManyForOneVectorSort) {
  std::vector<short> values(internal::sorting::kMaxVectorSort + 1000);
  long sum = 0;
  unsigned state = 1;
  for (short& value : values) sum += value = static_cast<short>((state *= 0x2C9277B5) >> 16);
  ASSERT_TRUE(merge_sort(values, {.threads = 1}).ok());
  EXPECT_TRUE(std::ranges::is_sorted(values));
  EXPECT_EQ(std::accumulate(values.begin(), values.end(), 0L), sum);
}

TEST_F(MergeSortTest, SortsStringsShortAndLong) {
  std::mt19937 random(3);
  std::vector<std::string> words(2 * kPerThread);
  for (std::string& word : words) {
    word.resize(random() % 30);
    for (char& letter : word) letter = "\0a\xff"[random() % 3];
  }
  std::vector<std::string> expected = words;
  std::sort(expected.begin(), expected.end());
  ASSERT_TRUE(merge_sort(words, {.threads = 2}).ok());
  EXPECT_TRUE(words == expected);
}

TEST_F(MergeSortTest, SortsOnlyTheSpanThatItIsGiven) {
  std::array<short, 5> values{9, 3, 1, 2, 0};
  ASSERT_TRUE(merge_sort(std::span(values).subspan(1, 3)).ok());
  EXPECT_EQ(values, (std::array<short, 5>{9, 1, 2, 3, 0}));
}

TEST_F(MergeSortTest, RelinksAListWhoseElementsCannotMove) {
  std::list<std::atomic<int>> list;
  for (const int value : {3, 1, 2}) list.emplace_back(value);
  const std::atomic<int>* const three = &list.front();
  ASSERT_TRUE(merge_sort(list).ok());
  EXPECT_EQ(&list.back(), three);
  EXPECT_EQ(list.front(), 1);
}

TEST_F(MergeSortTest, KeepsOverAlignedElementsAligned) {
  struct alignas(128) Wide {
    int key;
  };
  std::vector<Wide> values;
  for (const Record& record : make_records(2000)) values.push_back({record.key});
  std::uintptr_t addresses = 0;
  const auto compare = [&](const Wide& a, const Wide& b) {
    addresses |= reinterpret_cast<std::uintptr_t>(&a) | reinterpret_cast<std::uintptr_t>(&b);
    return a.key <=> b.key;
  };
  ASSERT_TRUE(merge_sort(values, compare).ok());
  EXPECT_EQ(addresses % alignof(Wide), 0U);
  EXPECT_TRUE(std::ranges::is_sorted(values, {}, &Wide::key));
}

TEST_F(MergeSortTest, SortsElementsLargerThanTheStack) {
  struct Huge {
    std::array<char, std::size_t{9} << 20> bytes;
  };
  const std::unique_ptr<Huge[]> storage(new Huge[3]);
  const std::span values(storage.get(), 3);
  for (std::size_t i = 0; i < 3; ++i) values[i].bytes.fill("bca"[i]);
  const auto compare = [](const Huge& a, const Huge& b) { return a.bytes[0] < b.bytes[0]; };
  ASSERT_TRUE(merge_sort(values, compare).ok());
  for (std::size_t i = 0; i < 3; ++i) EXPECT_EQ(values[i].bytes.back(), "abc"[i]);
}

TEST_F(MergeSortTest, SharesAConstComparatorAndCopiesAMutableOne) {
  struct Uncopyable {
    std::optional<bool> operator()(Record a, Record b) const { return ++calls, by_key(a, b); }
    mutable std::atomic<std::size_t> calls = 0;
  } shared;
  const Records input = make_records(2 * kPerThread);
  Records records = input;
  ASSERT_TRUE(merge_sort(records, shared, {.threads = 2}).ok());
  EXPECT_TRUE(records == stably_sorted(input));
  EXPECT_GT(shared.calls, input.size());

  struct Mutable {
    bool operator()(Record a, Record b) { return ++calls, by_key(a, b); }
    std::size_t calls = 0;
  } copied;
  records = input;
  ASSERT_TRUE(merge_sort(records, copied, {.threads = 2}).ok());
  EXPECT_TRUE(records == stably_sorted(input));
  EXPECT_EQ(copied.calls, 0U);
}

}  // namespace
}  // namespace parley::sort_testing

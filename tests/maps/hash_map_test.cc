// HashMap: its table, and what it keeps there.

#include "parley/maps/hash_map.h"

#ifdef __linux__
#include <unistd.h>
#endif

#include <cstdint>
#include <fstream>
#include <functional>
#include <map>
#include <random>
#include <string>
#include <thread>

#include "gtest/gtest.h"
#include "tests/support/heap.h"

namespace parley {
namespace {

// Its entries are in the table.
TEST(HashMap, GrowsWithNumbersAsKeys) {
  constexpr int kSize = 20'000;
  HashMap<int, int> map;
  for (int key = 0; key < kSize; ++key) ASSERT_TRUE(map.insert(key, 0));
  for (int key = 0; key < kSize; ++key) {
    ASSERT_TRUE(key % 2 == 0 ? map.erase(key) : map.compare_and_set(key, 0, -key));
  }
  for (int key = 0; key < kSize; ++key) ASSERT_EQ(map.find(key).value_or(0), key % 2 * -key);
  int sum = 0;
  map.for_each([&](int key, int /*value*/) { sum += key; });
  EXPECT_EQ(sum, kSize / 2 * (kSize / 2));
}

TEST(HashMap, IteratesOverCollidingKeysAsCheaplyAsItFindsThem) {
  constexpr int kSize = 200;
  int comparisons = 0;
  const auto hash = [](int /*key*/) { return std::size_t{0}; };
  const auto equal = [&](int a, int b) { return ++comparisons, a == b; };
  HashMap<int, int, decltype(hash), decltype(equal)> map(hash, equal);
  for (int key = 0; key < kSize; ++key) map.insert(key, 0);
  comparisons = 0;
  map.for_each([](int /*key*/, int /*value*/) {});
  EXPECT_EQ(comparisons, 0);

  int visits = 0;
  map.for_each([&](int key, int value) {
    EXPECT_TRUE(key == value && key == 2 * visits++);
    map.erase(key + 1);
    if (key + 2 < kSize) map.assign(key + 2, key + 2);
  });
  EXPECT_EQ(visits, kSize / 2);
  EXPECT_LT(comparisons, 2 * kSize * kSize);
}

// Its table can be measured.
struct Numbers : HashMap<int, int> {
  std::size_t table_bytes() const { return core().table_bytes(); }
};

constexpr std::size_t kSmallTable = 8192 * sizeof(std::uint64_t);
constexpr std::size_t kFewestBytesForAnEntry = 32;

TEST(HashMap, ShrinksAsItEmptiesAndGrowsAgain) {
  constexpr int kSize = 30'000;
  Numbers map;
  for (const bool from_inside : {false, true}) {
    for (int key = 0; key < kSize; ++key) map.assign(key, key);
    EXPECT_GE(map.table_bytes(), kFewestBytesForAnEntry * kSize);
    int visits = 0;
    const auto thin_out = [&](int key, int value) {
      ++visits;
      EXPECT_TRUE(key == value && (key % 1000 == 0 || map.erase(key)));
    };
    if (from_inside) map.for_each(thin_out);
    for (int key = 0; key < kSize && !from_inside; ++key) thin_out(key, *map.find(key));
    EXPECT_EQ(visits, kSize);
    EXPECT_LE(map.table_bytes(), kSmallTable);
    for (int key = 0; key < kSize; ++key) ASSERT_EQ(map.contains(key), key % 1000 == 0);
  }
}

TEST(HashMap, ShrinksAndGrowsWhileACallStalls) {
  constexpr int kSize = 10'000;
  struct Stalls {
    operator int() const { return action(), 0; }
    std::function<void()> action;
  };
  Numbers map;
  for (int key = 0; key < kSize; ++key) map.insert(key, key);
  map.insert(-1, Stalls{[&] {
    for (int key = 0; key < kSize; ++key) map.erase(key);
    EXPECT_LE(map.table_bytes(), kSmallTable);
    for (int key = 0; key < kSize; ++key) map.insert(key, key);
    EXPECT_GE(map.table_bytes(), kFewestBytesForAnEntry * kSize);
  }});
  EXPECT_EQ(map.size(), kSize + 1U);
}

TEST(HashMap, TakesAFunctionObjectWithState) {
  const auto last_digit = [base = 10](int key) { return static_cast<std::size_t>(key % base); };
  const auto same_digit = [&](int a, int b) { return last_digit(a) == last_digit(b); };
  HashMap<int, int, decltype(last_digit), decltype(same_digit)> map(last_digit, same_digit);
  map.insert(13, 1);
  EXPECT_EQ(map.find(23), 1);
}

// Strings of every short length, which differ in one byte or only in how many zeros they end with.
TEST(HashMap, CountsStringsAsStdMapDoes) {
  std::minstd_rand random(1);
  HashMap<std::string, double> map;
  std::map<std::string, double> model;
  for (int step = 0; step < 20'000; ++step) {
    std::string key(random() % 20, '\0');
    if (!key.empty()) key[random() % key.size()] = static_cast<char>(random() % 4 * 85);
    if (random() % 4 == 0) {
      ASSERT_EQ(map.extract(key).value_or(0), model[key]);
      model.erase(key);
    } else {
      ASSERT_EQ(map.update(key, [](double& sum) { sum += 0.5; }), !model.contains(key));
      model[key] += 0.5;
    }
  }
  map.for_each([&](const std::string& key, double sum) { EXPECT_EQ(model[key], sum); });
  EXPECT_EQ(map.size(), model.size());
}

TEST(HashMap, KeepsWhatIsReservedUntilTheNextReserve) {
  Numbers map;
  ASSERT_TRUE(map.insert(0, 0) && map.reserve(50'000));
  const std::size_t bytes = map.table_bytes();
  EXPECT_FALSE(map.reserve(SIZE_MAX));
  for (int key = 1; key < 50'000; ++key) map.insert(key, key);
  EXPECT_EQ(map.table_bytes(), bytes);
  map.clear();
  EXPECT_TRUE(map.empty() && map.table_bytes() == bytes);
  EXPECT_TRUE(map.reserve(0) && map.table_bytes() <= kSmallTable);
}

#ifdef __linux__
TEST(HashMap, FreesALargeTableThatWasBeingReadWhenItWasReplaced) {
  // It is a mapping, or under AddressSanitizer on the heap.
  const auto bytes_held = [] {
    std::size_t pages = 0;
    std::ifstream("/proc/self/statm") >> pages;
    return pages * static_cast<std::size_t>(sysconf(_SC_PAGESIZE)) +
           static_cast<std::size_t>(test::live_bytes());
  };
  Numbers map;
  ASSERT_TRUE(map.insert(0, 0) && map.reserve(200'000));
  const std::size_t with_half_of_it = bytes_held() - map.table_bytes() / 2;
  map.for_each([&](int /*key*/, int /*value*/) { EXPECT_TRUE(map.reserve(0)); });
  for (int i = 0; i < 1000; ++i) map.erase(0), map.insert(0, 0);
  EXPECT_LT(bytes_held(), with_half_of_it);
}
#endif

TEST(HashMap, ReservationsThatFailTogetherChangeNothing) {
  Numbers map;
  const auto fail = [&] {
    for (int i = 0; i < 20'000; ++i) ASSERT_FALSE(map.reserve(SIZE_MAX));
  };
  {
    const std::jthread other(fail);
    fail();
  }
  for (int key = 0; key < 10'000; ++key) map.insert(key, key);
  map.clear();
  EXPECT_LE(map.table_bytes(), kSmallTable);
}

TEST(HashMap, SurvivesEachFailureToAllocateWhileItGrows) {
  for (int fuse = 0; fuse < 40; ++fuse) {
    Numbers map;
    int size = 0;
    try {
      const test::FailAllocation no_memory(fuse);
      for (; size < 300; ++size) map.insert(size, size);
    } catch (const std::bad_alloc&) {
      EXPECT_FALSE(map.contains(size));
    }
    ASSERT_EQ(map.size(), static_cast<std::size_t>(size));
    for (int key = 0; key < size; ++key) ASSERT_EQ(map.find(key), key);
  }
}

}  // namespace
}  // namespace parley

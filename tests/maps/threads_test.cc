// The maps on real threads, which is where the sanitizers see them.

#include <atomic>
#include <random>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "tests/linearizability/tester.h"
#include "tests/maps/map_subject.h"
#include "tests/support/threads.h"

namespace parley::linearizability {
namespace {

using test::on_threads_at_once;

template <typename Map>
class MapThreads : public testing::Test {
 protected:
  // A SortedList takes linear time.
  static constexpr Value kSize = std::same_as<Map, TestSortedList> ? 40 : 2000;
  static constexpr Value kSteps = std::same_as<Map, TestSortedList> ? 1000 : 10'000;

  void TearDown() override {
    reclaim_retired();
    EXPECT_EQ(Parity::alive, 0);
  }
};

using Maps = testing::Types<TestHashMap, TestSkipList, TestSortedList>;
TYPED_TEST_SUITE(MapThreads, Maps);

TYPED_TEST(MapThreads, IsLinearizable) {
  EXPECT_EQ(check<MapSubject<TypeParam>>(40, OnThreads{5}), "");
}

TYPED_TEST(MapThreads, EachKeyIsInsertedOnceAndErasedOnce) {
  TypeParam map;
  std::atomic<Value> inserted = 0;
  on_threads_at_once(16, [&](Value thread) {
    for (Value key = 0; key < this->kSize; ++key) {
      inserted += map.insert(key, thread);
      ASSERT_TRUE(map.contains(key));
    }
  });
  EXPECT_EQ(inserted, this->kSize);
  EXPECT_EQ(static_cast<Value>(map.size()), this->kSize);
  on_threads_at_once(16, [&](Value /*thread*/) {
    for (Value key = 0; key < this->kSize; ++key) inserted -= map.erase(key);
  });
  EXPECT_EQ(inserted, 0);
  EXPECT_TRUE(map.empty());
}

TYPED_TEST(MapThreads, AlwaysFindsAKeyThatIsOverwritten) {
  TypeParam map;
  map.insert(0, 0);
  on_threads_at_once(4, [&](Value thread) {
    for (Value i = 1, last = 0; i <= 30'000; ++i) {
      ASSERT_FALSE(thread == 0 && map.assign(0, i));
      const auto value = map.find(0);
      ASSERT_TRUE(value.has_value());
      ASSERT_LE(std::exchange(last, value->number()), value->number());
    }
  });
}

TYPED_TEST(MapThreads, CompareAndSetLosesNoUpdate) {
  TypeParam map;
  map.insert(0, 0);
  std::atomic<Value> balance = 0;
  on_threads_at_once(4, [&](Value thread) {
    const Value from = thread % 2;
    Value flips = 0;
    for (int i = 0; i < 20'000; ++i) flips += map.compare_and_set(0, from, 1 - from);
    balance += from == 0 ? flips : -flips;
  });
  EXPECT_EQ(map.find(0)->number(), balance);
}

// Each unit that is added is taken out once, or is still there.
template <typename Map>
void add_and_take(Value keys) {
  using Stored = typename Map::mapped_type;
  Map map;
  std::atomic<Value> taken = 0;
  on_threads_at_once(4, [&](Value thread) {
    for (Value i = 0; i < 3000; ++i) {
      map.update(i % keys, [](Stored& count) { count += 1; }, 0);
      if (i % 4 != thread) continue;
      if constexpr (MapSubject<Map>::kOrdered) {
        if (const auto first = map.pop_first()) taken += number_of(first->second);
      }
      if (const auto count = map.extract(i * 7 % keys)) taken += number_of(*count);
    }
  });
  map.erase_if([&](Value /*key*/, const Stored& count) { return taken += number_of(count), true; });
  EXPECT_TRUE(taken == 12'000 && map.empty()) << taken;
}

TYPED_TEST(MapThreads, LosesNoUpdateToARemoval) { add_and_take<TypeParam>(20); }

TEST(HashMapThreads, LoseNoUpdateOfAValueInTheTable) {
  for (const Value keys : {3, 1000}) {
    add_and_take<ValuesInTable>(keys);
    add_and_take<AllInTable>(keys);
  }
}

// Even keys stay and are overwritten. Odd ones come and go.
TYPED_TEST(MapThreads, IteratesUnderChange) {
  const Value size = this->kSize;
  TypeParam map;
  for (Value key = 0; key < size; key += 2) map.insert(key, key);
  std::atomic<int> writers = 3;
  on_threads_at_once(4, [&](Value thread) {
    if (thread > 0) {
      std::minstd_rand random(static_cast<unsigned>(thread));
      for (Value i = 0; i < this->kSteps; ++i) {
        const Value key = static_cast<Value>(random()) % size;
        key % 2 == 1 && i % 2 == 1 ? map.erase(key) : map.assign(key, key);
      }
      --writers;
      return;
    }
    do {
      std::vector<Value> keys;
      map.for_each([&](Value key, const Parity& value) {
        EXPECT_EQ(value.number(), key);
        keys.push_back(key);
      });
      if (!MapSubject<TypeParam>::kOrdered) std::ranges::sort(keys);
      ASSERT_EQ(std::ranges::adjacent_find(keys, std::greater_equal()), keys.end());
      ASSERT_EQ(std::ranges::count_if(keys, [](Value key) { return key % 2 == 0; }), size / 2);
    } while (writers > 0);
  });
}

TYPED_TEST(MapThreads, AThreadMayOutliveTheMap) {
  auto map = std::make_unique<TypeParam>();
  test::Countdown used(1);
  test::Countdown destroyed(1);
  const std::jthread user([&] {
    for (Value i = 0; i < 100; ++i) EXPECT_EQ(map->assign(i % 10, i), i < 10);
    used.count_down();
    destroyed.wait();
  });
  used.wait();
  map.reset();
  destroyed.count_down();
}

template <typename Map>
void overwrite_while_a_reader_stalls() {
  Map map;
  map.insert(0, -1);
  test::Countdown reading(1);
  test::Countdown written(1);
  const std::jthread reader([&] {
    map.visit(0, [&](const Parity& value) {
      reading.count_down();
      written.wait();
      EXPECT_EQ(value.number(), -1);
    });
  });
  reading.wait();
  Value most_alive = 0;
  for (Value i = 0; i < 100'000; ++i) {
    map.assign(0, i);
    most_alive = std::max(most_alive, Parity::alive.load());
  }
  written.count_down();
  // No test has more than 17 threads, and no call more than six hazard pointers.
  EXPECT_LE(most_alive, 2048 + 3 * 17 * 6);
}

TEST(MapGarbage, IsBoundedWhileAReaderStalls) {
  overwrite_while_a_reader_stalls<TestHashMap>();
  overwrite_while_a_reader_stalls<TestSkipList>();
  EXPECT_EQ(Parity::alive, 0);
}

TEST(MapGarbage, EndsWithItsMapWhileAnotherThreadReclaims) {
  const std::jthread reclaimer([](const std::stop_token& stop) {
    while (!stop.stop_requested()) reclaim_retired();
  });
  for (int round = 0; round < 300; ++round) {
    {
      TestHashMap map;
      for (Value i = 0; i < 100; ++i) map.assign(0, i);
    }
    ASSERT_EQ(Parity::alive, 0);
  }
}

TEST(HashMapThreads, KeepTheirKeysWhileTheTableShrinksAndGrows) {
  constexpr Value kLasting = 16;
  HashMap<Value, Value> map;
  for (Value key = 0; key < kLasting; ++key) map.insert(-1 - key, key);
  std::atomic<int> writers = 2;
  on_threads_at_once(3, [&](Value thread) {
    while (thread == 2 && writers > 0) {
      Value seen = 0;
      map.for_each([&](Value key, Value /*value*/) { seen += key < 0 && map.contains(key); });
      ASSERT_EQ(seen, kLasting);
    }
    for (int round = 0; round < 4 && thread < 2; ++round) {
      for (Value key = thread; key < 8000; key += 2) EXPECT_TRUE(map.insert(key, key));
      for (Value key = thread; key < 8000; key += 2) EXPECT_TRUE(map.erase(key));
    }
    --writers;
  });
}

}  // namespace
}  // namespace parley::linearizability

// The maps under the model checker, where a bucket has two slots and a tower three levels.

#include <array>

#include "gtest/gtest.h"
#include "tests/maps/map_subject.h"
#include "tests/model/model_runner.h"

namespace parley::linearizability {
namespace {

template <typename Map>
class MapOnModel : public testing::Test {};

using Maps = testing::Types<TestHashMap, TestSkipList, TestSortedList>;
TYPED_TEST_SUITE(MapOnModel, Maps);

TYPED_TEST(MapOnModel, IsLinearizable) {
  EXPECT_EQ(check<MapSubject<TypeParam>>(60, OnModel{model::seeded(100)}), "");
}

TEST(HashMapOnModel, IsLinearizableWithEntriesInItsTable) {
  EXPECT_EQ(check<MapSubject<AllInTable>>(60, OnModel{model::seeded(100)}), "");
}

TYPED_TEST(MapOnModel, AlwaysFindsAKeyThatIsOverwritten) {
  const auto body = [] {
    TypeParam map;
    map.insert(1, 1);
    model::parallel([&] { MODEL_CHECK(!map.assign(1, 2)); },
                    [&] { MODEL_CHECK(map.find(1).has_value()); });
  };
  EXPECT_EQ(model::explore(model::seeded(2000), body), "");
}

TYPED_TEST(MapOnModel, VisitsEachLastingKeyOnce) {
  const auto body = [] {
    TypeParam map;
    for (const Value key : {0, 1, 2}) map.insert(key, 1);
    std::array<int, kKeys> visits = {};
    model::parallel(
        [&] {
          map.for_each([&](Value key, const Parity& value) {
            MODEL_CHECK(value.number() > 0);
            ++visits[static_cast<std::size_t>(key)];
          });
        },
        [&] { MODEL_CHECK(map.erase(0) && map.insert(0, 2) && map.insert(3, 2)); },
        [&] { MODEL_CHECK(!map.assign(1, 3) && !map.assign(2, 3)); });
    MODEL_CHECK(visits[0] <= 1 && visits[1] == 1 && visits[2] == 1 && visits[3] <= 1);
  };
  EXPECT_EQ(model::explore(model::seeded(2000), body), "");
}

TYPED_TEST(MapOnModel, NeverCountsTooFew) {
  const auto body = [] {
    TypeParam map;
    map.insert(0, 1);
    model::parallel([&] { map.erase(1); }, [&] { map.insert(1, 1); },
                    [&] {
                      for (int i = 0; i < 12; ++i) MODEL_CHECK(!map.empty());
                    });
  };
  EXPECT_EQ(model::explore(model::seeded(2000), body), "");
}

// No later search may be needed to unlink a removed entry, even one that was still being linked.
TYPED_TEST(MapOnModel, LeavesNothingRemovedInTheMap) {
  const auto body = [] {
    Parity::alive = 0;
    TypeParam map;
    const auto churn = [&] {
      map.assign(1, 1);
      if (model::choose(2) == 0) map.erase(1);
    };
    model::parallel(churn, churn, churn);
    reclaim_retired();
    MODEL_CHECK(Parity::alive == static_cast<Value>(map.size()));
  };
  EXPECT_EQ(model::explore(model::seeded(4000), body), "");
}

template <typename Map>
void pop_beside_others() {
  Map map;
  for (const Value key : {1, 2}) map.insert(key, key);
  std::array<Value, 2> popped = {};
  const auto pop = [&](Value& key) {
    const auto entry = map.pop_first();
    MODEL_CHECK(entry.has_value() && entry->second.number() % 10 == entry->first);
    key = entry->first;
  };
  model::parallel([&] { pop(popped[0]); }, [&] { pop(popped[1]); },
                  [&] {
                    MODEL_CHECK(map.insert(3, 3) && map.last()->first == 3);
                    std::ignore = map.compare_and_set(2, 2, 12);
                  });
  MODEL_CHECK(popped[0] + popped[1] == 3 && map.first()->first == 3);
}

TEST(OrderedMapOnModel, PopsEachEntryOnce) {
  EXPECT_EQ(model::explore(model::seeded(500), pop_beside_others<TestSkipList>), "");
  EXPECT_EQ(model::explore(model::seeded(500), pop_beside_others<TestSortedList>), "");
}

// Two keys in two slots, which are freed and reused at once. Each value tells its key.
TEST(HashMapOnModel, NeverMixesTwoUsesOfASlot) {
  const auto body = [] {
    AllInTable map;
    map.insert(1, 10);
    model::parallel([&] { MODEL_CHECK(!map.assign(1, 11)); },
                    [&] { MODEL_CHECK(map.insert(2, 20) && map.extract(2) == 20); },
                    [&] {
                      MODEL_CHECK(map.find(1).value_or(0) / 10 == 1);
                      MODEL_CHECK(map.find(2).value_or(20) == 20);
                    });
    MODEL_CHECK(map.find(1) == 11 && map.size() == 1);
  };
  EXPECT_EQ(model::explore(model::seeded(3000), body), "");
}

// Here a table shrinks as soon as half of it would do.
TEST(HashMapOnModel, KeepsItsKeysWhileItShrinksAndGrows) {
  const auto body = [] {
    ValuesInTable map;
    const Value lasting = model::choose(4);
    const Value first = (lasting + 1) % 4;
    const Value second = (lasting + 2) % 4;
    for (const Value key : {lasting, first, second}) map.insert(key, 1);
    map.erase(second);
    const auto come_and_go = [&](Value key) {
      MODEL_CHECK(map.insert(key, 1) && map.contains(key) && map.erase(key) && !map.contains(key));
    };
    model::parallel(
        [&] {
          MODEL_CHECK(map.erase(first));
          come_and_go(first);
        },
        [&] { come_and_go(second); },
        [&] {
          int visits = 0;
          MODEL_CHECK(map.contains(lasting) && !map.assign(lasting, 2));
          map.for_each([&](Value key, Value /*value*/) { visits += key == lasting; });
          MODEL_CHECK(visits == 1 && map.find(lasting) == 2);
        });
    come_and_go(first);
    MODEL_CHECK(map.size() == 1 && map.erase(lasting));
  };
  EXPECT_EQ(model::explore(model::seeded(4000), body), "");
}

// The reader may stop anywhere, such as in a table that is replaced soon after.
TEST(HashMapOnModel, ShrinksBehindAWalker) {
  const auto body = [] {
    ValuesInTable map;
    const Value first = model::choose(4);
    const Value second = (first + 1 + model::choose(3)) % 4;
    map.reserve(4);
    map.insert(first, 1);
    model::freeze(0, model::choose(60));
    model::parallel([&] { map.for_each([](Value /*key*/, Value /*value*/) {}); },
                    [&] { MODEL_CHECK(map.insert(second, 1) && map.erase(second)); },
                    [&] { MODEL_CHECK(map.reserve(0) && map.erase(first)); });
    for (const Value key : {0, 1, 2, 3}) MODEL_CHECK(map.insert(key, 1));
    Value visits = 0;
    map.for_each([&](Value key, Value /*value*/) { visits += map.contains(key); });
    MODEL_CHECK(visits == 4);
  };
  EXPECT_EQ(model::explore(model::seeded(3000), body), "");
}

TEST(HashMapOnModel, IsNotLeftTooSmallByALateShrinker) {
  struct Measured : ValuesInTable {
    std::size_t table_bytes() const { return core().table_bytes(); }
  };
  const auto body = [] {
    Measured map;
    const std::size_t one_bucket = map.table_bytes();
    map.reserve(4);
    model::freeze(0, model::choose(40));
    model::parallel([&] { map.reserve(0); },
                    [&] {
                      for (const Value key : {0, 2, 3}) map.insert(key, 1);
                    });
    MODEL_CHECK(map.table_bytes() > one_bucket);
  };
  EXPECT_EQ(model::explore(model::seeded(300), body), "");
}

const OnModel kWithOneFrozen = {.search = model::seeded(100), .freeze_one = true};

// The table starts with one bucket, so these programs also freeze threads that are growing it.
TEST(MapProgress, HashMapIsLockFree) {
  EXPECT_EQ(check<MapSubject<TestHashMap>>(40, kWithOneFrozen), "");
}

TEST(MapProgress, SkipListIsLockFree) {
  EXPECT_EQ(check<MapSubject<TestSkipList>>(40, kWithOneFrozen), "");
}

// Stops a writer at each step in turn, up to the last of its resizing or tower building.
template <typename Map>
void use_beside_a_frozen_writer() {
  Map map;
  map.insert(0, 1);
  model::freeze(0, model::choose(150));
  model::parallel([&] { MODEL_CHECK(map.insert(3, 1) && !map.assign(0, 2) && map.insert(2, 1)); },
                  [&] {
                    MODEL_CHECK(map.insert(1, 1) && map.contains(0) && map.erase(1));
                    if (map.contains(2)) map.assign(3, 2);
                    int visits = 0;
                    map.for_each([&](Value key, const Parity& /*value*/) { visits += key == 0; });
                    MODEL_CHECK(visits == 1);
                  });
}

TEST(MapProgress, AWriterMayStopAnywhere) {
  EXPECT_EQ(model::explore(model::seeded(1500), use_beside_a_frozen_writer<TestHashMap>), "");
  EXPECT_EQ(model::explore(model::seeded(1500), use_beside_a_frozen_writer<TestSkipList>), "");
}

TEST(MapProgress, SortedListBlocks) {
  EXPECT_NE(model::explore(model::seeded(1500), use_beside_a_frozen_writer<TestSortedList>), "");
}

}  // namespace
}  // namespace parley::linearizability

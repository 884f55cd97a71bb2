// The maps on one thread: what they do with keys, values and failures.

#include <array>
#include <cstdint>
#include <map>
#include <memory>
#include <random>
#include <stdexcept>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parley/maps/hash_map.h"
#include "parley/maps/skip_list_map.h"
#include "parley/maps/sorted_list.h"
#include "tests/support/heap.h"
#include "tests/support/system_calls.h"
#include "tests/support/tracked.h"

namespace parley {
namespace {

// Runs before each comparison and copy of a Key, so that a test can throw or interfere there.
std::function<void()> hook;

void run_hook() {
  if (const auto copy = hook) copy();  // It may reset `hook`.
}

struct Key {
  Key(int value) : id(value) {}
  Key(const Key& other) : id(other.id) { run_hook(); }
  Key& operator=(const Key&) = default;

  bool operator==(const Key& other) const { return !(*this < other) && !(other < *this); }
  bool operator<(const Key& other) const {
    run_hook();
    return id < other.id;
  }

  // Four keys share each hash.
  template <typename H>
  friend H AbslHashValue(H state, const Key& key) {  // NOLINT(readability-identifier-naming)
    return H::combine(std::move(state), key.id / 4);
  }

  int id;
};

struct Hashed {
  template <typename K, typename V>
  using Map = HashMap<K, V>;
  static constexpr bool kOrdered = false;
};

struct Skipping {
  template <typename K, typename V>
  using Map = SkipListMap<K, V>;
  static constexpr bool kOrdered = true;
};

struct Listed {
  template <typename K, typename V>
  using Map = SortedList<K, V>;
  static constexpr bool kOrdered = true;
};

template <typename F>
class Maps : public testing::Test {
 protected:
  using Texts = typename F::template Map<Key, std::string>;
  using Contents = std::vector<std::pair<int, std::string>>;

  static Contents contents(const Texts& map) {
    Contents all;
    map.for_each([&](const Key& key, const std::string& text) { all.emplace_back(key.id, text); });
    if (!F::kOrdered) std::ranges::sort(all);
    return all;
  }

  void TearDown() override { hook = nullptr; }
};

using Families = testing::Types<Hashed, Skipping, Listed>;
TYPED_TEST_SUITE(Maps, Families);

std::string long_text(std::uint64_t number) {
  return std::string(30, '.') + std::to_string(number);
}

TYPED_TEST(Maps, AgreesWithStdMap) {
  for (unsigned seed = 1; seed <= 20; ++seed) {
    SCOPED_TRACE(seed);
    std::minstd_rand random(seed);
    typename TestFixture::Texts map;
    std::map<int, std::string> model;
    for (int step = 0; step < 1500; ++step) {
      const auto key = static_cast<int>(random() % (std::uint64_t{seed} * seed));
      const std::string text = long_text(random() % 3);
      const auto old = model.contains(key) ? std::optional(model[key]) : std::nullopt;
      ASSERT_TRUE(map.find(key) == old && map.contains(key) == old.has_value());
      if constexpr (TypeParam::kOrdered) {
        const auto is = [&](const auto& entry, auto expected) {
          return expected == model.end() ? !entry
                                         : entry && entry->first.id == expected->first &&
                                               entry->second == expected->second;
        };
        ASSERT_TRUE(is(map.lower_bound(key), model.lower_bound(key)) &&
                    is(map.upper_bound(key), model.upper_bound(key)) &&
                    is(map.first(), model.begin()));
        if (step % 8 == 0) {
          ASSERT_TRUE(is(map.last(), std::prev(model.end(), model.empty() ? 0 : 1)));
          ASSERT_TRUE(is(map.pop_first(), model.begin()));
          if (!model.empty()) model.erase(model.begin());
          continue;
        }
      }
      const auto is_text = [&](const std::string& value) { return value == text; };
      const auto operation = random() % 8;
      if (operation == 0) {
        ASSERT_EQ(map.insert(key, text), model.emplace(key, text).second);
      } else if (operation == 1) {
        ASSERT_EQ(map.assign(key, text), model.insert_or_assign(key, text).second);
      } else if (operation == 2) {
        ASSERT_EQ(map.erase(key), model.erase(key) == 1);
      } else if (operation == 3) {
        ASSERT_EQ(map.update(key, [](std::string& value) { value += '+'; }), !old);
        model[key] += '+';
      } else if (operation == 4) {
        ASSERT_EQ(map.find_or_insert(key, text), model.emplace(key, text).first->second);
      } else if (operation == 5) {
        ASSERT_TRUE(map.extract(key) == old);
        model.erase(key);
      } else if (operation == 6) {
        ASSERT_EQ(map.erase_if(key, is_text), old == text && model.erase(key) == 1);
      } else if (step % 50 == 1) {
        ASSERT_EQ(
            map.erase_if([&](const Key&, const std::string& value) { return is_text(value); }),
            std::erase_if(model, [&](const auto& entry) { return is_text(entry.second); }));
      } else {
        ASSERT_EQ(map.compare_and_set(key, long_text(0), text), old == long_text(0));
        if (old == long_text(0)) model[key] = text;
      }
      ASSERT_TRUE(map.size() == model.size() && map.empty() == model.empty());
    }
    EXPECT_TRUE(this->contents(map) == typename TestFixture::Contents(model.begin(), model.end()));
    map.clear();
    EXPECT_TRUE(map.empty() && this->contents(map).empty());
  }
}

TYPED_TEST(Maps, StopsIteratingWhenAsked) {
  typename TestFixture::Texts map;
  for (int key = 0; key < 10; ++key) map.insert(key, "");
  std::vector<int> keys;
  const auto take_three = [&](const Key& key, const std::string& /*text*/) {
    keys.push_back(key.id);
    return keys.size() % 3 != 0;
  };
  map.for_each(take_three);
  EXPECT_EQ(keys.size(), 3U);
  if constexpr (TypeParam::kOrdered) {
    map.for_each_from(5, take_three);
    EXPECT_EQ(keys, (std::vector{0, 1, 2, 5, 6, 7}));
  }
}

// Each step of each write throws in turn: first comparisons and copies, then allocations.
TYPED_TEST(Maps, AWriteThatThrowsChangesNothing) {
  int failures = 0;
  for (int trial = 0; trial < 2 * 7 * 40; ++trial) {
    SCOPED_TRACE(trial);
    const int operation = trial / 2 % 7;
    int fuse = trial / 14;
    const std::string text = long_text(1);
    typename TestFixture::Texts map;
    for (int key = 0; key < 8; ++key) map.insert(key, "old");
    auto expected = this->contents(map);
    try {
      std::optional<test::FailAllocation> no_memory;
      if (trial % 2 == 0) {
        hook = [&] { fuse-- == 0 ? throw std::runtime_error("key") : void(); };
      } else {
        no_memory.emplace(fuse);
      }
      if (operation == 0) map.insert(8, text);
      if (operation == 1) map.assign(7, text);
      if (operation == 2) std::ignore = map.compare_and_set(7, "old", text);
      if (operation == 3) map.erase(7);
      if (operation == 4) map.update(7, [&](std::string& value) { value = text; });
      if (operation == 5) map.extract(7);
      if (operation == 6) map.find_or_insert(8, text);
      no_memory.reset();
      const bool adds = operation == 0 || operation == 6;
      if (!adds) expected.pop_back();
      if (operation != 3 && operation != 5) expected.emplace_back(adds ? 8 : 7, text);
    } catch (const std::exception&) {
      ++failures;
    }
    hook = nullptr;
    ASSERT_TRUE(this->contents(map) == expected && map.size() == expected.size());
  }
  EXPECT_GE(failures, 8);
}

// Move-only, over-aligned, and too large for a small stack.
struct alignas(256) Bulky {
  Bulky(test::Tracked&& from) : tracked(std::move(from)) {}

  test::Tracked tracked;
  std::array<char, 1 << 20> bulk;
};

TYPED_TEST(Maps, HoldsAwkwardValuesUnderStringKeys) {
  std::atomic<int> alive = 0;
  {
    typename TypeParam::template Map<std::string, Bulky> map;
    const std::string name = long_text(1);
    EXPECT_TRUE(map.insert(std::string_view(name), test::Tracked(1, alive)));
    EXPECT_TRUE(map.assign("other", test::Tracked(2, alive)));
    EXPECT_FALSE(map.assign(name, test::Tracked(3, alive)));

    std::string key = name;
    test::Tracked refused(4, alive);
    EXPECT_FALSE(map.insert(std::move(key), std::move(refused)));
    EXPECT_EQ(key, name);  // NOLINT(bugprone-use-after-move)
    reclaim_retired();
    EXPECT_EQ(alive, 3);

    const std::int64_t allocations = test::allocations();
    EXPECT_TRUE(map.visit(std::string_view(name), [](const Bulky& value) {
      EXPECT_EQ(value.tracked.id(), 3);
      EXPECT_EQ(reinterpret_cast<std::uintptr_t>(&value) % alignof(Bulky), 0U);
    }));
    EXPECT_TRUE(map.contains(name.c_str()));
    EXPECT_EQ(test::allocations(), allocations);

    EXPECT_TRUE(map.erase("other"));
    EXPECT_FALSE(map.visit("other", [](const Bulky& /*value*/) { FAIL(); }));
  }
  EXPECT_EQ(alive, 0);
}

// A key is compared before the entry is made, and copied while it is. In an empty map there is only
// the copy, so the hook acts like a thread that wins at the last moment.
template <typename Map>
void lose_races() {
  Map map;
  const Key key = 1;
  std::string text = long_text(1);
  hook = [&] {
    hook = nullptr;
    map.insert(key, "winner");
  };
  EXPECT_FALSE(map.insert(key, std::move(text)));
  EXPECT_EQ(text, long_text(1));  // NOLINT(bugprone-use-after-move)
  EXPECT_EQ(map.size(), 1U);

  // This time it wins just after the search.
  hook = [&] {
    hook = nullptr;
    map.assign(key, "next winner");
  };
  EXPECT_FALSE(map.compare_and_set(key, "winner", std::move(text)));
  EXPECT_EQ(text, long_text(1));  // NOLINT(bugprone-use-after-move)
  EXPECT_EQ(map.find(key), "next winner");
}

// Only a change of the key itself makes a function run again.
template <typename Map>
void write_from_a_function() {
  Map map;
  int calls = 0;
  const auto append = [&](std::string& text) {
    text += '+';
    for (const int neighbour : {0, 2}) map.assign(neighbour, "");
    if (++calls == 1) map.assign(1, "winner");
  };
  EXPECT_FALSE(map.update(1, append, "initial"));
  EXPECT_TRUE(calls == 2 && map.find(1) == "winner+");
  EXPECT_TRUE(map.erase_if(1, [&](std::string text) { return append(text), true; }));
  EXPECT_TRUE(map.update(1, append, "initial"));
  EXPECT_TRUE(calls == 4 && map.find(1) == "initial+");
}

TEST(LockFreeMaps, MayBeChangedFromUpdate) {
  write_from_a_function<HashMap<Key, std::string>>();
  write_from_a_function<SkipListMap<Key, std::string>>();
}

TEST(LockFreeMaps, GiveTheValueBackAfterLosingARace) {
  lose_races<HashMap<Key, std::string>>();
  lose_races<SkipListMap<Key, std::string>>();
}

template <typename Map>
void change_while_iterating() {
  Map map;
  for (int key = 0; key < 100; ++key) map.insert(key, "old");
  std::array<int, 100> visits = {};
  map.for_each([&](const Key& key, const std::string& text) {
    ++visits.at(static_cast<std::size_t>(key.id));
    if (key.id % 2 == 0) map.erase(key);
    map.assign(key, "new");
    reclaim_retired();
    EXPECT_EQ(text, "old");
  });
  EXPECT_EQ(std::ranges::count(visits, 1), 100);
}

TEST(LockFreeMaps, MayBeChangedFromForEach) {
  change_while_iterating<HashMap<Key, std::string>>();
  change_while_iterating<SkipListMap<Key, std::string>>();
}

TYPED_TEST(Maps, LetsADestructorUseTheMapToTheLast) {
  int destroyed = 0;
  {
    typename TypeParam::template Map<int, test::OnDestroy> map;
    for (int key = 0; key < 200; ++key) {
      map.insert(key, test::OnDestroy([&, key] {
                   ++destroyed;
                   EXPECT_FALSE(map.contains(key));
                   EXPECT_LT(map.size(), 200U);
                   if (key % 2 == 0) map.erase(key + 1);
                   if (key == 199) map.insert(-1, test::OnDestroy([&] { ++destroyed; }));
                 }));
    }
    for (int key = 0; key < 100; ++key) map.erase(key);
  }
  EXPECT_EQ(destroyed, 201);
}

template <typename F>
class RetiredValues : public testing::Test {
 protected:
  using Map = typename F::template Map<int, test::OnDestroy>;
};

using LockFreeFamilies = testing::Types<Hashed, Skipping>;
TYPED_TEST_SUITE(RetiredValues, LockFreeFamilies);

TYPED_TEST(RetiredValues, AreDestroyedByNoOtherMapAndByNoThreadsExit) {
  bool in_own_call = true;
  int destroyed = 0;
  {
    typename TestFixture::Map map;
    std::jthread([&] {
      for (int i = 0; i < 100; ++i) {
        map.assign(0, test::OnDestroy([&] { destroyed += in_own_call ? 1 : 0; }));
      }
      in_own_call = false;
      typename TestFixture::Map other;
      for (int i = 0; i < 5000; ++i) other.assign(0, test::OnDestroy(nullptr));
    }).join();
    in_own_call = true;
  }
  EXPECT_EQ(destroyed, 100);
}

TYPED_TEST(RetiredValues, DoNotPileUpWhenTheyComeSlowly) {
  typename TestFixture::Map map;
  int alive = 0;
  for (int i = 0; i < 10; ++i) {
    std::this_thread::sleep_for(internal::kBatchTime);
    ++alive;
    map.assign(0, test::OnDestroy([&] { --alive; }));
    EXPECT_LE(alive, 2);
  }
  map.erase(0);
  reclaim_retired();
}

TYPED_TEST(RetiredValues, DoNotLingerInAMapThatIsOnlyRead) {
  int destroyed = 0;
  typename TestFixture::Map map;
  for (int i = 0; i < 10; ++i) map.assign(0, test::OnDestroy([&] { ++destroyed; }));
  for (int i = 0; i < 2; ++i) {
    std::this_thread::sleep_for(2 * internal::kBatchTime);
    for (int call = 0; call < 32; ++call) EXPECT_TRUE(map.contains(0));
  }
  EXPECT_EQ(destroyed, 9);
}

TYPED_TEST(RetiredValues, OfManyMapsShareTheirFences) {
  const long before = test::system_calls().heavy_fences;
  std::vector<typename TestFixture::Map> maps(2000);
  for (int round = 0; round < 5; ++round) {
    for (auto& map : maps) map.assign(0, test::OnDestroy(nullptr));
  }
  EXPECT_LT(test::system_calls().heavy_fences - before, 1000);
}

TYPED_TEST(RetiredValues, MayOwnTheirMap) {
  for (const bool in_own_call : {false, true}) {
    int destroyed = 0;
    auto owner = std::make_shared<typename TestFixture::Map>();
    auto& map = *owner;
    for (int i = 0; i < 10; ++i) map.assign(1, test::OnDestroy([&] { ++destroyed; }));
    const std::weak_ptr<void> watch = owner;
    map.insert(0, test::OnDestroy([kept = std::move(owner)] {}));
    map.erase(0);
    while (!watch.expired()) in_own_call ? void(map.contains(0)) : reclaim_retired();
    EXPECT_EQ(destroyed, 10);
  }
}

TEST(SkipListMap, SearchesInLogarithmicTime) {
  constexpr int kSize = 10'000;
  SkipListMap<Key, std::string> map;
  for (int key = 0; key < kSize; ++key) map.insert(key, "");
  int comparisons = 0;
  hook = [&] { ++comparisons; };
  for (int key = 0; key < kSize; ++key) EXPECT_TRUE(map.contains(key));
  hook = nullptr;
  EXPECT_LT(comparisons / kSize, 60);
}

TEST(SkipListMap, TakesAnOrderAndMoveOnlyKeys) {
  using Box = std::unique_ptr<int>;
  SkipListMap<Box, int, bool (*)(const Box&, const Box&)> map(
      [](const Box& a, const Box& b) { return *a > *b; });
  for (const int key : {1, 3, 2, 3}) map.assign(std::make_unique<int>(key), key);
  std::vector<int> values;
  map.for_each([&](const Box& /*key*/, int value) { values.push_back(value); });
  EXPECT_EQ(values, (std::vector{3, 2, 1}));
}

TEST(SortedList, DestroysAnErasedValueAtOnceAndOutsideItsLocks) {
  SortedList<int, test::OnDestroy> list;
  bool destroyed = false;
  list.insert(1, test::OnDestroy([&] { destroyed = !list.contains(1); }));
  list.erase(1);
  EXPECT_TRUE(destroyed);
}

TEST(SortedList, DestroysTheValueThatAnUpdateStartsFromOutsideItsLocks) {
  static std::function<void()> on_destroy;
  struct Value {
    ~Value() {
      if (on_destroy) on_destroy();
    }
    int count = 0;
  };
  SortedList<int, Value> list;
  on_destroy = [&] { EXPECT_FALSE(list.contains(0)); };
  EXPECT_TRUE(list.update(1, [](Value& value) { ++value.count; }));
  on_destroy = nullptr;
  EXPECT_EQ(list.find(1).value().count, 1);
}

TEST(SortedList, HandsOverValuesThatCannotBeCopied) {
  SortedList<int, test::OnDestroy> list;
  int destroyed = 0;
  for (int key = 0; key < 4; ++key) {
    list.insert(key, test::OnDestroy([&, key] { destroyed += list.contains(key) ? 0 : 1; }));
  }
  const auto first = list.pop_first();
  const auto last = list.extract(3);
  EXPECT_TRUE(first->first == 0 && last.has_value() && destroyed == 0);
  list.clear();
  EXPECT_EQ(destroyed, 2);
}

TEST(SortedListDeathTest, RefusesACallFromInsideACall) {
  SortedList<Key, std::string> list;
  list.insert(1, "");
  EXPECT_DEATH(list.visit(1, [&](const std::string& /*text*/) { list.erase(1); }),
               "inside one of its own calls");
}

}  // namespace
}  // namespace parley

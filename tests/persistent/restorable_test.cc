// PersistentArray, PersistentStore and UnionFind.

#include <algorithm>
#include <cstdint>
#include <memory>
#include <numeric>
#include <random>
#include <string>
#include <vector>

#include "parley/persistent/array.h"
#include "parley/persistent/store.h"
#include "parley/persistent/union_find.h"
#include "tests/persistent/long_chain.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

using test::kLongChain;
using test::says;

static_assert(!Restorable<std::unique_ptr<int>> && !std::copy_constructible<PersistentStore>);

// Fails each allocation of `action` in turn, and calls `unchanged` after each failure.
void fail_each_allocation(const auto& action, const auto& unchanged) {
  for (int successes = 0;; ++successes) {
    try {
      const test::FailAllocation failure(successes);
      action();
    } catch (const std::bad_alloc&) {
      EXPECT_TRUE(unchanged());
      continue;
    }
    EXPECT_GT(successes, 0);
    return;
  }
}

TEST(PersistentArray, RandomVersionsAgreeWithNaiveCopies) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    std::mt19937 random(seed);
    const std::size_t size = 1 + seed % 8;
    std::vector versions(6, std::pair(PersistentArray<std::string>::create(size, "first").value(),
                                      std::vector<std::string>(size, "first")));
    for (int step = 0; step < 400; ++step) {
      auto [real, naive] = versions[random() % versions.size()];
      const std::size_t index = random() % size;
      naive[index] = "too long to be kept inline " + std::to_string(step);
      versions[random() % versions.size()] = {real.set(index, naive[index]).value(), naive};
      const auto& [read, expected] = versions[random() % versions.size()];
      for (std::size_t i = 0; i < size; ++i) ASSERT_EQ(read.get(i).value(), expected[i]) << seed;
    }
  }
}

TEST(PersistentArray, RefusesBadIndicesAndSizes) {
  auto array = PersistentArray<bool>::create(3, true).value();
  EXPECT_CODE(array.get(3), kOutOfRange);
  EXPECT_TRUE(says(array.set(7, false).status(), "index 7 is out of range"));
  EXPECT_CODE(PersistentArray<bool>::create(SIZE_MAX, true), kInvalidArgument);
  EXPECT_CODE(PersistentArray<bool>::create(0, true)->get(0), kOutOfRange);
  const auto taken = std::move(array);
  EXPECT_CODE(array.get(0), kOutOfRange);  // NOLINT(bugprone-use-after-move)
  EXPECT_TRUE(taken.get(2).value());
}

TEST(PersistentArray, AMillionVersionsAreReadAndDestroyed) {
  const std::int64_t before = test::live_bytes();
  {
    const auto first = PersistentArray<int>::create(2, -1).value();
    auto last = first;
    for (int i = 0; i < kLongChain; ++i) last = last.set(0, i).value();
    EXPECT_EQ(first.get(0).value(), -1);
    EXPECT_EQ(last.get(0).value(), kLongChain - 1);
  }
  EXPECT_EQ(test::live_bytes(), before);
}

TEST(PersistentArray, TheDestructorOfAValueMayReadAnotherVersion) {
  using Array = PersistentArray<std::shared_ptr<int>>;
  const Array blank = Array::create(1, nullptr).value();
  const Array kept = blank.set(0, std::make_shared<int>(1)).value();
  int seen = 0;
  const auto read_kept = [&](int* /*value*/) { seen = *kept.get(0).value(); };
  EXPECT_OK(blank.set(0, std::shared_ptr<int>(&seen, read_kept)));
  EXPECT_EQ(blank.get(0).value(), nullptr);  // This frees the abandoned version.
  EXPECT_EQ(seen, 1);
}

TEST(PersistentStore, RandomHistoriesAgreeWithNaiveCopies) {
  for (unsigned seed = 0; seed < 60; ++seed) {
    std::mt19937 random(seed);
    PersistentStore store;
    std::vector<PersistentStore::Ref<int>> refs;
    std::vector<int> naive;
    std::vector<std::pair<PersistentStore::Snapshot, std::vector<int>>> snapshots;
    for (int step = 0; step < 400; ++step) {
      const auto choice = random() % 16;
      if (refs.empty() || choice == 0) {
        refs.push_back(store.make_ref(0));
        naive.push_back(0);
      } else if (choice < 3) {
        snapshots.emplace_back(store.capture(), naive);
      } else if (choice < 7 && !snapshots.empty()) {
        std::swap(snapshots[random() % snapshots.size()], snapshots.back());
        if (choice < 6) {
          ASSERT_OK(store.restore(snapshots.back().first));
          naive = snapshots.back().second;
          naive.resize(refs.size());
        }
        if (choice > 4) snapshots.pop_back();
      } else {
        const std::size_t index = random() % refs.size();
        ASSERT_OK(store.set(refs[index], naive[index] = step));
      }
      for (std::size_t i = 0; i < refs.size(); ++i) {
        ASSERT_EQ(store.get(refs[i]).value(), naive[i]) << "seed " << seed << ", step " << step;
      }
    }
  }
}

TEST(PersistentStore, RefusesWhatIsEmptyOrOfAnotherStore) {
  PersistentStore store;
  EXPECT_TRUE(says(store.restore({}), "Snapshot is empty"));
  EXPECT_TRUE(says(store.get(PersistentStore::Ref<int>()).status(), "Ref is empty"));
  const auto orphan = PersistentStore().make_ref(1);
  const auto mine = store.make_ref(2);
  EXPECT_TRUE(mine == PersistentStore::Ref<int>(mine) && mine != store.make_ref(2));
  EXPECT_TRUE(says(store.set(orphan, 3), "Ref belongs to another store"));
  EXPECT_CODE(store.get(orphan), kInvalidArgument);
  EXPECT_TRUE(
      says(store.restore(PersistentStore().capture()), "Snapshot belongs to another store"));

  const PersistentStore taken = std::move(store);
  EXPECT_EQ(taken.get(mine).value(), 2);
  EXPECT_CODE(store.get(mine), kInvalidArgument);  // NOLINT(bugprone-use-after-move)
  EXPECT_EQ(store.get(store.make_ref(4)).value(), 4);
}

TEST(PersistentStore, RecordsOnlyWhatASnapshotNeeds) {
  PersistentStore store;
  const auto ref = store.make_ref(0);
  const std::int64_t bytes = test::live_bytes();
  const auto allocations_to_set = [&] {
    const std::int64_t before = test::allocations();
    EXPECT_OK(store.set(ref, 1));
    return test::allocations() - before;
  };
  EXPECT_EQ(allocations_to_set(), 0);
  PersistentStore::Snapshot snapshot = store.capture();
  EXPECT_GT(allocations_to_set(), 0);
  EXPECT_EQ(allocations_to_set(), 0);
  snapshot = {};
  EXPECT_EQ(test::live_bytes(), bytes);
}

TEST(PersistentStore, AMillionVersionsAreRestoredAndDestroyed) {
  const std::int64_t before = test::live_bytes();
  {
    PersistentStore store;
    const auto ref = store.make_ref(-1);
    const PersistentStore::Snapshot first = store.capture();
    PersistentStore::Snapshot last;
    for (int i = 0; i < kLongChain; ++i) {
      ASSERT_TRUE(store.set(ref, i).ok());
      last = store.capture();
    }
    ASSERT_OK(store.restore(first));
    EXPECT_EQ(store.get(ref).value(), -1);
    ASSERT_OK(store.restore(last));
    EXPECT_EQ(store.get(ref).value(), kLongChain - 1);
  }
  EXPECT_EQ(test::live_bytes(), before);
}

TEST(PersistentStore, ALongListOfReferencesIsDestroyed) {
  struct Link {
    PersistentStore::Ref<Link> next;
  };
  PersistentStore store;
  PersistentStore::Ref<Link> head = store.make_ref(Link());
  const std::int64_t one = test::live_bytes();
  for (int i = 0; i < kLongChain / 5; ++i) head = store.make_ref(Link{head});
  ASSERT_OK(store.set(head, Link()));
  EXPECT_EQ(test::live_bytes(), one);
}

TEST(UnionFind, RandomHistoriesAgreeWithNaiveLabels) {
  for (unsigned seed = 0; seed < 30; ++seed) {
    std::mt19937 random(seed);
    UnionFind sets = UnionFind::create(8).value();
    std::vector<std::size_t> labels(8);
    std::iota(labels.begin(), labels.end(), 0);
    std::vector snapshots(4, std::pair(sets.capture(), labels));
    for (int step = 0; step < 200; ++step) {
      const std::size_t a = random() % labels.size();
      const std::size_t b = random() % labels.size();
      auto& [snapshot, then] = snapshots[random() % snapshots.size()];
      if (const auto choice = random() % 16; choice == 0) {
        ASSERT_EQ(sets.add(), labels.size());
      } else if (choice < 3) {
        snapshot = sets.capture();
        then = labels;
      } else if (choice < 7) {
        ASSERT_OK(sets.restore(snapshot));
        labels = then;
      } else {
        const std::size_t from = labels[a];
        const std::size_t to = labels[b];
        ASSERT_EQ(sets.unite(a, b).value(), from != to);
        std::ranges::replace(labels, from, to);
      }
      while (labels.size() < sets.size()) labels.push_back(labels.size());
      for (std::size_t i = 0; i < labels.size(); ++i) {
        const bool same = labels[a] == labels[i];
        ASSERT_EQ(sets.same_set(a, i).value(), same) << "seed " << seed << ", step " << step;
        ASSERT_EQ(sets.find(a).value() == sets.find(i).value(), same);
        ASSERT_EQ(labels[sets.find(i).value()], labels[i]);
      }
    }
  }
}

TEST(UnionFind, RefusesBadElementsSizesAndSnapshots) {
  UnionFind sets = UnionFind::create(2).value();
  EXPECT_TRUE(says(sets.find(2).status(), "index 2 is out of range for a UnionFind of size 2"));
  for (const std::size_t a : {0U, 2U}) {
    EXPECT_CODE(sets.unite(a, 2 - a), kOutOfRange);
    EXPECT_CODE(sets.same_set(a, 2 - a), kOutOfRange);
  }
  EXPECT_CODE(sets.restore(UnionFind().capture()), kInvalidArgument);
  EXPECT_CODE(UnionFind::create(SIZE_MAX), kInvalidArgument);
}

TEST(UnionFind, TheLowerTreeJoinsTheHigher) {
  UnionFind sets = UnionFind::create(2).value();
  ASSERT_OK(sets.unite(0, 1));
  const std::size_t root = sets.find(0).value();
  ASSERT_OK(sets.unite(sets.add(), 0));
  ASSERT_OK(sets.unite(0, sets.add()));
  EXPECT_EQ(sets.find(3).value(), root);
}

TEST(Restorable, AFailedAllocationChangesNothing) {
  const auto first = PersistentArray<int>::create(1, 1).value();
  const auto second = first.set(0, 2).value();
  fail_each_allocation([&] { EXPECT_OK(first.set(0, 3)); },
                       [&] { return first.get(0).value() == 1 && second.get(0).value() == 2; });

  PersistentStore store;
  const auto ref = store.make_ref(1);
  const PersistentStore::Snapshot one = store.capture();
  fail_each_allocation([&] { EXPECT_OK(store.set(ref, 2)); },
                       [&] { return store.get(ref).value() == 1; });
  ASSERT_OK(store.restore(one));
  EXPECT_EQ(store.get(ref).value(), 1);

  UnionFind sets = UnionFind::create(2).value();
  const UnionFind::Snapshot apart = sets.capture();
  fail_each_allocation([&] { EXPECT_TRUE(sets.unite(0, 1).value()); },
                       [&] { return !sets.same_set(0, 1).value(); });
  ASSERT_OK(sets.restore(apart));
  EXPECT_FALSE(sets.same_set(0, 1).value());
}

}  // namespace
}  // namespace parley

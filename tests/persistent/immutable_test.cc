// PersistentStack and PersistentQueue.

#include <algorithm>
#include <array>
#include <deque>
#include <random>
#include <thread>
#include <vector>

#include "parley/persistent/queue.h"
#include "parley/persistent/stack.h"
#include "parley/queues/spsc_queue.h"
#include "tests/persistent/long_chain.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"
#include "tests/support/tracked.h"

namespace parley {
namespace {

using test::kLongChain;
using test::Tracked;
using TrackedStack = PersistentStack<Tracked>;
using TrackedQueue = PersistentQueue<Tracked>;

static_assert(std::ranges::forward_range<TrackedStack> && std::ranges::forward_range<TrackedQueue>);

absl::StatusOr<const Tracked*> next_out(const TrackedStack& stack) { return stack.top(); }
absl::StatusOr<const Tracked*> next_out(const TrackedQueue& queue) { return queue.front(); }

// A version, and a naive copy of it in the order of popping.
template <typename Subject>
struct Twin {
  void push(int id, std::atomic<int>& alive) {
    real = real.push(Tracked(id, alive));
    std::same_as<Subject, TrackedStack> ? naive.push_front(id) : naive.push_back(id);
  }
  void pop() {
    real = real.pop().value();
    naive.pop_front();
  }
  bool agrees() const {
    return real.size() == naive.size() && real.empty() == naive.empty() &&
           (naive.empty() || next_out(real).value()->id() == naive.front()) &&
           std::ranges::equal(real, naive, {}, &Tracked::id);
  }

  Subject real;
  std::deque<int> naive;
};

template <typename Subject>
class Immutable : public testing::Test {
 protected:
  ~Immutable() override { EXPECT_EQ(alive, 0); }

  // Pushes, pops and branches at random, starting from copies of `origin`.
  void wander(const Twin<Subject>& origin, unsigned seed, int steps) {
    std::mt19937 random(seed);
    std::vector<Twin<Subject>> versions(4, origin);
    for (int step = 0; step < steps; ++step) {
      Twin<Subject>& version = versions[random() % versions.size()];
      if (random() % 8 == 0) version = versions[random() % versions.size()];
      const bool grows = version.naive.empty() || random() % 100 < 40 + seed % 25;
      grows ? version.push(step, alive) : version.pop();
      ASSERT_TRUE(version.agrees()) << "seed " << seed << ", step " << step;
    }
  }

  std::atomic<int> alive = 0;
};

using ImmutableTypes = testing::Types<TrackedStack, TrackedQueue>;
TYPED_TEST_SUITE(Immutable, ImmutableTypes);

TYPED_TEST(Immutable, RandomVersionsAgreeWithNaiveCopies) {
  for (unsigned seed = 0; seed < 25; ++seed) this->wander({}, seed, 400);
}

TYPED_TEST(Immutable, EveryShortHistoryAgreesAndKeepsFewPoppedValues) {
  constexpr int kSteps = 12;
  for (unsigned history = 0; history < 1U << kSteps; ++history) {
    Twin<TypeParam> version;
    for (int step = 0; step < kSteps; ++step) {
      const bool grows = version.naive.empty() || (history >> step) % 2 == 0;
      grows ? version.push(step, this->alive) : version.pop();
      ASSERT_LE(this->alive, 2 * std::ssize(version.naive)) << history;
    }
    ASSERT_TRUE(version.agrees()) << history;
  }
}

TYPED_TEST(Immutable, AnEmptyOneRefusesAndOneMovedFromIsEmpty) {
  for (int size = 0; size < 20; ++size) {
    Twin<TypeParam> version;
    for (int i = 0; i < size; ++i) version.push(i, this->alive);
    const TypeParam taken = std::move(version.real);
    EXPECT_EQ(taken.size(), version.naive.size());
    version.naive.clear();
    EXPECT_CODE(version.real.pop(), kOutOfRange);
    EXPECT_TRUE(test::says(version.real.pop().status(), "pop() of an empty Persistent"));
    EXPECT_CODE(next_out(version.real), kOutOfRange);
    for (int i = 0; i < 5; ++i) {
      EXPECT_TRUE(version.agrees());
      version.push(i, this->alive);
    }
  }
}

TYPED_TEST(Immutable, AFailedAllocationLeavesTheVersionAndTheValue) {
  Twin<TypeParam> version;
  for (int i = 0; i < 40; ++i) {
    for (int successes = 0;; ++successes) {
      Tracked value(i, this->alive);
      const int before = this->alive;
      try {
        const test::FailAllocation failure(successes);
        const TypeParam pushed = version.real.push(std::move(value));
        break;
      } catch (const std::bad_alloc&) {
        ASSERT_EQ(this->alive, before);
      }
    }
    version.push(i, this->alive);
    ASSERT_TRUE(version.agrees());
  }
}

TYPED_TEST(Immutable, NoVersionIsExpensiveToPushOrPop) {
  TypeParam version;
  for (int i = 0; i < 3000; ++i) {
    const std::int64_t before = test::allocations();
    version = i < 1500 ? version.push(Tracked(i, this->alive)) : version.pop().value();
    ASSERT_LE(test::allocations() - before, 6);
    ASSERT_LE(this->alive, 2 * std::ssize(version));
  }
}

TYPED_TEST(Immutable, AMillionVersionsAreReadAndDestroyed) {
  TypeParam version;
  for (int i = 0; i < kLongChain; ++i) version = version.push(Tracked(i, this->alive));
  std::int64_t sum = 0;
  for (const Tracked& value : version) sum += value.id();
  EXPECT_EQ(sum, std::int64_t{kLongChain} * (kLongChain - 1) / 2);
}

TYPED_TEST(Immutable, ItCrossesAChannelWithItsValuesInPlace) {
  auto [tx, rx] = make_queue<TypeParam>();
  TypeParam version = TypeParam().push(Tracked(7, this->alive));
  const Tracked* const address = next_out(version).value();
  const std::jthread receiver(
      [&, &in = rx] { EXPECT_EQ(next_out(in.recv().value()).value(), address); });
  EXPECT_OK(tx.send(version));
  version = {};
}

// Nothing but the counts orders the threads, and any of them may be the one to free a shared node.
TYPED_TEST(Immutable, ThreadsUseAndDestroyVersionsThatShareValues) {
  for (unsigned round = 0; round < 100; ++round) {
    std::array<std::jthread, 4> threads;
    Twin<TypeParam> version;
    for (unsigned t = 0; t < threads.size(); ++t) {
      for (int i = 0; i < 5; ++i) version.push(i, this->alive);
      threads[t] =
          std::jthread([this, version, seed = round + t] { this->wander(version, seed, 20); });
    }
  }
}

TYPED_TEST(Immutable, ThreadsReadOneObject) {
  Twin<TypeParam> version;
  for (int i = 0; i < 20; ++i) version.push(i, this->alive);
  std::array<std::jthread, 4> threads;
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      for (int i = 0; i < 500; ++i) ASSERT_TRUE(version.agrees());
    });
  }
}

TEST(ImmutableNesting, ADeepTreeIsDestroyed) {
  struct Tree {
    PersistentStack<Tree> stacked;
    PersistentQueue<Tree> queued;
  };
  const std::int64_t before = test::live_bytes();
  Tree tree;
  for (int i = 0; i < kLongChain / 10; ++i) {
    tree = Tree{.stacked = PersistentStack<Tree>().push(tree), .queued = {}};
    tree = Tree{.stacked = {}, .queued = PersistentQueue<Tree>().push(tree)};
  }
  tree = {};
  EXPECT_EQ(test::live_bytes(), before);
}

}  // namespace
}  // namespace parley

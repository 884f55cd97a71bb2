// The stacks, queues, bags and deques on real threads. Run it under the sanitizers too.

#include <atomic>
#include <functional>
#include <random>
#include <thread>

#include "tests/linearizability/tester.h"
#include "tests/queues/subjects.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"

namespace parley::linearizability {
namespace {

// Relaxed, so that the count does not hide a race from ThreadSanitizer.
std::atomic<long> alive = 0;

// Move-only, not assignable, over-aligned, and 0 once it has been moved from.
class alignas(32) Item {
 public:
  explicit Item(Value id) : id_(id) { alive.fetch_add(1, std::memory_order_relaxed); }
  Item(Item&& other) noexcept : Item(std::exchange(other.id_, 0)) {}
  ~Item() { alive.fetch_sub(1, std::memory_order_relaxed); }

  Value id() const { return id_; }

 private:
  Value id_;
};

// What the tests need of a subject. It keeps them from being compiled once for each.
struct Instance {
  std::function<Value(const Call&)> run;
  std::function<bool(const Call&, Value)> model_accepts;
};

struct Case {
  std::vector<Role> roles;
  std::size_t capacity;
  std::size_t producers;
  std::size_t consumers;
  bool keeps_order;
  Instance (*make)();
  std::string (*check)(unsigned, const OnThreads&);

  std::string_view take() const { return roles[0].name == "owner" ? "steal" : "pop"; }
};

template <typename... S>
struct Cases {
  static std::vector<Case> all() {
    return {Case{S::roles(), S::kCapacity, S::kProducers, S::kConsumers,
                 S::kKeepsEachProducersOrder,
                 [] {
                   return Instance{std::bind_front(&S::run, std::make_shared<S>()),
                                   std::bind_front(&S::Model::accepts, typename S::Model())};
                 },
                 &check<S, OnThreads>}...};
  }
};

class Structure : public testing::TestWithParam<Case> {
 protected:
  ~Structure() override { EXPECT_EQ(alive, 0); }
};

INSTANTIATE_TEST_SUITE_P(Every, Structure, testing::ValuesIn(Subjects<Cases, Item>::all()));

TEST_P(Structure, AgreesWithItsModelOnOneThreadThoughAllocationsFail) {
  for (unsigned seed = 0; seed < 10; ++seed) {
    std::mt19937 random(seed);
    const Instance it = GetParam().make();
    for (Value step = 1; step <= 1500; ++step) {
      const std::size_t role = random() % 2;
      const auto& operations = GetParam().roles[role].operations;
      const Call call = {operations[random() % operations.size()], step, role};
      if (call.operation.starts_with("close") && step < 1400) continue;
      Value result = 0;
      try {
        const test::FailAllocation fail(static_cast<std::int64_t>(random() % 20));
        result = it.run(call);
      } catch (const std::bad_alloc&) {
        continue;
      }
      ASSERT_TRUE(it.model_accepts(call, result)) << "seed " << seed << ", step " << step;
    }
  }
}

TEST_P(Structure, IsLinearizable) { EXPECT_EQ(GetParam().check(30, OnThreads{5}), ""); }

// This also grows a tiny deque while thieves steal.
TEST_P(Structure, HandsOverEachValueOnceUnderStress) {
  const Case& shape = GetParam();
  const Value each = shape.capacity == kUnbounded ? 10'000 : 500;
  const Value total = each * static_cast<Value>(shape.producers);
  const Instance it = shape.make();
  std::vector<char> taken(static_cast<std::size_t>(total) + 1);
  std::atomic<Value> count = 0;
  const auto note = [&](Value id) {
    ++taken[static_cast<std::size_t>(id)];
    count.fetch_add(1, std::memory_order_relaxed);
  };
  std::vector<std::jthread> threads;
  threads.reserve(shape.producers + shape.consumers);
  for (std::size_t thread = 0; thread < shape.producers; ++thread) {
    threads.emplace_back([&, thread] {
      for (Value i = 1; i <= each; ++i) {
        const Call push = {"push", static_cast<Value>(thread) * each + i, thread};
        while (it.run(push) == 0) std::this_thread::yield();
        if (shape.take() != "steal" || i % 3 != 0) continue;
        if (const Value id = it.run({"pop"})) note(id);
      }
    });
  }
  for (std::size_t thread = 0; thread < shape.consumers; ++thread) {
    threads.emplace_back([&] {
      for (std::array<Value, 4> last = {}; count.load(std::memory_order_relaxed) < total;) {
        const Value id = it.run({shape.take()});
        if (id == 0) {
          std::this_thread::yield();
          continue;
        }
        const Value earlier = std::exchange(last[static_cast<std::size_t>((id - 1) / each)], id);
        EXPECT_TRUE(!shape.keeps_order || earlier < id);
        note(id);
      }
    });
  }
  threads.clear();
  EXPECT_EQ(std::ranges::count(taken, 1), total);
}

TEST_P(Structure, IsNeverEmptyAfterAPushThatWasAnnouncedByOtherMeans) {
  const Instance it = GetParam().make();
  std::atomic<Value> pushed = 0;
  const std::jthread producer([&] {
    for (Value i = 1; i <= 1000; pushed.store(i++, std::memory_order_release)) {
      while (it.run({"push", i}) == 0) std::this_thread::yield();
    }
  });
  for (Value i = 1; i <= 1000; ++i) {
    while (pushed.load(std::memory_order_acquire) < i) std::this_thread::yield();
    EXPECT_NE(it.run({GetParam().take()}), 0);
  }
}

TEST_P(Structure, MayBeDestroyedBeforeAThreadThatUsedItAndLeavesNothing) {
  std::int64_t bytes[2] = {};
  // The first round makes the hazard pointers, which are kept for reuse.
  for (std::int64_t& left : bytes) {
    std::jthread([&] {
      const Instance it = GetParam().make();
      for (Value i = 1; i <= 5000; ++i) {
        it.run({"push", i});
        if (i % 4 != 0) it.run({GetParam().take()});
      }
    }).join();
    left = test::live_bytes();
  }
  EXPECT_EQ(bytes[1], bytes[0]);
}

template <template <typename> class Bounded>
void check_capacities() {
  EXPECT_CODE(Bounded<int>::create(0), kInvalidArgument);
  EXPECT_TRUE(
      test::says(Bounded<int>::create(SIZE_MAX).status(), "the capacity must be from 1 to"));
  for (const std::size_t capacity : {1U, 3U, 1000U}) {
    auto made = Bounded<int>::create(capacity).value();
    auto& side = [&]() -> auto& {
      if constexpr (requires { made.first; }) {
        return made.first;
      } else {
        return *made;
      }
    }();
    std::size_t held = 0;
    for (const int value = 7; side.try_push(value);) ++held;
    EXPECT_EQ(held, capacity);
    EXPECT_EQ(side.capacity(), capacity);
  }
}

TEST(Capacity, IsExactAndAnImpossibleOneIsRefused) {
  check_capacities<BoundedStack>();
  check_capacities<BoundedQueue>();
  check_capacities<SpscRing>();
  check_capacities<SlotBag>();
  check_capacities<BoundedWorkStealingDeque>();
  const test::FailAllocation fail;
  EXPECT_CODE(SpscRing<int>::create(10), kResourceExhausted);
}

TEST(Deque, AThiefTakesOverFromAnOwnerThatHasLongBeenAlone) {
  constexpr std::int64_t kRounds = 30;
  constexpr std::int64_t kEach = 20'000;
  auto [owner, thief] = WorkStealingDeque<std::int64_t>::create();
  std::atomic<std::int64_t> stolen = 0;
  std::int64_t popped = 0;
  {
    const std::jthread other([&](const std::stop_token& stop) {
      for (; !stop.stop_requested(); std::this_thread::sleep_for(std::chrono::microseconds(500))) {
        for (int i = 0; i < 3; ++i) stolen += thief.try_steal().value_or(0);
      }
    });
    for (std::int64_t i = 1; i <= kRounds * kEach; i += 2) {
      owner.push(i);
      owner.push(i + 1);
      while (const std::optional<std::int64_t> value = owner.try_pop()) popped += *value;
    }
  }
  EXPECT_EQ(popped + stolen, kRounds * kEach * (kRounds * kEach + 1) / 2);
}

TEST(Deque, GivesBackItsArraysHoweverItEmpties) {
  constexpr int kCount = 300'000;
  for (const bool stolen : {false, true}) {
    auto [owner, thief] = WorkStealingDeque<int>::create();
    const std::int64_t before = test::live_bytes();
    for (int i = 0; i < kCount; ++i) owner.push(i);
    EXPECT_LT(test::live_bytes() - before, 2 * 8 * kCount);
    for (int i = 0; i < kCount - 10; ++i) {
      ASSERT_EQ(stolen ? thief.try_steal() : owner.try_pop(), stolen ? i : kCount - 1 - i);
    }
    EXPECT_EQ(owner.try_pop(), stolen ? kCount - 1 : 9);
    EXPECT_LT(test::live_bytes() - before, 40'000);
    EXPECT_EQ(thief.try_steal(), stolen ? kCount - 10 : 0);
  }
}

TEST(Deque, GrowsAndShrinksUnderItsThieves) {
  auto [owner, thief] = WorkStealingDeque<std::int64_t>::create();
  std::atomic<std::int64_t> sum = 0;
  std::int64_t pushed = 0;
  {
    const auto steal = [&, &thief = thief](const std::stop_token& stop) {
      while (!stop.stop_requested()) sum += thief.try_steal().value_or(0);
    };
    const std::jthread thieves[] = {std::jthread(steal), std::jthread(steal)};
    for (int round = 0; round < 10; ++round) {
      for (int i = 0; i < 40'000; ++i) owner.push(++pushed);
      while (const std::optional<std::int64_t> value = owner.try_pop()) sum += *value;
    }
  }
  EXPECT_EQ(sum, pushed * (pushed + 1) / 2);
}

TEST(QueueBag, ServesProducersInTurnAndOutlivesThemOrIsOutlived) {
  auto bag = std::make_unique<QueueBag<int>>();
  QueueBag<int>::Producer busy = bag->producer();
  for (int i = 0; i < 100; ++i) busy.push(1);
  bag->producer().push(2);
  bag->producer().push(3);
  int sum = 0;
  for (int i = 0; i < 4; ++i) sum += bag->try_pop().value();
  EXPECT_EQ(sum, 1 + 1 + 2 + 3);
  bag.reset();
  busy.push(1);
}

TEST(QueueBag, ForgetsProducersThatHaveGone) {
  QueueBag<Item> bag;
  QueueBag<Item>::Producer lasting = bag.producer();
  reclaim_retired();
  const std::int64_t before = test::live_bytes();
  {
    std::vector<QueueBag<Item>::Producer> producers(20'000);
    const std::int64_t allocations = test::allocations();
    for (auto& producer : producers) producer = bag.producer();
    EXPECT_LT(test::allocations() - allocations, 4 * 20'000);
    for (auto& producer : producers) producer.push(Item(1));
  }
  for (int i = 0; i < 20'000; ++i) ASSERT_TRUE(bag.try_pop().has_value());
  for (int i = 0; i < 4; ++i) {
    lasting.push(Item(2));
    EXPECT_EQ(bag.try_pop()->id(), 2);
  }
  reclaim_retired();
  EXPECT_LT(test::live_bytes() - before, 300 * 1024)
      << "the thread's cache of nodes, and little else";
}

TEST(QueueBag, DestroysItsValuesThoughOldTablesRemain) {
  const long before = alive;
  {
    QueueBag<Item> bag;
    for (int i = 0; i < 100; ++i) bag.producer().push(Item(1));
  }
  EXPECT_EQ(alive, before);
}

template <typename Side, typename V>
concept TriesToPush = requires(Side& side, V value) { side.try_push(std::move(value)); };
static_assert(TriesToPush<BoundedStack<std::unique_ptr<const int>>, std::unique_ptr<const int>>);
static_assert(!TriesToPush<BoundedStack<std::unique_ptr<const int>>, std::unique_ptr<int>>);

TEST(HandleDeathTest, OneThatWasMovedFromSaysSo) {
  static_assert(std::copyable<MpscQueue<int>::Producer> &&
                !std::copyable<MpscQueue<int>::Consumer>);
  static_assert(std::copyable<WorkStealingDeque<int>::Thief> &&
                !std::copyable<WorkStealingDeque<int>::Owner>);
  EXPECT_DEATH(MpscQueue<int>::Producer().push(1), "moved from");
}

}  // namespace
}  // namespace parley::linearizability

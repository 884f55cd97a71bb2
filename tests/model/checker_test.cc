// The checker must pass what is right, and fail each kind of fault that it is trusted to find.

#include <memory>

#include "parley/base/internal/atomics.h"
#include "tests/model/model.h"
#include "tests/support/outcomes.h"

namespace parley::model {
namespace {

using internal::Atomic;
using internal::kNever;
using test::contains;

constexpr Order kRelaxed = std::memory_order_relaxed;
constexpr Order kAcquire = std::memory_order_acquire;
constexpr Order kRelease = std::memory_order_release;

std::string hand_over(const Search& search, Order store, Order load) {
  return explore(search, [&] {
    internal::Plain<int> data = 0;
    Atomic<bool> flag;
    parallel(
        [&] {
          data = 1;
          flag.store(true, store);
        },
        [&] { MODEL_CHECK(!flag.load(load) || data == 1); });
  });
}

TEST(Checker, FindsARaceUnderEverySearch) {
  for (const Search& search : {exhaustive(), bounded(1), seeded(100)}) {
    EXPECT_EQ(hand_over(search, kRelease, kAcquire), "");
    EXPECT_TRUE(contains(hand_over(search, kRelaxed, kAcquire), "DATA RACE"));
    EXPECT_TRUE(contains(hand_over(search, kRelease, kRelaxed), "DATA RACE"));
  }
}

TEST(Checker, ReportsAScheduleThatReplaysTheFailureAtOnce) {
  for (Search search : {exhaustive(), seeded(1000)}) {
    int runs = 0;
    const auto lost_update = [&] {
      ++runs;
      Atomic<int> count;
      const auto increment = [&] { count.store(count.load() + 1); };
      parallel(increment, increment);
      MODEL_CHECK(count.load() == 2);
    };
    const std::string first = explore(search, lost_update);
    EXPECT_TRUE(contains(first, "checker_test.cc"));
    const std::size_t start = first.find("REPLAY='") + 8;
    search.replay = first.substr(start, first.rfind('\'') - start);
    runs = 0;
    EXPECT_TRUE(contains(explore(search, lost_update), "count.load() == 2"));
    EXPECT_EQ(runs, 2) << "once to fail, and once to record the steps";
  }
}

TEST(Checker, NeedsALightAndAHeavyFenceToOrderAStoreBeforeALoad) {
  const auto store_buffering = [](void (*first)(), void (*second)()) {
    return explore(exhaustive(), [&] {
      Atomic<bool> flags[2];
      bool seen[2] = {};
      const auto side = [&](int me, void (*fence)()) {
        flags[me].store(true, kRelaxed);
        fence();
        seen[me] = flags[1 - me].load(kRelaxed);
      };
      parallel([&] { side(0, first); }, [&] { side(1, second); });
      MODEL_CHECK(seen[0] || seen[1]);
    });
  };
  const auto light = [] { internal::light_fence(); };
  const auto heavy = [] { internal::heavy_fence(); };
  EXPECT_EQ(store_buffering(light, heavy), "");
  EXPECT_NE(store_buffering(light, light), "");
  EXPECT_NE(store_buffering([] {}, heavy), "");
}

TEST(Checker, FindsALostWakeUp) {
  const auto wake = [](bool store_first) {
    return explore(exhaustive(), [&] {
      Atomic<std::uint32_t> word;
      parallel(
          [&] {
            if (!store_first) internal::futex_wake(&word);
            word.store(1);
            if (store_first) internal::futex_wake(&word);
          },
          [&] {
            while (word.load() == 0) internal::futex_wait(word, 0, kNever);
          });
    });
  };
  EXPECT_EQ(wake(true), "");
  EXPECT_TRUE(contains(wake(false), "DEADLOCK"));
}

TEST(Checker, LetsAWaitTimeOutOrReturnSpuriously) {
  bool outcomes[2] = {};
  const internal::Deadline deadline(std::chrono::seconds(1));
  const auto wait = [&] {
    Atomic<std::uint32_t> word;
    const bool woken = internal::futex_wait(word, 0, deadline);
    outcomes[woken ? 1 : 0] = true;
    MODEL_CHECK(woken == (internal::now() < deadline));
  };
  EXPECT_EQ(explore(exhaustive(), wait), "");
  EXPECT_TRUE(outcomes[0] && outcomes[1]);
}

TEST(Checker, FindsFaultsOfTheHeap) {
  // Through pointers that the compiler cannot see into.
  static void* (*volatile allocate)(std::size_t) = &::operator new;
  static void (*volatile release)(void*) noexcept = &::operator delete;
  const auto leak = [] { parallel([] {}, [] { allocate(1); }); };
  const auto double_free = [] {
    void* block = allocate(1);
    release(block);
    release(block);
  };
  const auto use_after_free = [] {
    auto* word = new (allocate(sizeof(Atomic<int>))) Atomic<int>;
    std::destroy_at(word);
    release(word);
    word->load();
  };
  EXPECT_TRUE(contains(explore(exhaustive(), leak), "memory leak"));
  EXPECT_TRUE(contains(explore(exhaustive(), double_free), "double free"));
  EXPECT_TRUE(contains(explore(exhaustive(), use_after_free), "FREED MEMORY"));
}

TEST(Checker, FindsAnUnorderedDestructionOfAnAtomic) {
  const auto count_down = [](Order order) {
    return explore(exhaustive(), [&] {
      auto* owners = new Atomic<int>(2);
      const auto leave = [&] {
        if (owners->fetch_sub(1, order) == 1) delete owners;
      };
      parallel(leave, leave);
    });
  };
  EXPECT_EQ(count_down(std::memory_order_acq_rel), "");
  EXPECT_TRUE(contains(count_down(kRelease), "destruction of an atomic"));
}

}  // namespace
}  // namespace parley::model

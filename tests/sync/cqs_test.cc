// The CQS itself, and what is built on it when memory runs out.

#include "parley/sync/cqs.h"

#include <algorithm>
#include <deque>
#include <random>

#include "parley/memory/hazard_pointer.h"
#include "parley/sync/promise.h"
#include "parley/sync/semaphore.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"
#include "tests/support/threads.h"

namespace parley {
namespace {

using namespace std::chrono_literals;

struct Bell final : Cqs::Waiter {
  void signal() noexcept override {
    if (log != nullptr) log->push_back(this);
    rings.fetch_add(1, std::memory_order_release);
  }

  std::vector<Bell*>* log = nullptr;
  std::atomic<int> rings = 0;
};

TEST(Cqs, BehavesAsAListOfWaiters) {
  for (unsigned seed = 0; seed < 30; ++seed) {
    std::mt19937 random(seed);
    std::deque<Bell> bells(400);
    std::vector<Bell*> waiting;
    std::vector<Bell*> signalled;
    Cqs cqs;
    for (int step = 0; step < 5000; ++step) {
      Bell& bell = bells[random() % bells.size()];
      bell.log = &signalled;
      const auto place = std::ranges::find(waiting, &bell);
      const auto choice = random() % 1000;
      std::vector<Bell*> expected;
      if (choice < 1) {
        cqs.signal_all();
        expected = std::exchange(waiting, {});
      } else if (choice < std::size_t{10} * seed) {
        ASSERT_EQ(cqs.signal_one(), !waiting.empty());
        expected.assign(waiting.begin(), waiting.begin() + (waiting.empty() ? 0 : 1));
        waiting.erase(waiting.begin(), waiting.begin() + std::ssize(expected));
      } else if (place != waiting.end() || choice % 4 == 0) {
        ASSERT_EQ(cqs.try_cancel(bell), place != waiting.end());
        std::erase(waiting, &bell);
      } else {
        ASSERT_TRUE(cqs.register_waiter(bell));
        waiting.push_back(&bell);
      }
      ASSERT_EQ(std::exchange(signalled, {}), expected) << "seed " << seed << ", step " << step;
    }
    cqs.signal_all();
    EXPECT_EQ(signalled, waiting);
  }
}

TEST(Cqs, FreesCancelledSegmentsBehindAWaiterThatStays) {
  std::deque<Bell> crowd(100'000);
  Bell first;
  Cqs cqs;
  ASSERT_TRUE(cqs.register_waiter(first));
  const auto grown = [before = test::live_bytes()] {
    reclaim_retired();
    return test::live_bytes() - before;
  };
  for (int i = 0; i < 300'000; ++i) {
    ASSERT_TRUE(cqs.register_waiter(crowd[0]) && cqs.try_cancel(crowd[0]));
  }
  EXPECT_LT(grown(), 4096);
  for (Bell& bell : crowd) ASSERT_TRUE(cqs.register_waiter(bell));
  EXPECT_GT(grown(), 100'000 * std::int64_t{sizeof(void*)});
  for (Bell& bell : crowd) ASSERT_TRUE(cqs.try_cancel(bell));
  EXPECT_LT(grown(), 4096);
  EXPECT_TRUE(cqs.signal_one());
  EXPECT_FALSE(cqs.signal_one());
  EXPECT_EQ(first.rings, 1);
}

TEST(Cqs, SignalAllLeavesOutThoseThatItsSignalsRegister) {
  struct Again final : Cqs::Waiter {
    void signal() noexcept override { again += cqs.register_waiter(*this) ? 1 : 0; }
    Cqs cqs;
    int again = 0;
  } waiter;
  ASSERT_TRUE(waiter.cqs.register_waiter(waiter));
  waiter.cqs.signal_all();
  EXPECT_EQ(waiter.again, 1);
  EXPECT_TRUE(waiter.withdraw());
}

TEST(Cqs, EachRegistrationIsSignalledOrCancelledOnce) {
  Cqs cqs;
  std::atomic<int> signals = 0;
  std::atomic<int> rings = 0;
  test::on_threads(6, [&](int thread) {
    std::mt19937 random(static_cast<unsigned>(thread));
    for (int round = 0; round < 300; ++round) {
      std::deque<Bell> bells(random() % 150);
      for (Bell& bell : bells) ASSERT_TRUE(cqs.register_waiter(bell));
      for (auto n = random() % 30; n > 0; --n) signals += cqs.signal_one() ? 1 : 0;
      for (Bell& bell : bells) {
        const bool cancelled = cqs.try_cancel(bell);
        while (!cancelled && bell.rings == 0) std::this_thread::yield();
        ASSERT_EQ(bell.rings, cancelled ? 0 : 1);
        rings += bell.rings;
      }
    }
  });
  EXPECT_EQ(rings, signals);
  EXPECT_FALSE(cqs.signal_one());
}

TEST(CqsDeathTest, MisuseIsNamed) {
  Bell bell;
  EXPECT_DEATH(static_cast<void>(Cqs().register_waiter(bell)), "destroyed while waited for");
  Cqs cqs;
  ASSERT_TRUE(cqs.register_waiter(bell));
  EXPECT_DEATH(static_cast<void>(cqs.register_waiter(bell)), "registered already");
  EXPECT_TRUE(cqs.try_cancel(bell));
}

TEST(WithoutMemory, AWaitStillWorks) {
  static_cast<void>(make_hazard_pointer());
  Semaphore semaphore(0);
  {
    const test::FailAllocation failure;
    EXPECT_EQ(semaphore.acquire(50ms).code(), absl::StatusCode::kDeadlineExceeded);
    EXPECT_TRUE(failure.happened());
  }
  semaphore.release();
  EXPECT_EQ(semaphore.available(), 1U);

  auto [resolver, promise] = make_promise<void>();
  const test::FailAllocation failure;
  EXPECT_EQ(promise.wait(50ms).code(), absl::StatusCode::kDeadlineExceeded);
  EXPECT_TRUE(failure.happened());
}

}  // namespace
}  // namespace parley

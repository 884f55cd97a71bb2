// The semaphore, the condition variable and the barrier.

#include <array>
#include <deque>
#include <mutex>
#include <random>

#include "parley/sync/barrier.h"
#include "parley/sync/condition_variable.h"
#include "parley/sync/mutex.h"
#include "parley/sync/semaphore.h"
#include "tests/support/outcomes.h"
#include "tests/support/threads.h"

namespace parley {
namespace {

using namespace std::chrono_literals;
using test::BlockedThread;

TEST(Semaphore, BehavesAsACounter) {
  std::mt19937 random(1);
  Semaphore semaphore(3);
  std::size_t permits = 3;
  for (int step = 0; step < 10'000; ++step) {
    if (random() % 3 == 0) {
      const std::size_t more = random() % 4;
      semaphore.release(more);
      permits += more;
    } else {
      ASSERT_EQ(random() % 2 == 0 ? semaphore.try_acquire() : semaphore.acquire(0s).ok(),
                permits > 0);
      permits -= permits > 0 ? 1 : 0;
    }
    ASSERT_EQ(semaphore.available(), permits);
  }
}

TEST(Semaphore, ServesWaitersInOrderAndSkipsThoseThatLeft) {
  Semaphore semaphore(0);
  Semaphore served(0);
  std::vector<int> order;
  std::stop_source stop;
  std::deque<BlockedThread> waiters;
  for (int i = 0; i < 6; ++i) {
    waiters.emplace_back([&, i] {
      if (semaphore.acquire(i % 3 == 1 ? Wait(stop.get_token()) : Wait()).ok()) order.push_back(i);
      served.release();
    });
  }
  stop.request_stop();
  for (int left = 0; left < 2; ++left) ASSERT_OK(served.acquire());
  for (int left = 0; left < 4; ++left) {
    semaphore.release();
    EXPECT_FALSE(semaphore.try_acquire());
    ASSERT_OK(served.acquire());
  }
  EXPECT_EQ(order, (std::vector{0, 2, 3, 5}));
}

TEST(Semaphore, OneReleaseServesSeveralAndKeepsTheRest) {
  Semaphore semaphore(0);
  {
    const BlockedThread a([&] { EXPECT_OK(semaphore.acquire()); });
    const BlockedThread b([&] { EXPECT_OK(semaphore.acquire()); });
    semaphore.release(5);
  }
  EXPECT_EQ(semaphore.available(), 3U);
}

TEST(Semaphore, WaitsThatTimeOutLoseNoPermit) {
  Semaphore semaphore(2);
  std::atomic<int> inside = 0;
  test::on_threads(8, [&](int thread) {
    for (int i = 0; i < 3000; ++i) {
      if (!semaphore.acquire(thread == 0 ? Wait() : Wait(i % 50 * 1us)).ok()) continue;
      ASSERT_LE(++inside, 2);
      if (i % 8 == 0) std::this_thread::yield();
      --inside;
      semaphore.release();
    }
  });
  EXPECT_EQ(semaphore.available(), 2U);
}

TEST(SemaphoreDeathTest, TooManyPermitsIsAnError) {
  EXPECT_DEATH(Semaphore{SIZE_MAX}, "at most");
  EXPECT_DEATH(Semaphore(Semaphore::kMaxPermits).release(), "at most");
}

TEST(ConditionVariable, AWaitThatGivesUpHoldsTheLock) {
  Mutex mutex;
  ConditionVariable changed;
  std::unique_lock lock(mutex);
  changed.notify_one();
  EXPECT_CODE(changed.wait(lock, 1ms), kDeadlineExceeded);
  EXPECT_CODE(changed.wait(lock, [] { return false; }, test::stopped_token()), kAborted);
  EXPECT_OK(changed.wait(lock, [] { return true; }, 0s));
  EXPECT_TRUE(lock.owns_lock());
}

TEST(ConditionVariable, NotifiesTheOldestAndMayThenBeDestroyed) {
  std::mutex mutex;
  auto changed = std::make_unique<ConditionVariable>();
  Semaphore woke(0);
  std::vector<int> order;
  std::deque<BlockedThread> waiters;
  for (int i = 0; i < 4; ++i) {
    waiters.emplace_back([&, i] {
      std::unique_lock lock(mutex);
      EXPECT_OK(changed->wait(lock));
      order.push_back(i);
      woke.release();
    });
  }
  for (int i = 0; i < 2; ++i) {
    changed->notify_one();
    ASSERT_OK(woke.acquire());
  }
  EXPECT_EQ(order, (std::vector{0, 1}));
  changed->notify_all();
  changed.reset();
  waiters.clear();
  EXPECT_EQ(order.size(), 4U);
}

// A thread that times out does not look at the state, so a signal spent on it would hang the test.
TEST(ConditionVariable, ImpatientWaitersSwallowNoSignal) {
  Mutex mutex;
  ConditionVariable offered;
  Semaphore taken(0);
  int items = 0;
  bool done = false;
  test::on_threads(4, [&](int thread) {
    for (int i = 0; thread == 0 && i < 5000; ++i) {
      {
        const std::lock_guard hold(mutex);
        ++items;
      }
      offered.notify_one();
      ASSERT_OK(taken.acquire());
    }
    std::unique_lock lock(mutex);
    done = done || thread == 0;
    if (done) offered.notify_all();
    bool look = thread == 1;
    while (!done) {  // NOLINT(bugprone-infinite-loop): another thread sets it.
      if (look) taken.release(static_cast<std::size_t>(std::exchange(items, 0)));
      look = offered.wait(lock, thread == 1 ? Wait() : Wait(20us)).ok();
    }
  });
  EXPECT_EQ(items, 0);
}

// barrier_client of the Diaframe paper: cells change owner at each round, without other locking.
TEST(Barrier, EveryPartySeesWhatAllDidInTheRound) {
  for (const int parties : {1, 2, 7}) {
    Barrier barrier(static_cast<std::size_t>(parties));
    std::array<int, 7> cells = {};
    test::on_threads(parties, [&](int thread) {
      for (int round = 0; round < 1000; ++round) {
        ASSERT_EQ(cells.at(static_cast<std::size_t>((thread + round) % parties))++, round);
        while (!barrier.arrive_and_wait(thread % 2 == 0 ? Wait() : Wait(5us)).ok()) continue;
      }
    });
  }
}

TEST(Barrier, GivingUpTakesTheArrivalBack) {
  Barrier barrier(2);
  EXPECT_CODE(barrier.arrive_and_wait(1ms), kDeadlineExceeded);
  EXPECT_CODE(barrier.arrive_and_wait(test::stopped_token()), kAborted);
  const BlockedThread other([&] { EXPECT_OK(barrier.arrive_and_wait()); });
  EXPECT_OK(barrier.arrive_and_wait(0s));
  EXPECT_CODE(Barrier(0).arrive_and_wait(), kInvalidArgument);
  EXPECT_CODE(Barrier(SIZE_MAX).arrive_and_wait(), kInvalidArgument);
}

}  // namespace
}  // namespace parley

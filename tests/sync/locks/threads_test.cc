// Locks and counters on real threads. What a lock guards is plain, for ThreadSanitizer to watch.

#include <gtest/gtest.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <mutex>
#include <random>
#include <thread>
#include <vector>

#include "parley/base/internal/parking.h"
#include "parley/sync/counters.h"
#include "parley/sync/internal/ticket_line.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"
#include "tests/support/threads.h"
#include "tests/sync/locks/subjects.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;

// By time, since on a busy machine a fair lock makes few rounds.
void for_a_while(const std::function<void()>& round) {
  const auto end = std::chrono::steady_clock::now() + 50ms;
  do {
    round();
  } while (std::chrono::steady_clock::now() < end);
}

// A thread that is known to wait once it has been made: it has given up the CPU through its parker.
class WaitingThread final : internal::Parker {
 public:
  explicit WaitingThread(const std::function<void()>& job)
      : thread_([this, job] {
          internal::install_parker(this);
          job();
          internal::install_parker(nullptr);
        }) {
    while (!waits_) std::this_thread::sleep_for(50us);
  }

 private:
  void wake() noexcept override { sleeper_.wake(); }
  void await_wake() noexcept override { sleeper_.await_wake(); }
  void yield() noexcept override {
    waits_ = true;
    std::this_thread::yield();
  }
  internal::WaitResult park(const internal::Parking& parking) noexcept override {
    waits_ = true;
    return sleeper_.park(parking);
  }

  internal::ThreadParker sleeper_;
  std::atomic<bool> waits_ = false;
  std::jthread thread_;
};

class Threads : public testing::TestWithParam<LockKind> {
 protected:
  void stress(int threads) {
    std::int64_t guarded = 0;
    std::atomic<std::int64_t> writes = 0;
    std::atomic<int> readers = 0;  // Relaxed, so that only the lock orders anything.
    on_threads_at_once(std::min(threads, GetParam().parties), [&](int party) {
      std::minstd_rand random(static_cast<unsigned>(party) + 1);
      for_a_while([&] {
        const bool read = GetParam().readers > 0 && random() % 3 != 0;
        Access& access = read ? lock->reader() : lock->writer(party);
        if (const auto way = random() % 8; way > 1) {
          access.lock();
        } else if (way == 0 ? !access.try_lock() : !access.lock(20us).ok()) {
          return;
        }
        const std::int64_t seen = guarded;
        EXPECT_LT(readers.fetch_add(read ? 1 : 0, std::memory_order_relaxed),
                  read ? GetParam().readers : 1);
        if (random() % 64 == 0) std::this_thread::yield();
        EXPECT_EQ(guarded, seen);
        if (read) {
          readers.fetch_sub(1, std::memory_order_relaxed);
        } else {
          guarded = seen + 1;
          writes.fetch_add(1, std::memory_order_relaxed);
        }
        access.unlock();
      });
    });
    EXPECT_EQ(guarded, writes);
    EXPECT_TRUE(std::unique_lock(lock->writer(0), std::try_to_lock).owns_lock());
  }

  std::unique_ptr<AnyLock> lock = GetParam().make();
};
INSTANTIATE_TEST_SUITE_P(, Threads, testing::ValuesIn(kLockKinds),
                         testing::PrintToStringParamName());

TEST_P(Threads, TwoExcludeEachOther) { stress(2); }
TEST_P(Threads, SixteenExcludeEachOther) { stress(16); }

TEST_P(Threads, AStopEndsAWaitAndAnUnlockTheNext) {
  std::stop_source stop;
  lock->writer(0).lock();
  {
    const WaitingThread stopped(
        [&] { EXPECT_CODE(lock->reader().lock(stop.get_token()), kAborted); });
    stop.request_stop();
  }
  {
    const WaitingThread patient([&] { EXPECT_OK(lock->reader().lock(Wait())); });
    lock->writer(0).unlock();
  }
  lock->reader().unlock();  // For a thread that has ended.
}

TEST_P(Threads, TheNextHolderDestroysIt) {
  for (const bool read : {false, true}) {
    for (int round = 0; round < 5; ++round) {
      lock = GetParam().make();
      Access& holder = read ? lock->reader() : lock->writer(1);
      holder.lock();
      const WaitingThread next([&] {
        lock->writer(0).lock();
        lock->writer(0).unlock();
        lock.reset();
      });
      holder.unlock();
    }
    EXPECT_EQ(lock, nullptr);
  }
}

TEST_P(Threads, AWaiterIsServedThoughTheHolderTakesItAgainAtOnce) {
  for (const bool limited : {false, true}) {
    bool served = false;
    lock->writer(0).lock();
    const WaitingThread waiter([&] {
      limited ? lock->reader().lock(Wait()).IgnoreError() : lock->reader().lock();
      served = true;
      lock->reader().unlock();
    });
    int turns = 0;
    do {
      lock->writer(0).unlock();
      lock->writer(0).lock();
      ++turns;
    } while (!served);
    lock->writer(0).unlock();
    EXPECT_TRUE(turns == 1 || GetParam().make == make_erased<Mutex>) << turns;
  }
}

#ifndef _WIN32
TEST(SpinLockDeathTest, TheChildOfAForkHasNoLine) {
  SpinLock lock;
  Writing access(lock);
  access.lock();
  const WaitingThread waiter([&] { const std::lock_guard hold(access); });
  const auto in_the_child = [&] {
    access.unlock();
    std::_Exit(access.try_lock() ? 0 : 1);
  };
  EXPECT_EXIT(in_the_child(), testing::ExitedWithCode(0), "");
  access.unlock();
}
#endif

using FairLock = Threads;
INSTANTIATE_TEST_SUITE_P(, FairLock,
                         kinds_where([](const LockKind& kind) { return kind.in_order; }),
                         testing::PrintToStringParamName());

// A new ticket lock's third ticket is zero, so this line stands across the wrap-around.
TEST_P(FairLock, ServesInOrderOfArrival) {
  static_assert(internal::kFirstTicket<std::uint32_t> + 2 == 0);
  std::vector<int> arrived;
  std::vector<int> served;
  lock->writer(0).lock();
  {
    std::vector<std::unique_ptr<WaitingThread>> line;
    for (int party = 1; party < std::min(6, GetParam().parties); ++party) {
      arrived.push_back(party);
      line.push_back(std::make_unique<WaitingThread>([&, party] {
        Access& access = party % 2 == 0 ? lock->reader() : lock->writer(party);
        party % 3 == 0 ? access.lock(Wait()).IgnoreError() : access.lock();
        served.push_back(party);
        access.unlock();
      }));
    }
    lock->writer(0).unlock();
    const std::lock_guard again(lock->writer(0));
    served.push_back(0);
  }
  arrived.push_back(0);
  EXPECT_EQ(served, arrived);
}

TEST(Tickets, OfOneByteWrapAroundManyTimes) {
  internal::TicketLine<std::uint8_t> line;
  int guarded = 0;
  on_threads_at_once(2, [&](int /*party*/) {
    for (int round = 0; round < 600; ++round) {
      if (round % 2 == 0 || !line.try_enter()) line.enter();
      ++guarded;
      EXPECT_FALSE(line.empty() || line.try_enter());
      line.leave();
    }
  });
  EXPECT_EQ(guarded, 1'200);
}

TEST(ClhLock, SurvivesAFailedAllocationAndLeavesNothingBehind) {
  const auto use = [](int /*party*/) {
    ClhLock lock;
    {
      const FailAllocation fail;
      EXPECT_FALSE(lock.try_lock());
    }
    const FailAllocation fail;
    for (int round = 0; round < 2; ++round) const std::lock_guard hold(lock);
    EXPECT_TRUE(fail.happened());
    const std::int64_t before = allocations();
    for (int round = 0; round < 100; ++round) const std::lock_guard hold(lock);
    EXPECT_EQ(allocations(), before);
  };
  const std::int64_t before = live_bytes();
  on_threads_at_once(1, use);
  EXPECT_EQ(live_bytes(), before);
}

TEST(Counters, HandOutEachValueEquallyOften) {
  CasCounter cas;
  BoundedCounter bounded(5);
  IncDecCounter both;
  std::vector<int> seen(20'000);
  std::array<std::atomic<int>, 5> residues = {};
  on_threads_at_once(4, [&](int /*party*/) {
    for (int round = 0; round < 5'000; ++round) {
      ++seen.at(cas.increment());
      ++residues.at(bounded.increment());
      EXPECT_LT(both.increment(), 4);
      EXPECT_GT(both.decrement(), 0);
    }
  });
  EXPECT_EQ(std::ranges::count(seen, 1), 20'000);
  for (const auto& count : residues) EXPECT_EQ(count, 4'000);
  EXPECT_EQ(both.value(), 0);
}

// The clients of Diaframe's Figure 6. The paper gives only their names.

// A lock guards two cells that are equal whenever it is free.
TEST(Clients, TicketLockClient) {
  TicketLock lock;
  int x = 0;
  int y = 0;
  on_threads_at_once(2, [&](int party) {
    for (int round = 0; round < 100; ++round) {
      const std::lock_guard hold(lock);
      EXPECT_EQ(x, y);
      x += party + 1;
      y += party + 1;
    }
  });
  EXPECT_EQ(x, 300);
  EXPECT_EQ(y, 300);
}

// Each thread sees the counter grow by at least its own increments, and after the join it is exact.
TEST(Clients, CasCounterClient) {
  CasCounter counter;
  on_threads_at_once(2, [&](int /*party*/) {
    for (int round = 0; round < 1'000; ++round) {
      const std::uint64_t before = counter.value();
      const std::uint64_t replaced = counter.increment();
      EXPECT_LE(before, replaced);
      EXPECT_LT(replaced, counter.value());
    }
  });
  EXPECT_EQ(counter.value(), 2'000U);
}

}  // namespace
}  // namespace parley::test

// Tasks that block, spare threads and their cap.

#include <unistd.h>

#include <chrono>
#include <ctime>
#include <mutex>

#include "parley/base/internal/spin.h"
#include "parley/channels/channel.h"
#include "parley/fibers/fibers.h"
#include "parley/protocols/session.h"
#include "parley/queues/spsc_queue.h"
#include "parley/sync/mutex.h"
#include "parley/sync/spin_lock.h"
#include "tests/pool/fixture.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;

// Whichever of the two starts first, the one worker must get through both.
void expect_both_finish(Pool& pool, Check waiter, Check other) {
  const Check both([&] {
    const Future<void> later = pool.async(std::move(other));
    absl::Status status = waiter();
    status.Update(later.wait());
    return status;
  });
  EXPECT_OK(pool.async(both).wait());
}

TEST_P(PoolTest, MoreTasksBlockThanThereAreWorkers) {
  constexpr int kTasks = 40;
  Pool pool = make(1);
  auto [first, last] = make_queue<int>();
  for (int i = 0; i < kTasks; ++i) {
    auto [tx, rx] = make_queue<int>();
    ASSERT_OK(
        pool.spawn(Action([in = std::exchange(last, std::move(rx)), out = std::move(tx)]() mutable {
          EXPECT_OK(out.send(in.recv().value() + 1));
        })));
  }
  ASSERT_OK(pool.spawn(Action([out = std::move(first)]() mutable { EXPECT_OK(out.send(0)); })));
  EXPECT_EQ(*last.recv(), kTasks);
}

TEST_P(PoolTest, NoKindOfWaitStarvesOneWorker) {
  Pool pool = make(1);
  auto promise = make_promise<void>();
  expect_both_finish(
      pool, [&] { return promise.second.wait(); }, [&] { return promise.first.resolve(); });

  auto session = make_session(proto::recv<int>("n").then(proto::end()));
  expect_both_finish(
      pool, [&] { return session.first.recv<int>().status(); },
      [&] { return session.second.send(1); });

  Mutex mutex;
  std::unique_lock held(mutex);
  expect_both_finish(
      pool,
      [&] {
        const std::lock_guard guard(mutex);
        return absl::OkStatus();
      },
      [&] {
        held.unlock();
        return absl::OkStatus();
      });

  std::atomic<bool> flag = false;
  expect_both_finish(
      pool,
      [&] {
        for (internal::SpinWait wait("a flag"); !flag;) wait.pause();
        return absl::OkStatus();
      },
      [&] {
        flag = true;
        return absl::OkStatus();
      });
}

TEST_P(PoolTest, TheHalvesOfAForkMayTalkToEachOther) {
  Pool pool = make(1);
  auto ends = make_channel<int>();
  const Action ask([&] {
    for (int i = 0; i < 200; ++i) {
      EXPECT_OK(ends.first.send(i));
      EXPECT_EQ(*ends.first.recv(), -i);
    }
    ends.first.close();
  });
  const Action answer([&] {
    for (const int n : ends.second) EXPECT_OK(ends.second.send(-n));
  });
  EXPECT_OK(pool.fork_join(ask, answer));
}

// A waiter that ran `intruder` on its own stack could never get to resolve the promise.
TEST_P(PoolTest, HelpingNeverBuriesATask) {
  for (const bool by_fork : {false, true}) {
    Pool pool = make(2);
    auto after = make_promise<void>();
    std::atomic<bool> slow_has_begun = false;
    auto intruding = make_promise<void>();
    const Action intruder([&] {
      EXPECT_OK(intruding.first.resolve());
      EXPECT_OK(after.second.wait());
    });
    const Action slow([&] {
      EXPECT_OK(pool.spawn(intruder));
      slow_has_begun = true;
      EXPECT_OK(intruding.second.wait());
    });
    const Action await_slow([&] {
      for (internal::SpinWait wait("a flag"); !slow_has_begun;) wait.pause();
    });
    const Action waiter([&] {
      if (by_fork) {
        EXPECT_OK(pool.fork_join(await_slow, slow));
      } else {
        const Future<void> future = pool.async(slow);
        await_slow();
        EXPECT_OK(future.wait());
      }
      EXPECT_OK(after.first.resolve());
    });
    EXPECT_OK(pool.spawn(waiter));
    EXPECT_OK(pool.close());
  }
}

TEST_P(PoolTest, AFiberThatCallsThePoolSuspendsOnlyItself) {
  Pool pool = make(1);
  const Check talk([&] {
    auto gate = make_promise<void>();
    const Action await_gate([&] { EXPECT_OK(gate.second.wait()); });
    const Check by_fork([&] { return pool.fork_join(await_gate, await_gate); });
    const Check by_future([&] { return pool.async(await_gate).wait(); });
    return fibers::run([&](fibers::Scope& scope) {
      EXPECT_OK(scope.fork(by_fork));
      EXPECT_OK(scope.fork(by_future));
      return gate.first.resolve();
    });
  });
  EXPECT_OK(talk());
  EXPECT_OK(pool.async(talk).wait());
}

TEST_P(PoolTest, AWaitWithALimitRunsNothingItself) {
  Pool pool = make(1);
  auto gate = make_promise<void>();
  const Check waiter([&] {
    const Future<void> stuck = pool.async(Check([&] { return gate.second.wait(); }));
    EXPECT_CODE(stuck.wait(1ms), kDeadlineExceeded);
    return gate.first.resolve();
  });
  EXPECT_OK(pool.async(waiter).wait());
  EXPECT_OK(pool.close());
}

TEST_P(PoolTest, PastTheCapTheNewestWaitsAreRefused) {
  Pool pool = make(1, 2);
  auto gate = make_promise<void>();
  std::vector<Future<void>> waiters;
  waiters.reserve(20);
  for (int i = 0; i < 20; ++i)
    waiters.push_back(pool.async(Check([&] { return gate.second.wait(); })));
  EXPECT_OK(pool.async(Check([&] { return gate.first.resolve(); })).wait());
  int refused = 0;
  for (const Future<void>& waiter : waiters) {
    if (waiter.wait().ok()) continue;
    EXPECT_CODE(waiter.wait(), kResourceExhausted);
    EXPECT_TRUE(says(waiter.wait(), "no spare thread"));
    ++refused;
  }
  EXPECT_EQ(refused, 18);
}

TEST_P(PoolTest, AWaitThatHoldsNobodyUpIsNotRefused) {
  Pool idle = make(1, 0);
  Pool busy = make(2, 0);
  auto gate = make_promise<void>();
  const Check wait([&] { return gate.second.wait(); });
  const Plug plug(busy);
  const Future<void> waiters[] = {idle.async(wait), busy.async(wait)};
  EXPECT_OK(busy.spawn(Action([] {})));
  EXPECT_CODE(waiters[0].wait(300ms), kDeadlineExceeded);
  EXPECT_OK(gate.first.resolve());
  for (const Future<void>& waiter : waiters) EXPECT_OK(waiter.wait());
}

TEST_P(PoolTest, WhenTheSystemHasNoThreadAWaitIsRefusedAndALockWaits) {
  Pool pool = make(2);
  Mutex mutex;
  auto gate = make_promise<void>();
  const NoThreads no_threads;
  std::unique_lock held(mutex);
  const Future<void> locker = pool.async(Action([&] { const std::lock_guard guard(mutex); }));
  std::atomic<bool> begun = false;
  const Future<void> waiter = pool.async(Check([&] {
    begun = true;
    return gate.second.wait();
  }));
  spin_until(begun);
  EXPECT_OK(pool.spawn(Action([&] { held.unlock(); })));
  EXPECT_CODE(waiter.wait(), kResourceExhausted);
  EXPECT_OK(locker.wait());
  EXPECT_OK(pool.close());
}

TEST_P(PoolTest, WhileOneTaskSleepsTheOthersUseNoCpu) {
  Pool pool = make(4);
  std::atomic<bool> stolen = false;
  std::clock_t used = 0;
  const Action sleeper([&] {
    stolen = true;
    std::this_thread::sleep_for(20ms);
    used = -std::clock();
    std::this_thread::sleep_for(100ms);
    used += std::clock();
  });
  const Action joiner([&] {
    for (internal::SpinWait wait("a thief"); !stolen;) wait.pause();
  });
  EXPECT_OK(pool.fork_join(joiner, sleeper));
  EXPECT_LT(used, CLOCKS_PER_SEC / 100);
}

TEST_P(PoolTest, OutsideThreadsMixForksFuturesAndLocks) {
  Pool pool = make(2);
  Mutex mutex;
  int total = 0;
  const Action add([&] {
    const std::lock_guard guard(mutex);
    total += fibonacci(pool, 8);
  });
  const Action client([&] {
    for (int i = 0; i < 100; ++i) {
      EXPECT_OK(pool.fork_join(add, Action([&] { EXPECT_OK(pool.async(add).wait()); })));
    }
  });
  {
    const std::jthread clients[] = {std::jthread(client), std::jthread(client),
                                    std::jthread(client)};
  }
  EXPECT_EQ(total, 3 * 100 * 2 * 21);
}

TEST_P(PoolTest, AFiberThatWaitsForADescriptorDoesNotStarveThePool) {
  Pool pool = make(1);
  int ends[2];
  ASSERT_EQ(pipe(ends), 0);
  Rcfd reading(ends[0]);
  Rcfd writing(ends[1]);
  expect_both_finish(
      pool, [&] { return fibers::run([&] { return fibers::wait_readable(reading); }); },
      [&] { return writing.close(), absl::OkStatus(); });
}

TEST_P(PoolTest, AtTheCapAWaitThatPollsOrIsInAFiberIsRefusedToo) {
  Pool pool = make(1, 0);
  SpinLock lock;
  const std::lock_guard held(lock);
  auto ends = make_queue<int>();
  const Check waits[] = {[&] { return lock.lock(Wait()); },
                         [&] { return fibers::run([&] { return ends.second.recv().status(); }); }};
  for (const Check& wait : waits) {
    const Check beside_another(
        [&] { return pool.spawn(Action([] {})).ok() ? wait() : absl::OkStatus(); });
    EXPECT_CODE(pool.async(beside_another).wait(), kResourceExhausted);
  }
  EXPECT_CODE(pool.async(Check([&] { return ends.second.status(); })).wait(), kUnavailable);
}

TEST_P(PoolTest, ACancelledTaskIsNoReasonToRefuseAWait) {
  Pool pool = make(1, 0);
  auto ends = make_queue<int>();
  std::atomic<bool> started = false;
  std::atomic<bool> cancelled = false;
  const Future<void> waiting = pool.async(Check([&] {
    started = true;
    spin_until(cancelled);
    return ends.second.recv(400ms).status();
  }));
  spin_until(started);
  std::stop_source stop;
  ASSERT_OK(pool.spawn(Action([] {}), stop.get_token()));
  cancelled = stop.request_stop();
  EXPECT_CODE(waiting.wait(), kDeadlineExceeded);
}

TEST_P(PoolTest, ATaskThatRespawnsItselfLetsTheJobsOfABlockedOneRun) {
  std::atomic<bool> done = false;
  std::function<void()> again;
  Pool pool = make(1);
  again = [&] {
    if (!done) pool.spawn(Action(again)).IgnoreError();
  };
  auto ends = make_queue<int>();
  EXPECT_OK(pool.async(Check([&] {
                  absl::Status status = pool.spawn(Action(again));
                  status.Update(pool.spawn(Action([&] { EXPECT_OK(ends.first.send(1)); })));
                  status.Update(ends.second.recv().status());
                  done = true;
                  return status;
                }))
                .wait());
  EXPECT_OK(pool.close());
}

}  // namespace
}  // namespace parley::test

// Submitting, closing, futures, exceptions and cancellation.

#include <array>
#include <chrono>
#include <memory>
#include <numeric>
#include <stop_token>

#include "parley/channels/select.h"
#include "parley/queues/spsc_queue.h"
#include "tests/pool/fixture.h"
#include "tests/support/heap.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;
using Strings = std::vector<std::string>;

std::string name_of(const testing::TestParamInfo<PoolStrategy>& strategy) {
  return Strings{"Public", "Private", "Fifo"}[strategy.index];
}

INSTANTIATE_TEST_SUITE_P(, PoolTest,
                         testing::Values(PoolStrategy::kPublicDeques, PoolStrategy::kPrivateDeques,
                                         PoolStrategy::kFifo),
                         name_of);

int increment(int n) { return n + 1; }

Number throwing(const char* what) {
  return [what]() -> int { throw std::runtime_error(what); };
}

int future_fibonacci(Pool& pool, int n) {
  if (n < 2) return n;
  const Future<int> a = pool.async(Number([&pool, n] { return future_fibonacci(pool, n - 1); }));
  const Future<int> b = pool.async(Number([&pool, n] { return future_fibonacci(pool, n - 2); }));
  const int first = a.get().value();
  return first + b.get().value();
}

// Its frames are large and few, because ThreadSanitizer's memory is quadratic in the depth.
int descend(Pool& pool, int depth) {
  if (depth == 0) return 0;
  std::array<int, 20'000> frame = {};
  const Number deeper([&] { return frame.back() = descend(pool, depth - 1); });
  return pool.async(deeper).get().value() + 1;
}

TEST(MakePool, RefusesBadOptionsAndReportsALackOfThreads) {
  EXPECT_TRUE(says(make_pool({.workers = -1}).status(), "workers is -1"));
  EXPECT_CODE(make_pool({.workers = 1 << 30}), kInvalidArgument);
  EXPECT_CODE(make_pool({.max_spare_threads = -1}), kInvalidArgument);
  EXPECT_CODE(make_pool({.max_spare_threads = 1 << 30}), kInvalidArgument);
  EXPECT_GE(make_pool().value().workers(), 1);
  const NoThreads no_threads;
  EXPECT_CODE(make_pool(), kResourceExhausted);
}

TEST(MakePool, ALostExceptionIsPrintedByDefault) {
  testing::internal::CaptureStderr();
  static_cast<void>(make_pool().value().async(throwing("unheard")));
  EXPECT_TRUE(contains(testing::internal::GetCapturedStderr(), "nobody received: unheard"));
}

TEST(PoolDeathTest, DestructionByItsOwnTaskIsExplained) {
  const auto misuse = [] {
    auto pool = std::make_unique<Pool>(make_pool().value());
    pool->run(Action([&] { pool.reset(); })).IgnoreError();
  };
  EXPECT_DEATH(misuse(), "destroyed by one of its own tasks");
}

TEST_P(PoolTest, RunGivesAValueAnErrorOrAnException) {
  Pool pool = make(2);
  EXPECT_EQ(**pool.run([] { return std::make_unique<int>(7); }), 7);
  EXPECT_CODE(pool.run(Check([] { return absl::NotFoundError("no"); })), kNotFound);
  EXPECT_EQ(thrown_by([&] { pool.run(throwing("up")).IgnoreError(); }), "up");
}

TEST_P(PoolTest, RunGivesUpOnlyBeforeItsFunctionStarts) {
  Pool pool = make(1);
  Plug plug(pool);
  EXPECT_CODE(pool.run(Action([] { ADD_FAILURE(); }), 1ms), kDeadlineExceeded);
  plug.release();
  std::stop_source stop;
  EXPECT_OK(pool.run(Action([&] { stop.request_stop(); }), stop.get_token()));
  EXPECT_CODE(pool.run(Action([] { ADD_FAILURE(); }), stop.get_token()), kAborted);
}

TEST_P(PoolTest, CloseFinishesTasksThatTasksSpawn) {
  Pool pool = make(3);
  std::atomic<int> leaves = 0;
  std::function<void(int)> grow = [&](int depth) {
    if (depth == 0) return void(++leaves);
    for (int i = 0; i < 2; ++i) EXPECT_OK(pool.spawn(Action([&, depth] { grow(depth - 1); })));
  };
  grow(11);
  EXPECT_OK(pool.close());
  EXPECT_EQ(leaves, 2048);
  EXPECT_OK(pool.close());
}

TEST_P(PoolTest, ATaskThatRacesWithCloseRunsOrIsRefused) {
  for (int round = 0; round < 30; ++round) {
    Pool pool = make(2);
    std::atomic<int> balance = 0;
    std::atomic<bool> begun = false;
    const auto submit = [&] {
      while (pool.spawn(Action([&] { --balance; })).ok()) {
        ++balance;
        begun = true;
        std::this_thread::yield();
      }
    };
    {
      const std::jthread threads[] = {std::jthread(submit), std::jthread(submit)};
      spin_until(begun);
      EXPECT_OK(pool.close());
    }
    EXPECT_EQ(balance, 0);
  }
}

TEST_P(PoolTest, MisuseIsAnError) {
  Pool pool = make(1);
  EXPECT_CODE(pool.async(Check([&] { return pool.close(); })).wait(), kFailedPrecondition);
  EXPECT_CODE(Future<int>().get(), kFailedPrecondition);
  EXPECT_CODE(pool.map(Future<int>(), increment).get(), kFailedPrecondition);
  {
    const Plug plug(pool);
    EXPECT_CODE(pool.close(1ms), kDeadlineExceeded);
  }
  Pool closed = std::move(pool);
  const Action never([] { ADD_FAILURE(); });
  for (Pool* ended : {&pool, &closed}) {  // NOLINT(*-use-after-move)
    EXPECT_CODE(ended->spawn(never), kFailedPrecondition);
    EXPECT_CODE(ended->async(never).wait(), kFailedPrecondition);
    EXPECT_CODE(ended->iter(make_ready_future(), never), kFailedPrecondition);
    EXPECT_CODE(ended->run(never), kFailedPrecondition);
    EXPECT_CODE(ended->fork_join(never, never), kFailedPrecondition);
  }
  closed = make(2);
  EXPECT_EQ(fibonacci(closed, 10), 55);
}

TEST_P(PoolTest, OneWorkerRunsTasksInTheStrategysOrder) {
  Pool pool = make(1);
  std::string order;
  ASSERT_OK(pool.spawn(Action([&] {
    for (const char name : {'a', 'b', 'c'})
      EXPECT_OK(pool.spawn(Action([&, name] { order += name; })));
  })));
  ASSERT_OK(pool.close());
  EXPECT_EQ(order, GetParam() == PoolStrategy::kFifo ? "abc" : "cba");
}

TEST_P(PoolTest, ATaskThatKeepsRespawningLetsOthersIn) {
  Pool pool = make(1);
  std::atomic<bool> done = false;
  std::function<void()> again = [&] {
    if (!done) pool.spawn(Action(again)).IgnoreError();
  };
  again();
  ASSERT_OK(pool.spawn(Action([&] { done = true; })));
  EXPECT_OK(pool.close());
}

TEST_P(PoolTest, RecursiveSpawnAndWaitNeedsOneThreadAndLittleMemory) {
  Pool pool = make(1, 0);
  const std::int64_t before = live_bytes();
  EXPECT_EQ(*pool.async(Number([&] {
                   const int result = future_fibonacci(pool, 19);
                   EXPECT_LT(live_bytes() - before, 1 << 20);
                   return result;
                 }))
                 .get(),
            4181);
}

TEST_P(PoolTest, RecursiveSpawnAndWaitOnSeveralWorkers) {
  Pool pool = make(4);
  EXPECT_EQ(future_fibonacci(pool, 18), 2584);
}

TEST_P(PoolTest, ForkJoinAllocatesNothingAndStartsNoThread) {
  Pool pool = make(3);
  const std::int64_t before = allocations();
  EXPECT_OK(pool.async(Action([&] {
                  const std::int64_t inside = allocations();
                  EXPECT_EQ(fibonacci(pool, 23), 28657);
                  // The threads' first use of the pool's queue, and the main thread's wait.
                  EXPECT_LT(allocations() - inside, 16);
                }))
                .wait());
  EXPECT_LT(allocations() - before, 32);
  Pool alone = make(1);
  EXPECT_OK(alone.run(Action([&] {
    const FailAllocation no_memory;
    EXPECT_EQ(fibonacci(alone, 15), 610);
    EXPECT_FALSE(no_memory.happened());
  })));
}

TEST_P(PoolTest, ForkJoinRethrowsOneExceptionAndReportsTheOther) {
  Pool pool = make(1);
  const auto fork = [&](const Action& left, const Action& right) {
    return thrown_by([&] { pool.fork_join(left, right).IgnoreError(); });
  };
  EXPECT_EQ(fork([] {}, [] { throw std::runtime_error("right"); }), "right");
  auto [resolver, begun] = make_promise<void>();
  EXPECT_EQ(fork(
                [&, promise = begun] {
                  EXPECT_OK(promise.wait());
                  throw std::runtime_error("left");
                },
                [own = std::move(resolver)]() mutable {
                  EXPECT_OK(own.resolve());
                  throw std::runtime_error("right");
                }),
            "left");
  EXPECT_EQ(take_lost(), Strings{"right"});
  EXPECT_EQ(fibonacci(pool, 10), 55);
}

TEST_P(PoolTest, FuturesCompose) {
  Pool pool = make(2);
  std::vector<Future<int>> futures;
  futures.reserve(100);
  for (int i = 0; i < 100; ++i) {
    futures.push_back(pool.map(
        i % 2 == 0 ? make_ready_future(i) : pool.async(Number([i] { return i; })), increment));
  }
  std::vector<int> expected(100);
  std::iota(expected.begin(), expected.end(), 1);
  EXPECT_EQ(*when_all(futures).get(), expected);
  int seen = 0;
  EXPECT_OK(pool.iter(futures[4], [&](int n) { seen = n; }));
  EXPECT_OK(pool.close());
  EXPECT_EQ(seen, 5);
  EXPECT_TRUE(when_all(std::vector<Future<int>>()).get()->empty());
  EXPECT_CODE(when_any(std::vector<Future<int>>()).get(), kInvalidArgument);
}

TEST_P(PoolTest, AnyAndSelectNeedNoWorkerAndKeepNothing) {
  Pool pool = make(1);
  Plug plug(pool);
  const Future<int> slow = pool.async(Number([] { return 1; }));
  Pool other = make(1);
  const std::int64_t before = live_bytes();
  for (int i = 0; i < 3000; ++i)
    ASSERT_EQ(*when_any(std::vector{slow, make_ready_future(2)}).get(), 1U);
  EXPECT_LT(live_bytes() - before, 64 << 10);
  EXPECT_CODE(slow.get(1ms), kDeadlineExceeded);

  int got = 0;
  const auto note = [&](const absl::StatusOr<int>& n) { got = n.value(); };
  const auto race = [&](const Future<int>& rival) {
    return select(on_ready(slow, note), on_ready(rival, note)).value();
  };
  EXPECT_EQ(race(other.async(Number([] { return 2; }))), 1U);
  EXPECT_EQ(got, 2);
  const Future<int> failing = other.async(throwing("selected"));
  EXPECT_EQ(thrown_by([&] { race(failing); }), "selected");
}

TEST_P(PoolTest, TakeMovesTheValueOfAnUnsharedFuture) {
  Pool pool = make(1);
  auto future = pool.async([] { return std::make_unique<int>(3); });
  auto copy = future;
  EXPECT_TRUE(says(future.take().status(), "has copies"));
  copy = {};
  EXPECT_EQ(**future.take(), 3);
  EXPECT_CODE(future.take(), kFailedPrecondition);
}

TEST_P(PoolTest, AWaiterRunsALongChainOfDependenciesItself) {
  Pool pool = make(1, 0);
  const Number chain([&] {
    Future<int> last = pool.async(Number([] { return 0; }));
    for (int i = 0; i < 20'000; ++i) last = pool.map(last, increment);
    return when_all(std::vector{last, last}).get().value()[1];
  });
  EXPECT_EQ(*pool.async(chain).get(), 20'000);
}

TEST_P(PoolTest, NestedWaitsMoveOnBeforeTheStackIsFull) {
  Pool pool = make(1);
  EXPECT_EQ(*pool.run(Number([&] { return descend(pool, 200); })), 200);
}

TEST_P(PoolTest, CloseWaitsForAContinuationOfAnotherPool) {
  Pool first = make(1);
  Pool second = make(1);
  Plug plug(first);
  const Future<int> result = second.map(first.async(Number([] { return 1; })), increment);
  EXPECT_CODE(second.close(1ms), kDeadlineExceeded);
  plug.release();
  second = make(1);
  EXPECT_TRUE(result.ready());
  EXPECT_EQ(*result.get(), 2);
}

TEST_P(PoolTest, FailuresFlowToWaitersAndEachLostExceptionIsReportedOnce) {
  Pool pool = make(2);
  Future<int> unheard = pool.async(throwing("unheard"));
  {
    const Future<int> heard = pool.async(throwing("heard"));
    const auto all = when_all(
        std::vector{pool.map(heard, increment), heard, pool.map(unheard, increment), unheard});
    EXPECT_EQ(thrown_by([&] { all.wait().IgnoreError(); }), "heard");
    const Future<int> error = make_ready_future(absl::StatusOr<int>(absl::NotFoundError("gone")));
    EXPECT_EQ(pool.map(error, increment).wait(), absl::NotFoundError("gone"));
    EXPECT_OK(pool.spawn(Action([] { throw std::runtime_error("spawned"); })));
    pool = make(1);
  }
  EXPECT_EQ(take_lost(), Strings{"spawned"});
  unheard = {};
  EXPECT_EQ(take_lost(), Strings{"unheard"});
}

TEST_P(PoolTest, ACancelledTasksChannelsCancelAtOnce) {
  Pool pool = make(1);
  const Plug plug(pool);
  const Future<void> pending = pool.async(Action([] {}));
  for (const bool continuation : {false, true}) {
    std::stop_source stop;
    auto [tx, rx] = make_queue<int>();
    Action task([own = std::move(tx)] { ADD_FAILURE(); });
    const Future<void> future = continuation ? pool.map(pending, std::move(task), stop.get_token())
                                             : pool.async(std::move(task), stop.get_token());
    EXPECT_CODE(rx.try_recv(), kUnavailable);
    stop.request_stop();
    EXPECT_CODE(rx.try_recv(), kCancelled);
    EXPECT_CODE(future.wait(), kAborted);
    EXPECT_CODE(pool.async(Action([] { ADD_FAILURE(); }), stop.get_token()).wait(), kAborted);
  }
}

TEST_P(PoolTest, ATaskThatRacesWithAStopRunsOrIsCancelled) {
  Pool pool = make(2);
  for (int round = 0; round < 100; ++round) {
    std::stop_source stop;
    std::atomic<int> balance = 0;
    const Action count([&] { ++balance; });
    std::vector<Future<void>> futures;
    for (int i = 0; i < 10; ++i) {
      futures.push_back(pool.async(count, stop.get_token()));
      futures.push_back(pool.map(futures.back(), count, stop.get_token()));
    }
    stop.request_stop();
    for (const Future<void>& future : futures) balance -= absl::IsAborted(future.wait()) ? 0 : 1;
    ASSERT_EQ(balance, 0);
  }
}

TEST_P(PoolTest, AFailedAllocationLosesNoTaskAndLeaksNoCapture) {
  const auto capture = std::make_shared<int>();
  for (int successes = 0;; ++successes) {
    Pool pool = make(1);
    const std::stop_source stop;
    Future<void> last;
    bool failed = false;
    {
      const Plug plug(pool);
      const FailAllocation failure(successes);
      try {
        last = pool.map(pool.async(Action([capture] {}), stop.get_token()), Action([capture] {}));
      } catch (const std::bad_alloc&) {
        last = make_ready_future();
      }
      failed = failure.happened();
    }
    EXPECT_OK(pool.close());
    EXPECT_TRUE(last.wait().ok() || absl::IsResourceExhausted(last.wait()));
    EXPECT_EQ(capture.use_count(), 1);
    if (!failed) break;
  }
}

}  // namespace
}  // namespace parley::test

// Futures, their failures and their cancellation.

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

// Its frames are large and few, because ThreadSanitizer's memory is quadratic in the depth.
int descend(Pool& pool, int depth) {
  if (depth == 0) return 0;
  std::array<int, 20'000> frame = {};
  const Number deeper([&] { return frame.back() = descend(pool, depth - 1); });
  return pool.async(deeper).get().value() + 1;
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

TEST_P(PoolTest, NoTaskStartsOnceItsTokenIsStopped) {
  Pool pool = make(1);
  const std::stop_source stop;
  std::atomic<int> ran = 0;
  Plug plug(pool);
  for (int i = 0; i < 10; ++i) ASSERT_OK(pool.spawn(Action([&] { ++ran; }), stop.get_token()));
  // The newest callback is called first, so the worker gets to the tasks before theirs are.
  const std::stop_callback let_go(stop.get_token(), [&] {
    plug.release();
    EXPECT_OK(pool.async(Action([] {})).wait());
  });
  stop.request_stop();
  EXPECT_EQ(ran, 0);
}

}  // namespace
}  // namespace parley::test

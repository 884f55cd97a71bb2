// Futures, their failures and their cancellation.

#include <array>
#include <chrono>
#include <memory>
#include <numeric>
#include <stop_token>

#include "parley/channels/select.h"
#ifdef __linux__
#include "parley/fibers/fibers.h"
#endif
#include "parley/pool/task_graph.h"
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
    task = [] {};  // In libc++, a std::function that is moved from may keep a copy.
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
    std::stop_source stop;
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

// The heap that each of `count` things takes, with the word that malloc puts before a block.
class BytesEach {
 public:
  std::int64_t of(std::int64_t count) const {
    return (live_bytes() - bytes_ + 8 * (live_blocks() - blocks_)) / count;
  }

 private:
  std::int64_t bytes_ = live_bytes();
  std::int64_t blocks_ = live_blocks();
};

TEST_P(PoolTest, APendingContinuationIsSmall) {
  constexpr int kCount = 10'000;
  Pool pool = make(1);
  for (const bool chain : {true, false}) {
    const Plug plug(pool);
    Future<int> last = pool.async(Number([] { return 0; }));
    const BytesEach bytes;
    for (int i = 0; i < kCount; ++i) {
      Future<int> next = pool.map(last, &increment);
      if (chain) last = std::move(next);
    }
    EXPECT_LT(bytes.of(kCount), 210);
  }
}

TEST_P(PoolTest, AGraphsNodeIsSmall) {
  constexpr std::size_t kCount = 8'193;  // Every vector has just doubled.
  Pool pool = make(1);
  for (const std::size_t edges : {1U, 2U}) {
    const Plug plug(pool);
    std::vector<TaskGraph::Node> nodes(kCount);
    const BytesEach bytes;
    TaskGraph graph;
    for (std::size_t i = 0; i < kCount; ++i) {
      nodes[i] = graph.add([] {}, "a name");
      for (std::size_t back = 1; back <= std::min(edges, i); ++back) {
        ASSERT_OK(graph.precede(nodes[i - back], nodes[i]));
      }
    }
    EXPECT_LT(bytes.of(kCount), 220);
    const Future<void> all = graph.start(pool);
    EXPECT_LT(bytes.of(kCount), 250);
  }
}

TEST_P(PoolTest, CancelledContinuationsLeaveTheOthersAndNothingElse) {
  Pool pool = make(1);
  Plug plug(pool);
  const Future<int> input = pool.async(Number([] { return 0; }));
  std::vector<Future<int>> kept;
  const BytesEach bytes;
  for (int round = 0; round < 10; ++round) {
    std::stop_source stop;
    for (int i = 0; i < 1'000; ++i) {
      static_cast<void>(pool.map(input, &increment, stop.get_token()));
      if (i == 500) kept.push_back(pool.map(input, &increment));
    }
    stop.request_stop();
  }
  EXPECT_LT(bytes.of(10'000), 30);
  plug.release();
  EXPECT_EQ(when_all(kept).get().value(), std::vector(10, 1));
}

#ifdef __linux__
TEST_P(PoolTest, NoChainOfFuturesNeedsAStack) {
  struct Cell {
    Future<std::shared_ptr<Cell>> next;
  };
  constexpr int kLength = 20'000;
  Pool pool = make(1);
  const auto on_a_small_stack = [&] {
    for (const bool cancel : {false, true}) {
      std::stop_source stop;
      Plug plug(pool);
      Future<void> last =
          pool.async(Check([] { return absl::NotFoundError(""); }), stop.get_token());
      for (int i = 0; i < kLength; ++i) last = when_all({last});
      cancel ? void(stop.request_stop()) : plug.release();
      EXPECT_EQ(absl::IsAborted(last.wait()), cancel);
    }
    Cell list;
    for (int i = 0; i < kLength; ++i) list = {make_ready_future(std::make_shared<Cell>(list))};
  };
  EXPECT_OK(fibers::run([&](fibers::Scope& scope) { EXPECT_OK(scope.fork(on_a_small_stack)); }));
}

// Calls `wait` in one fiber, and then `end` in another.
void end_while_waiting(const std::function<void()>& wait, const std::function<void()>& end) {
  EXPECT_OK(fibers::run([&](fibers::Scope& scope) {
    EXPECT_OK(scope.fork(wait));
    EXPECT_OK(fibers::yield());
    end();
  }));
}

TEST_P(PoolTest, AWaitOutlivesItsFuture) {
  Pool pool = make(1);
  std::unique_ptr<Future<int>> future;
  {
    Plug plug(pool);
    future = std::make_unique<Future<int>>(pool.async(Number([] { return 7; })));
    end_while_waiting([&] { EXPECT_EQ(future->get().value(), 7); },
                      [&] {
                        future.reset();
                        plug.release();
                      });
  }
  const Number waits([&] {
    future = std::make_unique<Future<int>>(pool.async(Number([&] { return future.reset(), 8; })));
    return future->get().value();
  });
  EXPECT_EQ(pool.async(waits).get().value(), 8);
}

TEST(PoolDeathTest, EndingAHandleUnderATakeOrACloseIsExplained) {
  const auto misuse = [](bool closes) {
    auto pool = std::make_unique<Pool>(make_pool({.workers = 1}).value());
    Plug plug(*pool);
    Future<int> future = pool->async(Number([] { return 0; }));
    end_while_waiting([&] { closes ? pool->close().IgnoreError() : future.take().IgnoreError(); },
                      [&] { closes ? pool.reset() : void(future = {}); });
  };
  EXPECT_DEATH(misuse(false), "while a call waited in it");
  EXPECT_DEATH(misuse(true), "while a call waited in it");
}
#endif

TEST_P(PoolTest, NoTaskStartsOnceItsTokenIsStopped) {
  Pool pool = make(1);
  std::stop_source stop;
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

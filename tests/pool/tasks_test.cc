// Submitting, closing and fork-join.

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

std::string name_of(const testing::TestParamInfo<PoolStrategy>& strategy) {
  return Strings{"Public", "Private", "Fifo"}[strategy.index];
}

INSTANTIATE_TEST_SUITE_P(, PoolTest,
                         testing::Values(PoolStrategy::kPublicDeques, PoolStrategy::kPrivateDeques,
                                         PoolStrategy::kFifo),
                         name_of);

int future_fibonacci(Pool& pool, int n) {
  if (n < 2) return n;
  const Future<int> a = pool.async(Number([&pool, n] { return future_fibonacci(pool, n - 1); }));
  const Future<int> b = pool.async(Number([&pool, n] { return future_fibonacci(pool, n - 2); }));
  const int first = a.get().value();
  return first + b.get().value();
}

#ifdef __GLIBC__
TEST(MakePool, RefusesBadOptionsAndReportsALackOfThreads) {
  EXPECT_TRUE(says(make_pool({.workers = -1}).status(), "workers is -1"));
  EXPECT_CODE(make_pool({.workers = 1 << 30}), kInvalidArgument);
  EXPECT_CODE(make_pool({.max_spare_threads = -1}), kInvalidArgument);
  EXPECT_CODE(make_pool({.max_spare_threads = 1 << 30}), kInvalidArgument);
  EXPECT_GE(make_pool().value().workers(), 1);
  const NoThreads no_threads;
  EXPECT_CODE(make_pool(), kResourceExhausted);
}
#endif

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

}  // namespace
}  // namespace parley::test

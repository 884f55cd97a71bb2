// Task groups.

#include <atomic>
#include <chrono>
#include <optional>
#include <random>
#include <stop_token>

#include "parley/fibers/fibers.h"
#include "parley/pool/task_group.h"
#include "tests/pool/fixture.h"
#include "tests/support/heap.h"
#include "tests/support/thread_count.h"
#include "tests/support/tracked.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;
template <typename T = void>
using Co = parley::Task<T>;

absl::Status until_stopped(const std::stop_token& stop) { return Semaphore(0).acquire(stop); }
Co<absl::Status> asleep() { co_return co_await async_sleep(1h); }

TEST_P(PoolTest, AGroupWaitsForItsTasksAndTheirsAndMayBeUsedAgain) {
  Pool pool = make(2);
  std::atomic<int> done = 0;
  {
    const Action child = [&] { ++done; };
    TaskGroup group(pool);
    const auto coroutine = [&]() -> Co<> {
      (co_await async_sleep(100us)).IgnoreError();
      group.spawn(child);
    };
    for (int round = 1; round <= 2; ++round) {
      EXPECT_TRUE(group.spawn(Action([&] { group.spawn(child); })));
      EXPECT_TRUE(group.spawn(coroutine));
      EXPECT_TRUE(group.spawn(coroutine()));
      EXPECT_OK(group.wait());
      EXPECT_EQ(done, 3 * round);
    }
    group.spawn(coroutine);
  }
  EXPECT_EQ(done, 7);
}

TEST_P(PoolTest, TheFirstFailureOfAGroupStopsTheRestAndIsItsResult) {
  Pool pool = make(2);
  std::atomic<int> alive = 0;
  Semaphore go(0);
  TaskGroup group(pool, {.limit = 3});
  group.spawn(until_stopped);
  group.spawn(asleep());
  group.spawn(
      Check([&] { return go.acquire().ok() ? absl::NotFoundError("it") : absl::Status(); }));
  group.spawn(Action([kept = Tracked(1, alive)] { ADD_FAILURE(); }));
  go.release();
  EXPECT_EQ(group.wait(), absl::NotFoundError("it"));
  EXPECT_EQ(alive, 0);
  EXPECT_FALSE(group.spawn(Action([] { ADD_FAILURE(); })));
  EXPECT_CODE(group.wait(), kNotFound);
}

TEST_P(PoolTest, AGroupRethrowsItsFirstExceptionAndLosesNone) {
  Pool pool = make(2);
  {
    TaskGroup group(pool);
    Semaphore begun(0);
    group.spawn([&](const std::stop_token& stop) {
      begun.release();
      until_stopped(stop).IgnoreError();
      throw std::runtime_error("second");
    });
    EXPECT_OK(begun.acquire());
    group.spawn(Action([] { throw std::runtime_error("first"); }));
    EXPECT_EQ(thrown_by([&] { group.wait().IgnoreError(); }), "first");
  }
  EXPECT_EQ(take_lost(), Strings{"second"});
  TaskGroup(pool).spawn(Action([] { throw std::runtime_error("unseen"); }));
  EXPECT_EQ(take_lost(), Strings{"unseen"});
}

TEST_P(PoolTest, AGroupIsStoppedByWhateverEndsItsCaller) {
  Pool pool = make(1);
  const auto with_group = [&](const std::function<absl::Status(TaskGroup&)>& body) {
    TaskGroup group(pool);
    group.spawn(asleep());
    group.spawn(until_stopped);
    return body(group);
  };
  EXPECT_CODE(with_group([](TaskGroup& group) { return group.wait(1ms); }), kDeadlineExceeded);
  EXPECT_CODE(with_group([](TaskGroup& group) { return sync_wait(group.async_wait(1ms)); }),
              kDeadlineExceeded);
  EXPECT_CODE(with_group([](TaskGroup& group) { return sync_wait(group.async_wait(), 1ms); }),
              kDeadlineExceeded);
  EXPECT_OK(with_group([](TaskGroup& group) { return group.cancel(), group.wait(); }));
  EXPECT_CODE(with_group([](TaskGroup& group) {
                return group.cancel(absl::DataLossError("")), group.wait();
              }),
              kDataLoss);
  const auto fail = [](TaskGroup& /*group*/) -> absl::Status { throw std::runtime_error("out"); };
  EXPECT_EQ(thrown_by([&] { with_group(fail).IgnoreError(); }), "out");
  const auto in_fiber = [&] {
    const auto waits = [&] { return with_group([](TaskGroup& group) { return group.wait(); }); };
    const auto leaves = [&] { return with_group([](TaskGroup&) { return absl::OkStatus(); }); };
    EXPECT_CODE(fibers::scope(waits, 1ms), kDeadlineExceeded);
    EXPECT_OK(fibers::scope(leaves, 1ms));
  };
  EXPECT_OK(fibers::run(in_fiber));
}

TEST_P(PoolTest, AGroupKeepsItsLimitAndItsOrderWhateverItsTasksDo) {
  Pool pool = make(3);
  for (unsigned seed = 1; seed <= 20; ++seed) {
    std::minstd_rand dice(seed);
    const int limit = 1 + static_cast<int>(seed % 4);
    std::atomic<int> running = 0;
    std::atomic<int> ended = 0;
    const auto begin = [&](int id) {
      EXPECT_LE(++running, limit);
      EXPECT_GT(ended + limit, id);
    };
    const auto end = [&] { --running, ++ended; };
    const auto coroutine = [&](int id) -> Co<> {
      begin(id);
      co_await pool.schedule();
      end();
    };
    TaskGroup group(pool, {.limit = static_cast<std::size_t>(limit)});
    for (int id = 0; id < 100; ++id) {
      dice() % 2 == 0 ? group.spawn(coroutine(id))
                      : group.spawn(Action([&, id] { begin(id), end(); }));
    }
    EXPECT_OK(seed % 2 == 0 ? group.wait() : pool.run([&] { return group.wait(); }));
    EXPECT_EQ(ended, 100);
  }
}

int fibonacci_by_groups(Pool& pool, int n) {
  if (n < 2) return n;
  int a = 0;
  TaskGroup group(pool);
  group.spawn(Action([&] { a = fibonacci_by_groups(pool, n - 1); }));
  const int b = fibonacci_by_groups(pool, n - 2);
  return group.wait().ok() ? a + b : -1;
}

TEST_P(PoolTest, NestedGroupsNeedNoSpareThreadAndLeaveNothingQueued) {
  Pool pool = make(1, /*spares=*/0);
  const Number body = [&] {
    const std::int64_t before = live_bytes();
    const int result = fibonacci_by_groups(pool, 19);
    EXPECT_LT(live_bytes() - before, 400'000);
    return result;
  };
  EXPECT_EQ(pool.async(body).get().value(), 4181);
}

TEST_P(PoolTest, AGroupRefusesAWaitForItselfAndAClosedPool) {
  std::optional<Pool> pool = make(1);
  TaskGroup plain(*pool);
  plain.spawn(Check([&] { return plain.wait(); }));
  EXPECT_TRUE(says(plain.wait(), "its own group"));
  TaskGroup coroutine(*pool);
  coroutine.spawn(coroutine.async_wait());
  EXPECT_TRUE(says(coroutine.wait(), "its own group"));

  TaskGroup blocking(*pool);
  blocking.spawn([&]() -> Co<absl::Status> {
    const auto [inner] = co_await when_all(blocking.async_wait());
    co_return inner.ok() ? inner : blocking.wait();
  });
  EXPECT_TRUE(says(blocking.wait(), "its own group"));

  TaskGroup late(*pool);
  EXPECT_OK(pool->close());
  EXPECT_FALSE(late.spawn(asleep()));
  pool.reset();
  EXPECT_TRUE(says(late.wait(), "closed"));
}

TEST_P(PoolTest, AGroupReportsTheFailureThatEndedAChannelAndNotItsEcho) {
  Pool pool = make(2);
  auto ends = make_queue<int>();
  TaskGroup group(pool);
  Semaphore begun(0);
  group.spawn(
      Check([&] { return begun.acquire().ok() ? ends.second.recv().status() : absl::Status(); }));
  group.spawn([&](const std::stop_token& stop) {
    begun.release();
    ends.first.cancel();
    until_stopped(stop).IgnoreError();
    return absl::DataLossError("the cause");
  });
  EXPECT_CODE(group.wait(), kDataLoss);
}

TEST_P(PoolTest, ATaskThatIsStoppedTakesItsGroupWithIt) {
  Pool pool = make(1);
  const auto server = [&]() -> Co<absl::Status> {
    TaskGroup clients(pool);
    clients.spawn(asleep());
    co_return co_await asleep();
  };
  EXPECT_CODE(sync_wait(server(), 1ms), kDeadlineExceeded);
}

TEST_P(PoolTest, AWaitInAStalledPoolRunsItsOwnJobsAndNoOthers) {
  Pool pool = make(1, /*spares=*/0);
  bool unrelated_has_run = false;
  const Check body = [&] {
    const Future<void> unrelated = pool.async(Action([&] { unrelated_has_run = true; }));
    TaskGroup group(pool);
    group.spawn([&]() -> Co<absl::Status> {
      co_await pool.schedule();
      co_return co_await unrelated;
    });
    absl::Status status = group.wait();
    EXPECT_FALSE(unrelated_has_run);
    return status;
  };
  EXPECT_CODE(pool.async(body).wait(), kResourceExhausted);
  EXPECT_OK(pool.close());
  EXPECT_TRUE(unrelated_has_run);
}

}  // namespace
}  // namespace parley::test

// Coroutine Tasks: their results, where they run, and how they combine.

#include "parley/pool/task.h"

#include <atomic>
#include <chrono>
#include <memory>
#include <numeric>
#include <random>
#include <stop_token>
#include <thread>

#include "absl/cleanup/cleanup.h"
#include "tests/channels/task.h"
#include "tests/pool/fixture.h"
#include "tests/support/heap.h"
#include "tests/support/tracked.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;
template <typename T = void>
using Co = parley::Task<T>;

INSTANTIATE_TEST_SUITE_P(, PoolTest,
                         testing::Values(PoolStrategy::kPublicDeques, PoolStrategy::kPrivateDeques,
                                         PoolStrategy::kFifo));

template <typename T>
Co<T> just(T value) {
  co_return value;
}

Co<int> throws(const char* what) {
  throw std::runtime_error(what);
  co_return 0;
}

Co<int> fib(int n) {
  if (n < 2) co_return n;
  const auto [a, b] = co_await when_all(fib(n - 1), fib(n - 2));
  co_return a + b;
}

Co<int> on(Pool& pool, Co<int> task) {
  co_await pool.schedule();
  co_return co_await task;
}

Co<absl::Status> forever() { co_return co_await async_sleep(1h); }

TEST(Task, GivesItsValueStatusOrException) {
  EXPECT_EQ(sync_wait(just(3)).value(), 3);
  EXPECT_EQ(*sync_wait(just(std::make_unique<int>(4))).value(), 4);
  EXPECT_CODE(sync_wait(just(absl::NotFoundError(""))), kNotFound);
  EXPECT_CODE(sync_wait(just(absl::StatusOr<int>(absl::DataLossError("")))), kDataLoss);
  EXPECT_EQ(thrown_by([] { sync_wait(throws("up")).IgnoreError(); }), "up");
  EXPECT_CODE(sync_wait(Co<int>()), kFailedPrecondition);
}

TEST(Task, ThatIsNeverStartedOnlyDestroysItsParameters) {
  std::atomic<int> alive = 0;
  Co<Tracked> task = just(Tracked(1, alive));
  EXPECT_EQ(alive, 1);
  task = {};
  EXPECT_EQ(alive, 0);
}

Co<int> add_one(Co<int> inner) { co_return co_await inner + 1; }

Co<int> nested_races(int depth, int& innermost) {
  if (depth == 0) co_return innermost = static_cast<int>((co_await forever()).code());
  const auto raced = co_await when_any(nested_races(depth - 1, innermost));
  co_return std::get<0>(raced.second).value();
}

TEST(Task, NothingRecursesOnTheLengthOfALoopOrAChain) {
  constexpr int kMany = 100'000;
  const auto chain = [] {
    Co<int> task = just(0);
    for (int i = 0; i < kMany; ++i) task = add_one(std::move(task));
    return task;
  };
  const auto loop = []() -> Co<int> {
    int sum = 0;
    for (int i = 0; i < kMany; ++i) sum += co_await just(1);
    co_return sum;
  };
  Pool small = make_pool({.workers = 1, .stack_size = 512 << 10}).value();
  EXPECT_EQ(small.async(chain()).get().value(), kMany);
  EXPECT_EQ(small.async(loop).get().value(), kMany);
  EXPECT_OK(small.async([&] { static_cast<void>(chain()); }).wait());

  std::stop_source stop;
  int innermost = 0;
  const Future<int> deep = small.async(nested_races(kMany / 10, innermost), stop.get_token());
  EXPECT_OK(small.async([&] { stop.request_stop(); }).wait());
  EXPECT_EQ(deep.get().value(), static_cast<int>(absl::StatusCode::kAborted));
}

TEST_P(PoolTest, TasksForkAndJoin) {
  Pool pool = make(3);
  EXPECT_EQ(sync_wait(on(pool, fib(18))).value(), 2584);
  EXPECT_EQ(pool.async(fib(18)).get().value(), 2584);
}

TEST(Task, ForksOnOneThreadGoDepthFirst) {
  const auto most = [](auto self, int n, std::int64_t& peak) -> Co<> {
    peak = std::max(peak, live_bytes());
    if (n > 0) co_await when_all(self(self, n - 1, peak), self(self, n - 1, peak));
  };
  const std::int64_t before = live_bytes();
  std::int64_t peak = 0;
  EXPECT_OK(sync_wait(most(most, 13, peak)));
  EXPECT_LT(peak - before, 32'000);
}

TEST_P(PoolTest, ScheduleMovesATaskAndItsChildrenButNotItsCaller) {
  Pool first = make(1);
  Pool second = make(1);
  const auto where = [&]() -> Co<int> {
    const absl::Status slept = co_await async_sleep(100us);
    co_return !slept.ok() ? -1 : first.worker_index() ? 1 : second.worker_index() ? 2 : 0;
  };
  const auto tour = [&]() -> Co<std::vector<int>> {
    std::vector<int> seen;
    seen.push_back(co_await on(first, where()));
    seen.push_back(co_await where());
    co_await first.schedule();
    seen.push_back(co_await on(second, on(first, where())));
    seen.push_back(co_await on(second, where()));
    seen.push_back(first.worker_index() ? 1 : 0);
    co_await second.schedule();
    seen.push_back(co_await where());
    co_return seen;
  };
  EXPECT_EQ(sync_wait(tour()).value(), (std::vector{1, 0, 1, 2, 1, 2}));
}

TEST_P(PoolTest, ClosingWaitsForATaskThatIsSuspendedAndThenRefusesOthers) {
  Pool pool = make(1);
  auto [resolver, promise] = make_promise<int>();
  const Future<int> waiting =
      pool.async([&, &promise = promise]() -> Co<int> { co_return *co_await async_get(promise); });
  EXPECT_CODE(pool.close(10ms), kDeadlineExceeded);
  EXPECT_OK(resolver.resolve(7));
  EXPECT_OK(pool.close());
  EXPECT_EQ(waiting.get(0s).value(), 7);

  const auto late = [&]() -> Co<absl::Status> { co_return co_await pool.schedule(); };
  EXPECT_TRUE(says(sync_wait(late()), "closed"));
  EXPECT_CODE(pool.async(just(1)).wait(), kFailedPrecondition);
  const Pool other = std::move(pool);
  EXPECT_TRUE(says(sync_wait(late()), "moved from"));
}

TEST_P(PoolTest, AStopBeforeItStartsDestroysATaskAtOnce) {
  Pool pool = make(1);
  std::atomic<int> alive = 0;
  std::stop_source stop;
  Plug plug(pool);
  const Future<Tracked> future = pool.async(just(Tracked(1, alive)), stop.get_token());
  stop.request_stop();
  EXPECT_EQ(alive, 0);
  EXPECT_CODE(future.wait(0s), kAborted);
}

TEST_P(PoolTest, TheExceptionsThatNoTaskReceivesGoToThePool) {
  Pool pool = make(2);
  const auto three = []() -> Co<> {
    co_await when_all(just(1), throws("first"), throws("second"));
  };
  EXPECT_EQ(thrown_by([&] { pool.async(three).wait().IgnoreError(); }), "first");
  EXPECT_EQ(take_lost(), Strings{"second"});
  EXPECT_OK(pool.spawn([]() -> Co<> { co_await throws("alone"); }));
  EXPECT_OK(pool.close());
  EXPECT_EQ(take_lost(), Strings{"alone"});
}

TEST(Task, ItsHandlesEndWithItSoThatItsSiblingsLearnOfThat) {
  auto [tx, rx] = make_queue<int>();
  const auto quit = [](Sender<int> /*unused*/) -> Co<> { co_return; };
  const auto [received, ended] = sync_wait(when_all(async_recv(rx), quit(std::move(tx)))).value();
  EXPECT_CODE(received, kCancelled);
  EXPECT_OK(ended);
}

TEST(Task, TheFirstOfARaceToEndStopsTheRestAndNoResultIsLost) {
  const auto stubborn = []() -> Co<int> {
    const absl::Status stopped = co_await forever();
    co_return absl::IsAborted(stopped) ? 5 : -1;
  };
  const auto [winner, results] =
      sync_wait(when_any(forever(), stubborn(), just(6), throws("never begun"))).value();
  EXPECT_EQ(winner, 2U);
  EXPECT_CODE(std::get<0>(results), kAborted);
  EXPECT_EQ(std::get<1>(results).value(), 5);
  EXPECT_EQ(std::get<2>(results).value(), 6);
  EXPECT_CODE(std::get<3>(results), kAborted);

  EXPECT_EQ(thrown_by([] { sync_wait(when_any(forever(), throws("won"))).IgnoreError(); }), "won");
  EXPECT_CODE(sync_wait(when_any(std::vector<Co<int>>())), kInvalidArgument);
  EXPECT_OK(sync_wait(when_all(std::vector<Co<>>())));
}

// A random tree of calls, joins, races, moves and waits, whose value is known from its seed.
Co<int> tree(Pool* pools, unsigned seed, int depth);

int value_of_tree(unsigned seed, int depth) {
  std::minstd_rand dice(seed);
  dice.discard(2);
  const auto kind = dice() % 6;
  if (depth == 0) return static_cast<int>(dice() % 100);
  int sum = 0;
  for (auto i = kind == 0 ? 2 + dice() % 3 : kind == 1 ? 2 : 1; i > 0; --i) {
    sum += value_of_tree(static_cast<unsigned>(dice()), depth - 1);
  }
  return sum;
}

Co<int> never() { co_return absl::IsAborted(co_await forever()) ? 0 : -1; }

Co<int> tree(Pool* pools, unsigned seed, int depth) {
  std::minstd_rand dice(seed);
  dice.discard(2);
  const auto kind = dice() % 6;
  if (depth == 0) co_return static_cast<int>(dice() % 100);
  std::vector<Co<int>> parts;
  for (auto i = kind == 0 ? 2 + dice() % 3 : kind == 1 ? 2 : 1; i > 0; --i) {
    parts.push_back(tree(pools, static_cast<unsigned>(dice()), depth - 1));
  }
  if (kind == 0) {
    const std::vector<int> values = co_await when_all(std::move(parts));
    co_return std::accumulate(values.begin(), values.end(), 0);
  }
  if (kind == 1) {
    const auto [a, b] = co_await when_all(std::move(parts[0]), std::move(parts[1]));
    co_return a + b;
  }
  if (kind == 2) {
    parts.insert(parts.begin(), never());
    const auto raced = co_await when_any(std::move(parts));
    co_return raced->first == 1 ? raced->second[0].value() + raced->second[1].value() : -1;
  }
  if (kind == 3) co_await pools[seed % 2].schedule();
  if (kind == 4) {
    const Future<void> elsewhere = pools[seed % 2].async(Action([] {}));
    const absl::Status waited = co_await async_get(pools[0].executor(), elsewhere);
    if (!waited.ok()) co_return -1;
  }
  co_return co_await parts[0];
}

TEST_P(PoolTest, RandomTreesOfTasksAgreeWithSequentialCode) {
  Pool pools[2] = {make(2), make(1)};
  for (unsigned seed = 1; seed <= 150; ++seed) {
    ASSERT_EQ(sync_wait(tree(pools, seed, 8)).value(), value_of_tree(seed, 8)) << seed;
  }
}

TEST_P(PoolTest, OtherCoroutinesAwaitTasksAndMoveToAPool) {
  Pool pool = make(2);
  auto [tx, rx] = make_queue<int>();
  const auto stranger = [](Pool& to, Sender<int> out) -> test::Task {
    int sum = 0;
    for (int i = 0; i < 50'000; ++i) sum += co_await just(1);
    const auto [a, b] = co_await when_all(on(to, fib(10)), fib(9));
    co_await to.schedule();
    out.send(to.worker_index() ? sum + a + b : -1).IgnoreError();
  };
  const test::Task running = stranger(pool, std::move(tx));
  EXPECT_EQ(rx.recv().value(), 50'089);
  EXPECT_OK(pool.close());
  EXPECT_TRUE(running.done());
}

TEST_P(PoolTest, AnExecutorOutlivesItsPool) {
  std::optional<Pool> pool = make(1);
  const Pool::Executor executor = pool->executor();
  EXPECT_EQ(executor, pool->executor());
  std::thread::id ran_on;
  const Action note = [&] { ran_on = std::this_thread::get_id(); };
  executor.execute(note);
  pool.reset();
  EXPECT_NE(ran_on, std::thread::id());
  EXPECT_NE(ran_on, std::this_thread::get_id());
  executor.execute(note);
  EXPECT_EQ(ran_on, std::this_thread::get_id());
}

TEST_P(PoolTest, SyncWaitInAPoolWithNoOtherThreadRunsItsJobs) {
  Pool pool = make(1, /*spares=*/0);
  const Number inside = [&] { return sync_wait(on(pool, fib(10))).value(); };
  EXPECT_EQ(pool.async(inside).get().value(), 55);
}

TEST(Task, ALackOfMemoryAtAnyPointIsAnExceptionOrAnError) {
  Pool pool = make_pool({.workers = 1}).value();
  for (int successes = 0;; ++successes) {
    std::atomic<int> alive = 0;
    Future<Tracked> future;
    bool happened = false;
    thrown_by([&] {
      const FailAllocation failure(successes);
      const absl::Cleanup note = [&] { happened = failure.happened(); };
      future = pool.async(just(Tracked(1, alive)), std::stop_source().get_token());
    });
    EXPECT_TRUE(future.take().ok() || happened);
    future = {};
    EXPECT_EQ(alive, 0);
    if (!happened) break;
  }
}

TEST(TaskDeathTest, MisuseIsToldWhatItDid) {
  testing::FLAGS_gtest_death_test_style = "threadsafe";
  const auto twice = []() -> Co<> {
    Co<int> once = just(1);
    co_await once;
    co_await once;
  };
  EXPECT_DEATH(sync_wait(twice()).IgnoreError(), "has been awaited");
  const auto stranger = []() -> test::Task { (co_await forever()).IgnoreError(); };
  EXPECT_DEATH(stranger(), "destroyed while a Task that it awaits");
}

}  // namespace
}  // namespace parley::test

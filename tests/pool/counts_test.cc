// What an operation costs with many workers, in counts that do not depend on the number of cores.

#include <chrono>
#include <deque>
#include <latch>

#include "parley/base/internal/futex_lock.h"
#include "parley/pool/internal/roster.h"
#include "parley/pool/internal/scheduler.h"
#include "parley/sync/semaphore.h"
#include "tests/pool/fixture.h"
#include "tests/support/system_calls.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;
using internal::pooling::Kinds;
using internal::pooling::kTasks;
using internal::pooling::Roster;

constexpr int kMany = 256;

// Returns once so many more threads have gone to sleep.
void await_sleepers(const SystemCalls& before, int count) {
  while (system_calls().futex_waits - before.futex_waits < count) std::this_thread::sleep_for(1ms);
}

struct Counted final : Roster::Entry {
  explicit Counted(long& count) : visits(count) {}
  Kinds work() const noexcept override { return ++visits, kinds; }

  long& visits;
  Kinds kinds = 0;
};

TEST(Counts, LookingForWorkVisitsAFewWorkers) {
  long visits = 0;
  Roster roster(/*skip_fences=*/true);
  roster.reserve(kMany);
  std::deque<Counted> workers;
  for (int i = 0; i < kMany; ++i) roster.list(workers.emplace_back(visits));
  const auto has_work = [](const Roster::Entry& entry) { return entry.work() != 0; };
  EXPECT_FALSE(roster.sample(has_work));
  EXPECT_LE(visits, 9);

  // Those that have run dry are visited by one survey, which leaves a thief the one with work.
  workers[100].kinds = kTasks;
  EXPECT_EQ(roster.survey(kTasks, nullptr), kTasks);
  EXPECT_TRUE(roster.sample(has_work));
  workers[100].kinds = 0;
  EXPECT_EQ(roster.survey(kTasks, nullptr), 0U);
  EXPECT_LE(visits, 2 * kMany + 20);

  visits = 0;
  for (Counted& worker : workers) {
    worker.kinds = kTasks;
    roster.list(worker);
    EXPECT_EQ(roster.survey(kTasks, nullptr), kTasks);
    worker.kinds = 0;
    EXPECT_EQ(roster.survey(kTasks, nullptr), 0U);
  }
  EXPECT_EQ(visits, 3 * kMany);
}

TEST(Counts, AnUnlockWakesOneThread) {
  internal::FutexLock lock;
  std::latch counted(1);
  const SystemCalls before = system_calls();
  std::deque<std::jthread> threads;
  lock.lock();
  for (int i = 0; i < kMany; ++i) {
    threads.emplace_back([&] {
      const std::lock_guard guard(lock);
      while (!counted.try_wait()) std::this_thread::yield();
    });
  }
  await_sleepers(before, kMany);
  lock.unlock();
  EXPECT_LE(system_calls().threads_woken - before.threads_woken, 1);
  counted.count_down();
}

void expect_cheap_calls(Pool& pool) {
  constexpr int kCalls = 300;
  const SystemCalls before = system_calls();
  std::size_t workers_to_scan = 0;
  for (int i = 0; i < kCalls; ++i) {
    workers_to_scan += internal::pooling::PoolAccess::scheduler(pool)->roster().size();
    EXPECT_OK(pool.run(Action([] {})));
    EXPECT_OK(pool.async(Action([] {})).wait());
    EXPECT_OK(pool.fork_join([] {}, [] {}));
  }
  EXPECT_LE(workers_to_scan, std::size_t{4} * kCalls);
  EXPECT_LE(system_calls().threads_woken - before.threads_woken, 3 * 3 * kCalls);
  EXPECT_LE(system_calls().heavy_fences - before.heavy_fences, 3);
}

TEST(Counts, ACallWakesAFewOfManyWorkers) {
  const SystemCalls before = system_calls();
  Pool pool = make_pool({.workers = kMany}).value();
  await_sleepers(before, kMany);
  expect_cheap_calls(pool);

  // One heavy fence is paid for by thousands of pushes that had none.
  const long fences = system_calls().heavy_fences;
  EXPECT_EQ(pool.run([&] { return fibonacci(pool, 22); }).value(), 17'711);
  EXPECT_LE(system_calls().heavy_fences - fences, 28'657 / 1000);
}

TEST(Counts, ABurstOfSpareThreadsLeavesCallsCheap) {
  Pool pool = make_pool({.workers = 2}).value();
  Semaphore gate(0);
  std::latch begun(kMany);
  std::vector<Future<void>> tasks(kMany);
  for (Future<void>& task : tasks) {
    task = pool.async(Check([&] { return begun.count_down(), gate.acquire(); }));
  }
  begun.wait();
  const SystemCalls before = system_calls();
  gate.release(kMany);
  EXPECT_OK(when_all(tasks).wait());
  EXPECT_LE(system_calls().threads_woken - before.threads_woken, 8 * kMany);
  expect_cheap_calls(pool);
}

TEST(Counts, ForksDoNotKeepAskingASystemThatHasNoThread) {
  Pool pool = make_pool({.workers = 2}).value();
  Semaphore gate(0);
  std::latch begun(1);
  const Future<void> blocked =
      pool.async(Check([&] { return begun.count_down(), gate.acquire(); }));
  begun.wait();
  const NoThreads no_threads;
  const Check fork_until_unwanted([&] {
    auto& crew = internal::pooling::PoolAccess::scheduler(pool)->crew();
    while (!crew.wants(kTasks)) std::this_thread::yield();
    EXPECT_EQ(fibonacci(pool, 5), 5);
    EXPECT_FALSE(crew.wants(internal::pooling::kForks));
    return absl::OkStatus();
  });
  EXPECT_OK(pool.async(fork_until_unwanted).wait());
  gate.release();
  EXPECT_OK(blocked.wait());
}

TEST(CountsDeathTest, AHeavyFenceThatIsSlowIsGivenUp) {
  const auto fence_while_it_pays = [] {
    slow_down_heavy_fences();
    for (int i = 0; i < 8 && internal::has_heavy_fence(); ++i) internal::heavy_fence();
    Pool pool = make_pool({.workers = 2}).value();
    const long fences = system_calls().heavy_fences;
    const bool right = pool.run([&] { return fibonacci(pool, 24); }).value() == 46'368;
    _exit(right && !internal::needs_heavy_fence() && system_calls().heavy_fences == fences ? 0 : 1);
  };
  EXPECT_EXIT(fence_while_it_pays(), testing::ExitedWithCode(0), "");
}

}  // namespace
}  // namespace parley::test

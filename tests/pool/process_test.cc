// A pool under fork, exit and pthread_exit, and a destructor that is held up.

#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <cstdlib>

#include "parley/channels/select.h"
#include "parley/channels/shared_channel.h"
#include "parley/pool/loops.h"
#include "parley/pool/task_graph.h"
#include "parley/queues/spsc_queue.h"
#include "parley/sync/fork_thread.h"
#include "parley/sync/mutex.h"
#include "parley/sync/semaphore.h"
#include "tests/pool/fixture.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;

// Whether a forked child that runs `body` has no failure.
bool passes_in_child(const std::function<void()>& body) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(60);
    body();
    _exit(testing::Test::HasFailure() ? 1 : 0);
  }
  int how = -1;
  return waitpid(child, &how, 0) == child && how == 0;
}

void expect_refusals(Pool& pool, const Future<void>& pending) {
  const Action nothing([] {});
  const absl::Status refusal = pool.spawn(nothing);
  EXPECT_CODE(refusal, kFailedPrecondition);
  EXPECT_TRUE(says(refusal, "fork"));
  EXPECT_EQ(pool.async(nothing).wait(), refusal);
  EXPECT_EQ(pool.close(), refusal);
  EXPECT_EQ(pending.wait(), refusal);
  EXPECT_EQ(when_all({pending}).wait(), refusal);
  EXPECT_OK(select(on_ready(pending, [&](const absl::Status& got) { EXPECT_EQ(got, refusal); })));
  TaskGraph graph;
  graph.add(nothing);
  EXPECT_EQ(graph.start(pool).wait(), refusal);
}

TEST_P(PoolTest, AForkedChildIsRefusedByAnInheritedPoolAndCanDestroyIt) {
  std::optional<Pool> pool = make(2);
  Semaphore gate(0);
  const Future<int> done = pool->async(Number([] { return 7; }));
  ASSERT_OK(done.wait());
  const Future<void> pending = pool->async(Check([&] { return gate.acquire(); }));
  EXPECT_TRUE(passes_in_child([&] {
    expect_refusals(*pool, pending);
    EXPECT_CODE(pool->run(Action([] {})), kFailedPrecondition);
    EXPECT_CODE(parallel_for(*pool, 0, 9, [](int) {}), kFailedPrecondition);
    EXPECT_EQ(done.get().value(), 7);
    pool.reset();
  }));
  const Action fork_inside([&] {
    EXPECT_TRUE(passes_in_child([&] {
      expect_refusals(*pool, pending);
      EXPECT_EQ(fibonacci(*pool, 10), 55);
      EXPECT_CODE(Semaphore(0).acquire(1ms), kDeadlineExceeded);
    }));
  });
  EXPECT_OK(pool->async(fork_inside).wait());
  gate.release();
  EXPECT_OK(pending.wait());
}

void exit_with_7() { std::exit(7); }  // NOLINT(concurrency-mt-unsafe)

TEST(PoolDeathTest, ExitFromATaskGivesItsStatus) {
  const auto exit_inside = [](bool by_future) {
    static Pool pool = make_pool({.workers = 2}).value();
    static Semaphore never(0);
    static auto ends = make_queue<int>();
    const Action leave(exit_with_7);
    pool.spawn(Action([] { never.acquire().IgnoreError(); })).IgnoreError();
    pool.spawn(Action([] { ends.second.recv().IgnoreError(); })).IgnoreError();
    std::this_thread::sleep_for(50ms);
    (by_future ? pool.async(leave).wait() : pool.run(leave)).IgnoreError();
  };
  EXPECT_EXIT(exit_inside(true), testing::ExitedWithCode(7), "");
  EXPECT_EXIT(exit_inside(false), testing::ExitedWithCode(7), "");
}

TEST(PoolDeathTest, ExitFromAHookOrAThreadThatATaskJoinsGivesItsStatus) {
  const auto from_hook = [] {
    static Semaphore made(0);
    const auto hook = [](int) { made.acquire().IgnoreError(), exit_with_7(); };
    static const Pool pool = make_pool({.workers = 1, .on_thread_start = hook}).value();
    made.release();
    pause();
  };
  const auto from_thread = [] {
    static Pool pool = make_pool({.workers = 1}).value();
    pool.async(Check([] { return fork_thread(exit_with_7).join(); })).wait().IgnoreError();
  };
  EXPECT_EXIT(from_hook(), testing::ExitedWithCode(7), "");
  EXPECT_EXIT(from_thread(), testing::ExitedWithCode(7), "");
}

TEST(PoolDeathTest, ExitFromATaskLetsOtherPoolsFinish) {
  static std::atomic<int> done = 0;
  const auto slow = [] { std::this_thread::sleep_for(50ms), ++done; };
  const auto leave = [&] {
    std::atexit([] { _exit(done == 3 ? 7 : 1); });
    static Pool other = make_pool({.workers = 1}).value();
    for (int i = 0; i < 3; ++i) other.spawn(Action(slow)).IgnoreError();
    make_pool().value().async(Action(exit_with_7)).wait().IgnoreError();
  };
  EXPECT_EXIT(leave(), testing::ExitedWithCode(7), "");
}

TEST(PoolDeathTest, AForkedChildExitsPastStaticsThatItsParentWaitsIn) {
  const auto fork_and_exit = [] {
    static Pool pool = make_pool({.workers = 2}).value();
    static Semaphore never(0);
    static auto ends = make_mpsc<int>();
    pool.spawn(Action([] { never.acquire().IgnoreError(); })).IgnoreError();
    pool.spawn(Action([] { ends.second.recv().IgnoreError(); })).IgnoreError();
    std::this_thread::sleep_for(50ms);
    _exit(passes_in_child([] { std::exit(0); }) ? 7 : 1);  // NOLINT(concurrency-mt-unsafe)
  };
  EXPECT_EXIT(fork_and_exit(), testing::ExitedWithCode(7), "");
}

TEST_P(PoolTest, PthreadExitFailsItsTaskAndTheThreadIsReplaced) {
  std::atomic<int> starts = 0;
  std::atomic<int> exits = 0;
  Pool pool = make_pool({.workers = 1,
                         .strategy = GetParam(),
                         .max_spare_threads = 0,
                         .on_thread_start = [&](int) { ++starts; },
                         .on_thread_exit = [&](int) { ++exits; }})
                  .value();
  const Action end_thread([] { pthread_exit(nullptr); });
  EXPECT_CODE(pool.async(end_thread).wait(), kCancelled);

  Future<void> inner;
  const Check help([&] { return (inner = pool.async(end_thread)).wait(); });
  EXPECT_CODE(pool.async(help).wait(), kCancelled);
  EXPECT_TRUE(says(inner.wait(), "pthread_exit"));

  const Check loop([&] { return parallel_for(pool, 0, 100, [&](int) { end_thread(); }); });
  EXPECT_CODE(pool.async(loop).wait(), kCancelled);
  {
    const NoThreads no_threads;
    for (int i = 0; i < 2; ++i) EXPECT_CODE(pool.async(end_thread).wait(), kCancelled);
    EXPECT_OK(pool.async(Action([] {})).wait());
  }
  EXPECT_OK(pool.close());
  EXPECT_EQ(starts, 6);
  EXPECT_EQ(exits, 6);
}

TEST_P(PoolTest, PthreadExitInAStolenForkThrowsAtTheJoin) {
  Pool pool = make(2);
  Semaphore stolen(0);
  const Action end_thread([&] {
    stolen.release();
    pthread_exit(nullptr);
  });
  const Action await_thief([&] { EXPECT_OK(stolen.acquire()); });
  const std::string thrown =
      thrown_by([&] { pool.fork_join(await_thief, end_thread).IgnoreError(); });
  EXPECT_NE(thrown.find("pthread_exit"), std::string::npos) << thrown;
  EXPECT_EQ(pool.run([&] { return fibonacci(pool, 15); }).value(), 610);
}

TEST(PoolDeathTest, ADestructorThatIsHeldUpSaysWhy) {
  const auto hang = [] {
    // The end comes with the first report.
    static int ends[2];
    const int real = dup(STDERR_FILENO);
    if (pipe(ends) != 0 || dup2(ends[1], STDERR_FILENO) < 0) _exit(1);
    Semaphore gate(0);
    Mutex mutex;
    std::unique_lock held(mutex);
    std::jthread reader([&] {
      char text[500];
      const ssize_t size = read(ends[0], text, sizeof text);
      if (size <= 0 || write(real, text, static_cast<std::size_t>(size)) != size) _exit(1);
      _exit(0);
    });
    Pool pool = make_pool({.workers = 1}).value();
    for (int i = 0; i < 2; ++i)
      pool.spawn(Action([&] { gate.acquire().IgnoreError(); })).IgnoreError();
    pool.spawn(Action([&] { const std::lock_guard guard(mutex); })).IgnoreError();
  };
  EXPECT_EXIT(hang(), testing::ExitedWithCode(0),
              "held up by tasks that wait: 2 for a .*, 1 for a ");
}

}  // namespace
}  // namespace parley::test

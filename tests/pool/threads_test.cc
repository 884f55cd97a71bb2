// A pool's threads: when they start and retire, and what they are like.

#include <pthread.h>
#include <sched.h>
#include <sys/resource.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <deque>
#include <latch>
#include <numeric>
#include <random>
#include <set>

#include "parley/base/cpu.h"
#include "parley/base/internal/spinner.h"
#include "parley/channels/channel.h"
#include "parley/channels/shared_channel.h"
#include "parley/sync/mutex.h"
#include "parley/sync/semaphore.h"
#include "tests/pool/fixture.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;

INSTANTIATE_TEST_SUITE_P(, PoolTest,
                         testing::Values(PoolStrategy::kPublicDeques, PoolStrategy::kPrivateDeques,
                                         PoolStrategy::kFifo));

// Has so many tasks blocked at once, each of which first calls `each`.
void burst(Pool& pool, int count, const std::function<void()>& each = [] {}) {
  Semaphore gate(0);
  std::latch begun(count);
  std::vector<Future<void>> tasks(static_cast<std::size_t>(count));
  for (Future<void>& task : tasks) {
    task = pool.async(Check([&] { return each(), begun.count_down(), gate.acquire(); }));
  }
  begun.wait();
  gate.release(tasks.size());
  EXPECT_OK(when_all(tasks).wait());
}

TEST(Spares, ByDefaultAPauseRefusesNoSend) {
  constexpr int kTasks = 1200;
  Pool pool = make_pool({.workers = 2, .stack_size = 256 << 10}).value();
  auto ends = make_bounded_mpsc<int>(16).value();
  std::latch begun(kTasks);
  const Action send([&] {
    begun.count_down();
    EXPECT_OK(ends.first.send(1));
  });
  for (int i = 0; i < kTasks; ++i) ASSERT_OK(pool.spawn(send));
  begun.wait();
  for (int i = 0; i < kTasks; ++i) ASSERT_OK(ends.second.recv().status());
  EXPECT_OK(pool.close());
}

TEST_P(PoolTest, TasksThatWaitForEachOtherFinishInAnyOrder) {
  constexpr std::size_t kTasks = 300;
  std::deque<Semaphore> turns;
  for (std::size_t i = 0; i <= kTasks; ++i) turns.emplace_back(i == 0 ? 1 : 0);
  std::vector<std::size_t> order(kTasks);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::shuffle(order, std::mt19937(1));  // NOLINT(*-msc*)
  Pool pool = make(2);
  for (const std::size_t i : order) {
    ASSERT_OK(pool.spawn(Action([&, i] {
      EXPECT_OK(turns[i].acquire());
      turns[i + 1].release();
    })));
  }
  EXPECT_OK(turns.back().acquire());
}

TEST_P(PoolTest, TasksThatTalkForEverLetTheOneThatStopsThemBegin) {
  std::stop_source stop;
  Pool pool = make(1);
  const auto talk = [&](Endpoint<int, int> end, bool first) {
    ASSERT_OK(pool.spawn(Action([&stop, first, own = std::move(end)]() mutable {
      for (bool sends = first; sends ? own.send(0).ok() : own.recv().ok(); sends = !sends) {
        if (stop.stop_requested()) break;
      }
    })));
  };
  for (int i = 0; i < 4; ++i) {
    auto ends = make_channel<int>();
    talk(std::move(ends.first), true);
    talk(std::move(ends.second), false);
  }
  EXPECT_OK(pool.async(Action([&] { stop.request_stop(); })).wait());
}

TEST(Spares, TakeABlockedTasksChildBeforeTheNextParent) {
  constexpr int kParents = 2000;
  for (const auto strategy : {PoolStrategy::kPublicDeques, PoolStrategy::kPrivateDeques}) {
    Pool pool = make_pool({.workers = 1, .strategy = strategy, .max_spare_threads = 8}).value();
    const Check parent([&] { return pool.async(Action([] {})).wait(1h); });
    std::vector<Future<void>> parents(kParents);
    {
      const Plug plug(pool);
      for (Future<void>& future : parents) future = pool.async(parent);
    }
    EXPECT_OK(when_all(parents).wait());
  }
}

TEST(Spares, ASlowExitHookIsNoStall) {
  std::latch retiring(1);
  const auto linger = [&](int index) {
    if (index == 0 || retiring.try_wait()) return;
    retiring.count_down();
    std::this_thread::sleep_for(400ms);
  };
  Pool pool = make_pool({.workers = 1, .max_spare_threads = 1, .on_thread_exit = linger}).value();
  burst(pool, 2);
  retiring.wait();
  burst(pool, 2);
}

TEST_P(PoolTest, IdleSparesRetireAndOthersStartLater) {
  std::atomic<int> threads = 0;
  std::atomic<int> highest = 0;
  Pool pool = make_pool({.workers = 2,
                         .strategy = GetParam(),
                         .on_thread_start = [&](int) { ++threads; },
                         .on_thread_exit = [&](int) { --threads; }})
                  .value();
  burst(pool, 50);
  EXPECT_GE(threads, 50);
  while (threads > 2) std::this_thread::sleep_for(10ms);
  burst(pool, 5, [&] { highest = std::max(highest.load(), pool.worker_index().value_or(-1)); });
  EXPECT_LT(highest, 25);
  EXPECT_EQ(pool.run([&] { return fibonacci(pool, 15); }).value(), 610);
  EXPECT_OK(pool.close());
  EXPECT_EQ(threads, 0);
}

TEST(Spares, TheThreadLocalsOfOneThatRetiresMayWaitForThePoolAndItsNextSpare) {
  struct Flusher {
    ~Flusher() {
      std::this_thread::sleep_for(20ms);
      burst(*pool, 2);
      flushed->count_down();
    }
    Pool* pool = nullptr;
    std::latch* flushed = nullptr;
  };
  std::latch flushed(1);
  Pool pool = make_pool({.workers = 1, .max_spare_threads = 1}).value();
  burst(pool, 2, [&] {
    if (pool.worker_index() == 0) return;
    static thread_local Flusher flusher;
    flusher.pool = &pool;
    flusher.flushed = &flushed;
  });
  flushed.wait();
}

TEST(Threads, HaveANameAStackAnIndexAndHooks) {
  static thread_local int started_as = -1;
  constexpr std::size_t kStack = 24 << 20;  // More than the default, and than any cached stack.
  std::mutex mutex;
  std::multiset<int> indices;
  std::multiset<int> exits;
  Pool pool = make_pool({.workers = 2,
                         .thread_name = "a name that is too long",
                         .stack_size = kStack,
                         .on_thread_start = [](int index) { started_as = index; },
                         .on_thread_exit =
                             [&](int index) {
                               const std::lock_guard guard(mutex);
                               EXPECT_EQ(index, started_as);
                               exits.insert(index);
                             }})
                  .value();
  Pool other = make_pool({.workers = 1}).value();
  burst(pool, 4, [&] {
    const std::lock_guard guard(mutex);
    EXPECT_EQ(pool.worker_index(), started_as);
    EXPECT_EQ(other.worker_index(), std::nullopt);
    indices.insert(started_as);
    char name[16] = {};
    pthread_getname_np(pthread_self(), name, sizeof name);
    EXPECT_EQ(name, "a name that i-" + std::to_string(started_as));
    pthread_attr_t attributes;
    std::size_t size = 0;
    pthread_getattr_np(pthread_self(), &attributes);
    pthread_attr_getstacksize(&attributes, &size);
    pthread_attr_destroy(&attributes);
    EXPECT_TRUE(size >= kStack && size < 2 * kStack) << size;
  });
  EXPECT_EQ(pool.worker_index(), std::nullopt);
  EXPECT_OK(pool.close());
  EXPECT_EQ(std::set(indices.begin(), indices.end()).size(), 4U);
  EXPECT_FALSE(exits.contains(2));
  EXPECT_TRUE(std::ranges::includes(exits, indices));

  const auto guest = std::this_thread::get_id();
  for (bool seated = false; !seated;) {
    EXPECT_OK(other.run(Action([&] {
      seated = std::this_thread::get_id() == guest;
      EXPECT_EQ(other.worker_index(), seated ? 1 : 0);
    })));
  }
}

TEST(Threads, BadOptionsAndBadHooksAreReported) {
  EXPECT_CODE(make_pool({.stack_size = 100}).status(), kInvalidArgument);
  EXPECT_CODE(make_pool({.stack_size = std::size_t{1} << 31}).status(), kInvalidArgument);
  std::atomic<int> lost = 0;
  Pool* self = nullptr;
  Pool pool =
      make_pool({.workers = 1,
                 .on_lost_exception = [&](const std::exception_ptr&) { ++lost; },
                 .on_thread_start = [](int) { throw std::runtime_error("no"); },
                 .on_thread_exit = [&](int) { EXPECT_CODE(self->close(), kFailedPrecondition); }})
          .value();
  self = &pool;
  EXPECT_OK(pool.async(Action([] {})).wait());
  EXPECT_OK(pool.close());
  EXPECT_EQ(lost, 1);
}

void pin_this_thread() {
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(static_cast<unsigned>(sched_getcpu()), &one);
  ASSERT_EQ(sched_setaffinity(0, sizeof one, &one), 0);
}

std::tuple<int, int, int> cpus_priority_and_mask() {
  sigset_t mask;
  pthread_sigmask(SIG_SETMASK, nullptr, &mask);
  return {available_cpus(), getpriority(PRIO_PROCESS, 0), sigismember(&mask, SIGUSR2)};
}

TEST(Threads, AreLikeThePoolsMakerWhoeverBringsTheWork) {
  const auto makers = cpus_priority_and_mask();
  Pool pool = make_pool({.workers = 1}).value();
  Semaphore gate(0);
  const Future<void> pinned = pool.async(Check([&] { return pin_this_thread(), gate.acquire(); }));
  std::jthread([&] {
    pin_this_thread();
    setpriority(PRIO_PROCESS, 0, 19);
    sigset_t blocked;
    sigfillset(&blocked);
    pthread_sigmask(SIG_SETMASK, &blocked, nullptr);
    std::this_thread::sleep_for(20ms);
    burst(pool, 5, [&] { EXPECT_EQ(cpus_priority_and_mask(), makers); });
  }).join();
  gate.release();
  EXPECT_OK(pinned.wait());
}

TEST(Threads, TheDefaultSizeIsNotThatOfAPinnedCaller) {
  const int cpus = available_cpus();
  std::jthread([&] {
    pin_this_thread();
    EXPECT_EQ(make_pool().value().workers(), cpus);
  });
}

int depth(Pool& pool, int n) {
  if (n == 0) return 0;
  return 1 + pool.async(Number([&pool, n] { return depth(pool, n - 1); })).get().value();
}

TEST(Threads, HelpingFitsTheStackThatItIsOn) {
  for (const std::size_t pool_stack : {std::size_t{0}, std::size_t{256} << 10}) {
    Pool pool = make_pool({.workers = 1, .stack_size = pool_stack}).value();
    const auto call = [](void* erased) -> void* {
      Pool& called = *static_cast<Pool*>(erased);
      std::this_thread::sleep_for(20ms);  // The worker goes idle, so its place is free.
      EXPECT_EQ(called.run([&] { return depth(called, 2000); }).value(), 2000);
      return nullptr;
    };
    pthread_attr_t small;
    pthread_t thread{};
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 256 << 10);
    ASSERT_EQ(pthread_create(&thread, &small, call, &pool), 0);
    pthread_join(thread, nullptr);
    pthread_attr_destroy(&small);
  }
}

TEST(Spinning, CanBeSwitchedOff) {
  struct Looks final : internal::Readiness {
    bool ready() noexcept override { return ++count, false; }
    int count = 0;
  } looks;
  allow_spinning(false);
  EXPECT_FALSE(internal::Spinner().spin(looks, internal::kNever, {}));
  EXPECT_FALSE(internal::Patience().pause());
  EXPECT_EQ(looks.count, 0);
  Pool pool = make_pool({.workers = 2}).value();
  EXPECT_EQ(pool.async([&] { return fibonacci(pool, 18); }).get().value(), 2584);
  allow_spinning(true);
  EXPECT_FALSE(internal::Spinner().spin(looks, internal::kNever, {}));
  EXPECT_GT(looks.count, 0);
}

}  // namespace
}  // namespace parley::test

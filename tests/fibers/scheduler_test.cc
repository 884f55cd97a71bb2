// Order, stacks, clocks, deadlocks, wakers, locals and descriptors.

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <mutex>
#include <string>

#include "parley/channels/selector.h"
#include "parley/maps/sorted_list.h"
#include "parley/sync/barrier.h"
#include "parley/sync/condition_variable.h"
#include "parley/sync/lazy.h"
#include "parley/sync/mcs_lock.h"
#include "parley/sync/mutex.h"
#include "parley/sync/semaphore.h"
#include "parley/sync/spin_lock.h"
#include "tests/fibers/in_fibers.h"
#include "tests/support/tracked.h"

namespace parley::fibers {
namespace {

using namespace std::chrono_literals;
using test::says;

TEST(Order, TheChildRunsFirstThenItsParentThenTheRestInTurn) {
  std::string log;
  in_fibers([&](Scope& scope) {
    for (const char name : {'a', 'b'}) {
      start(scope, [&, name] {
        log += name;
        EXPECT_OK(yield());
        log += static_cast<char>(name - 'a' + 'A');
      });
      log += '.';
    }
  });
  EXPECT_EQ(log, "a.b.AB");
}

TEST(Exceptions, EachFiberRethrowsItsOwn) {
  in_fibers([](Scope& scope) {
    for (const int id : {1, 2}) {
      start(scope, [id] {
        EXPECT_EQ(std::current_exception(), nullptr);
        try {
          try {
            const test::OnDestroy unwinding(
                [] { EXPECT_TRUE(yield().ok() && std::uncaught_exceptions() == 1); });
            throw int{id};
          } catch (int) {
            EXPECT_OK(yield());
            throw;
          }
        } catch (int caught) {
          EXPECT_EQ(caught, id);
        }
      });
    }
  });
}

template <typename Lock>
void check_held_across_a_sleep(Scope& scope) {
  const auto shared = std::make_shared<std::pair<Lock, bool>>();
  for (int i = 0; i < 3; ++i) {
    start(scope, [shared] {
      const std::lock_guard hold(shared->first);
      EXPECT_FALSE(std::exchange(shared->second, true));
      EXPECT_OK(sleep(1ms));
      shared->second = false;
    });
  }
}

TEST(Synchronisers, SuspendOnlyTheFiber) {
  in_fibers(check_held_across_a_sleep<Mutex>);
  in_fibers(check_held_across_a_sleep<SpinLock>);
  in_fibers(check_held_across_a_sleep<McsLock>);
  Barrier barrier(3);
  Semaphore turn(1);
  Mutex mutex;
  ConditionVariable changed;
  SortedList<int, int> list;
  list.insert(0, 0);
  int passed = 0;
  const Lazy<int> value([] { return sleep(1s).ok() ? 4 : 0; });
  in_fibers([&](Scope& scope) {
    for (int i = 0; i < 3; ++i) {
      start(scope, [&] {
        EXPECT_TRUE(*value == 4 && turn.acquire().ok() && sleep(1s).ok());
        turn.release();
        EXPECT_OK(barrier.arrive_and_wait());
        EXPECT_TRUE(list.visit(0, [](int) { EXPECT_OK(sleep(1ms)); }));
        ++passed;
        changed.notify_one();
      });
    }
    std::unique_lock lock(mutex);
    EXPECT_OK(changed.wait(lock, [&] { return passed == 3; }));
  });
}

TEST(VirtualClock, JumpsFromLimitToLimitInOrder) {
  std::string log;
  in_fibers([&](Scope& scope) {
    const auto begin = now();
    auto ends = make_queue<int>();
    start(scope, [&] { log += sleep(2h).ok() ? "a" : ""; });
    start(scope, [&] { log += sleep(begin + 1h).ok() ? "b" : ""; });
    start(scope, [&] { log += select(on_timer(2h, [] {})).ok() ? "c" : ""; });
    EXPECT_CODE(ends.second.recv(24h), kDeadlineExceeded);
    EXPECT_EQ(now() - begin, 24h);
  });
  EXPECT_EQ(log, "bac");
}

TEST(RealClock, TimersFireWhileOtherFibersAreBusy) {
  const auto begin = std::chrono::steady_clock::now();
  bool rang = false;
  EXPECT_OK(run([&](Scope& scope) {
    start(scope, [&] { rang = sleep(5ms).ok(); });
    while (!rang) ASSERT_OK(yield());
  }));
  EXPECT_GE(std::chrono::steady_clock::now() - begin, 5ms);
}

absl::Status deadlock(const Options& options) {
  return run(
      [](Scope& scope) {
        const auto stuck = std::make_shared<Semaphore>(0);
        start(scope, [stuck] { EXPECT_CODE(protect([&] { return stuck->acquire(); }), kAborted); });
        auto ends = make_queue<int>();
        EXPECT_CODE(ends.second.recv(), kAborted);
      },
      options);
}

TEST(Deadlock, IsReportedWithWhoWaitsForWhat) {
  const absl::Status report = deadlock({.isolated = true});
  EXPECT_CODE(report, kFailedPrecondition);
  EXPECT_TRUE(says(report, "fiber 0, started at tests/fibers/scheduler_test.cc"));
  EXPECT_TRUE(says(report, "waits for a message\n  fiber 1"));
  EXPECT_TRUE(says(report, "waits for a semaphore"));
}

TEST(Deadlock, IsNotReportedWhileAnotherThreadCouldHelp) {
  auto ends = make_queue<int>();
  const std::jthread late([&] {
    std::this_thread::sleep_for(200ms);
    ends.first.close();
  });
  EXPECT_CODE(run([&] { return ends.second.recv(); }), kOutOfRange);
}

// ThreadSanitizer keeps a thread of its own.
#ifndef ABSL_HAVE_THREAD_SANITIZER
TEST(DeadlockDeathTest, IsFoundUnaskedInAProcessWithOneThread) {
  EXPECT_EXIT(_exit(deadlock({}).raw_code()), testing::ExitedWithCode(9), "");
}
#endif

TEST(DeadlockDeathTest, EndsTheProgramIfNoFiberCanBeInterrupted) {
  const auto twice = []() ABSL_NO_THREAD_SAFETY_ANALYSIS {
    Mutex mutex;
    mutex.lock();
    mutex.lock();
  };
  EXPECT_DEATH(run(twice, {.isolated = true}).IgnoreError(), "waits for a mutex");
}

TEST(Stacks, RunningOutIsAnErrorAndTheyAreReused) {
  const Block body = [](Scope& scope) {
    for (int i = 0; i < 50; ++i) start(scope, [] {});
    for (int i = 0; i < 2; ++i) start(scope, [] { EXPECT_CODE(sleep_for_ever(), kAborted); });
    return scope.fork([] { ADD_FAILURE(); });
  };
  EXPECT_TRUE(says(run(body, {.max_fibers = 3}), "max_fibers"));
  EXPECT_CODE(run(body, {.stack_size = 100}), kInvalidArgument);
  EXPECT_CODE(run(body, {.stack_size = SIZE_MAX}), kInvalidArgument);
}

// The sanitizers keep most addresses for themselves.
#if !defined(ABSL_HAVE_THREAD_SANITIZER) && !defined(ABSL_HAVE_ADDRESS_SANITIZER)
TEST(Stacks, RunningOutOfAddressesIsAnError) {
  const Block body = [](Scope& scope) {
    absl::Status status;
    while (status.ok()) status = scope.fork(Job(sleep_for_ever));
    return status;
  };
  constexpr std::size_t kHuge = std::size_t{1} << (sizeof(std::size_t) < 8 ? 30 : 40);
  EXPECT_TRUE(says(run(body, {.stack_size = kHuge}), "cannot map a stack"));
}
#endif

[[gnu::noinline]] int burrow(int depth) {
  const int below = depth > 0 ? burrow(depth - 1) : 0;
  const volatile int kept = below;
  return kept + 1;
}

TEST(StacksDeathTest, HaveTheSizeAskedForAndAGuard) {
  const auto deep = [] { return burrow(20'000); };
  EXPECT_EQ(run(deep, {.stack_size = std::size_t{16} << 20}).value(), 20'001);
  EXPECT_DEATH(run(deep, {.stack_size = 32768}).IgnoreError(), "");
}

TEST(Misuse, IsAnError) {
  const Job nothing = absl::OkStatus;
  EXPECT_CODE(scope(nothing), kFailedPrecondition);
  EXPECT_OK(run([&](Scope& outer) {
    EXPECT_TRUE(says(run(nothing), "has a scheduler already"));
    EXPECT_CODE(fork_thread([&] { return outer.fork(nothing); }).join(), kFailedPrecondition);
  }));
}

TEST(MisuseDeathTest, SharingOrEndingAHandleThatAFiberWaitsInIsNamed) {
  auto ends = make_queue<int>();
  Selector selector;
  selector.add(on_recv(ends.second, [](const absl::StatusOr<int>&) {}));
  const auto beside_a_select = [&](const Job& other) {
    run([&] { return both(Job([&] { return selector.select().status(); }), other); }).IgnoreError();
  };
  EXPECT_DEATH(beside_a_select([&] { return ends.second.recv().status(); }), "two calls wait");
  EXPECT_DEATH(beside_a_select([&] { return ends.second.cancel(), absl::OkStatus(); }),
               "while a call waited");
  EXPECT_DEATH(beside_a_select([&] { return selector.remove(0), absl::OkStatus(); }),
               "while a call waited");
}

TEST(OtherThreads, RunSchedulersThatCancellationReaches) {
  EXPECT_OK(run([] {
    const auto here = std::this_thread::get_id();
    EXPECT_NE(run_on_thread([] { return std::this_thread::get_id(); }).value(), here);
    EXPECT_CODE(scope(Job([] { return run_on_thread(Job(sleep_for_ever)); }), 1ms),
                kDeadlineExceeded);
  }));
}

TEST(Suspend, TheWakerAndTheFiberAgreeOnWhetherItCompleted) {
  auto wakers = make_queue<Waker<int>>();
  int accepted = 0;
  int completed = 0;
  std::jthread other([&] {
    for (Waker<int>& waker : wakers.second) accepted += waker.wake(1).ok() ? 1 : 0;
  });
  EXPECT_OK(run([&] {
    const auto send = [&](Waker<int> waker) { EXPECT_OK(wakers.first.send(std::move(waker))); };
    for (int i = 0; i < 2000; ++i) completed += suspend<int>(send, i % 30 * 1us).value_or(0);
    completed += suspend<int>(send).value();
    EXPECT_CODE(suspend([](Waker<> /*unused*/) {}), kCancelled);
    EXPECT_OK(suspend([](Waker<> waker) {
      EXPECT_OK(waker.wake());
      EXPECT_CODE(waker.wake(), kFailedPrecondition);
    }));
  }));
  wakers.first.close();
  other.join();
  EXPECT_EQ(accepted, completed);
}

TEST(Locals, AreInheritedAtForkOrBelongToTheScheduler) {
  static const FiberLocal<std::string> name;
  static const SchedulerLocal<int> count;
  EXPECT_EQ(count.get(), nullptr);
  for (int round = 0; round < 2; ++round) {
    in_fibers([](Scope& scope) {
      name.with("outer", [&] {
        name.with("inner", [&] {
          start(scope, [] { *count.get() += sleep(1s).ok() && *name.get() == "inner" ? 1 : 0; });
        });
        EXPECT_EQ(*name.get(), "outer");
      });
      EXPECT_EQ(name.get(), nullptr);
      EXPECT_OK(sleep(2s));
      EXPECT_EQ(*count.get(), 1);
    });
  }
}

TEST(Descriptors, AReaderAndAWriterShareOneWhileAThreadWakesAThird) {
  int pair[2];
  ASSERT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair), 0);
  Rcfd near(pair[0]);
  Rcfd far(pair[1]);
  char bytes[4096] = {};
  while (write(pair[0], bytes, sizeof bytes) > 0) continue;
  std::string log;
  EXPECT_OK(run([&](Scope& scope) {
    EXPECT_CODE(wait_readable(near, 1ms), kDeadlineExceeded);
    start(scope, [&] { log += wait_readable(near).ok() ? "r" : ""; });
    start(scope, [&] { log += wait_writable(near).ok() ? "w" : ""; });
    EXPECT_OK(fork_thread([] { std::this_thread::sleep_for(5ms); }).join());
    while (read(pair[1], bytes, sizeof bytes) > 0) continue;
    while (log.empty()) ASSERT_OK(sleep(1ms));
    near.close();
    EXPECT_CODE(wait_readable(near), kFailedPrecondition);
    EXPECT_NE(fcntl(pair[0], F_GETFD), -1);
    far.close();
  }));
  EXPECT_EQ(log, "wr");
  EXPECT_EQ(fcntl(pair[0], F_GETFD), -1);

  Rcfd file(open("/dev/null", O_RDONLY));
  EXPECT_CODE(wait_readable(file), kFailedPrecondition);
  EXPECT_OK(run([&] { return wait_readable(file); }));
}

}  // namespace
}  // namespace parley::fibers

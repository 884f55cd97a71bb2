// What the queue assumes of futex(2) and membarrier(2), on the real kernel.

#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <thread>

#include "parley/queues/spsc_queue.h"
#include "tests/support/faults.h"
#include "tests/support/outcomes.h"
#include "tests/support/system_calls.h"
#include "tests/support/tracked.h"
#include "tests/support/warm_up.h"

namespace parley {
namespace {

using namespace std::chrono_literals;
using test::system_calls;
using test::warm_up;

TEST(Sleeping, IsOneSystemCallOnTheMonotonicClock) {
  auto [tx, rx] = make_queue<int>();
  const auto before = system_calls();
  const auto start = std::chrono::steady_clock::now();
  EXPECT_CODE(rx.recv(300ms), kDeadlineExceeded);
  EXPECT_GE(std::chrono::steady_clock::now() - start, 300ms);
  EXPECT_EQ(system_calls().futex_waits - before.futex_waits, 1);
  EXPECT_EQ(system_calls().wall_clock_waits, 0);
}

TEST(Streaming, CostsOneFenceToLeaveAndNoneWhenSwitchedOff) {
  EXPECT_FALSE(internal::has_heavy_fence() && std::getenv("EXPECT_NO_HEAVY_FENCE") != nullptr);
  for (const bool streaming : {true, false}) {
    auto [tx, rx] = make_queue<int>({.streaming = streaming});
    const auto before = system_calls().heavy_fences;
    warm_up(tx, rx, [] { return 0; });
    EXPECT_CODE(rx.recv(1ms), kDeadlineExceeded);
    rx.cancel();
    EXPECT_EQ(system_calls().heavy_fences - before, streaming && internal::has_heavy_fence());
  }
}

TEST(Streaming, ASenderThatIsFarAheadCostsOneFenceToo) {
  for (const bool streaming : {true, false}) {
    auto [tx, rx] = make_queue<int>({.streaming = streaming});
    const auto before = system_calls().heavy_fences;
    for (int i = 0; i < 20'000; ++i) ASSERT_OK(tx.send(i));
    for (int i = 0; i < 20'000; ++i) ASSERT_EQ(rx.recv().value(), i);
    EXPECT_CODE(rx.recv(1ms), kDeadlineExceeded);
    rx.cancel();
    EXPECT_EQ(system_calls().heavy_fences - before, streaming && internal::has_heavy_fence());
  }
}

TEST(Streaming, IsNeverEnteredByPingPong) {
  const auto before = system_calls().heavy_fences;
  auto [ping, pinged] = make_queue<long>();
  auto [pong, ponged] = make_queue<long>();
  const std::jthread echo([&] {
    for (const long n : pinged) EXPECT_OK(pong.send(n));
  });
  for (long i = 0; i < 20'000; ++i) {
    EXPECT_OK(ping.send(i));
    EXPECT_EQ(ponged.recv().value(), i);
  }
  std::this_thread::sleep_for(5ms);
  ponged.cancel();
  ping.close();
  EXPECT_EQ(system_calls().heavy_fences, before);
}

TEST(Sleeping, IsNeitherEndedNorProlongedBySignalsAndKeepsErrno) {
  auto [tx, rx] = make_queue<int>();
  const test::SignalStorm storm;
  const test::SignalStorm::Target target;
  const auto before = system_calls().futex_waits;
  const auto start = std::chrono::steady_clock::now();
  errno = EDOM;
  // Were the limit to start again at each signal, this would never return.
  const absl::Status status = rx.recv(500ms).status();
  EXPECT_EQ(errno, EDOM);
  EXPECT_CODE(status, kDeadlineExceeded);
  EXPECT_GE(std::chrono::steady_clock::now() - start, 500ms);
  EXPECT_GT(system_calls().futex_waits - before, 1);
}

// Runs `body` in a forked child, where it may change the process for good.
template <typename Body>
void in_child(Body body) {
  const auto run = [&] {
    body();
    std::_Exit(testing::Test::HasFailure() ? 1 : 0);
  };
  EXPECT_EXIT(run(), testing::ExitedWithCode(0), "");
}

TEST(MembarrierDeathTest, AForkedChildInheritsTheRegistration) {
  const bool works = internal::has_heavy_fence();
  in_child([&] {
    internal::heavy_fence();
    EXPECT_EQ(internal::has_heavy_fence(), works);
  });
}

TEST(MembarrierDeathTest, RefusedInMidStreamLosesNothingAndIsNotTriedAgain) {
  in_child([] {
    std::atomic<int> alive = 0;
    const auto make = [&] { return test::Tracked(0, alive); };
    for (int round = 0; round < 2; ++round) {
      auto [tx, rx] = make_queue<test::Tracked>();
      warm_up(tx, rx, make);
      const auto before = system_calls().heavy_fences;
      const bool streaming = internal::has_heavy_fence();
      ASSERT_TRUE(test::refuse_membarrier());
      std::jthread producer([&] {
        while (tx.send(make()).ok()) continue;
      });
      EXPECT_OK(rx.recv());
      rx.cancel();
      producer.join();
      EXPECT_EQ(alive, 0);
      EXPECT_EQ(system_calls().heavy_fences - before, streaming);
      EXPECT_FALSE(internal::has_heavy_fence());
    }
  });
}

TEST(MembarrierDeathTest, RefusedOrSwitchedOffAtStartUpLeavesQueuesArbitrated) {
  for (const bool refuse : {true, false}) {
    in_child([&] {
      ASSERT_TRUE(refuse ? test::refuse_membarrier() : setenv("PARLEY_NO_MEMBARRIER", "1", 1) == 0);
      setenv("EXPECT_NO_HEAVY_FENCE", "1", 1);
      unsetenv("XML_OUTPUT_FILE");
      unsetenv("TEST_PREMATURE_EXIT_FILE");
      execl("/proc/self/exe", "kernel_test", "--gtest_filter=Streaming.Costs*", nullptr);
      ADD_FAILURE() << "exec failed";
    });
  }
}

}  // namespace
}  // namespace parley

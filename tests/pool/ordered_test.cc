// Ordered pipelines.

#include <atomic>
#include <chrono>
#include <functional>
#include <random>
#include <stop_token>
#include <thread>

#include "parley/base/status.h"
#include "parley/channels/async.h"
#include "parley/channels/select.h"
#include "parley/channels/shared_channel.h"
#include "parley/pool/map_ordered.h"
#include "parley/sync/semaphore.h"
#include "tests/channels/task.h"
#include "tests/pool/fixture.h"
#include "tests/support/thread_count.h"
#include "tests/support/tracked.h"

#ifndef _WIN32
#include "parley/fibers/fibers.h"
#endif

namespace parley::test {
namespace {

using namespace std::chrono_literals;
using Stage = std::function<absl::StatusOr<int>(int, std::stop_token)>;

const Stage same = [](int n, const std::stop_token& /*stop*/) { return n; };

// The numbers below `count`, from a sender that is still open.
std::pair<Sender<int>, Receiver<int>> numbers(int count) {
  auto ends = make_queue<int>();
  for (int n = 0; n < count; ++n) EXPECT_OK(ends.first.send(n));
  return ends;
}

// How many numbers come in order, until the end.
int count_in_order(Receiver<int>& results) {
  int next = 0;
  for (const int n : results) EXPECT_EQ(n, next++);
  return next;
}

TEST_P(PoolTest, RandomPipelinesKeepTheOrderAndTheBoundUntilTheirFirstFailure) {
  Pool pool = make(3);
  for (unsigned seed = 1; seed <= 60; ++seed) {
    std::minstd_rand dice(std::uint_fast32_t{seed} * 7919);
    const std::size_t bound = 1 + dice() % (seed % 3 == 0 ? 3 : 40);
    const int count = static_cast<int>(dice() % 300);
    const int fails_from = static_cast<int>(dice() % 600);
    auto [tx, rx] = make_bounded_queue<int>(1 + dice() % 8).value();
    std::atomic<int> asked_for = 0;
    const Stage first = [&](int n, const std::stop_token& /*stop*/) -> absl::StatusOr<int> {
      if (n % 7 == 0) std::this_thread::yield();
      if (n >= fails_from) return absl::OutOfRangeError(std::to_string(n));
      return n;
    };
    const Stage second = [&](int n, const std::stop_token& /*stop*/) {
      EXPECT_LT(n, asked_for + static_cast<int>(bound));
      return n;
    };
    Receiver<int> results =
        map_ordered(pool, map_ordered(pool, std::move(rx), first), second, {.in_flight = bound});
    const std::jthread source([&tx = tx, count] {
      for (int n = 0; n < count && tx.send(n).ok();) ++n;
      tx.close();
    });
    int next = 0;
    for (absl::StatusOr<int> n; ++asked_for, (n = results.recv()).ok();) ASSERT_EQ(*n, next++);
    ASSERT_EQ(next, std::min(count, fails_from)) << seed;
    EXPECT_EQ(cancel_reason(results.status()),
              next < count ? absl::OutOfRangeError(std::to_string(next)) : absl::OkStatus());
  }
}

TEST_P(PoolTest, BehindASlowItemAPipelineTakesExactlyItsBound) {
  Pool pool = make(1);
  auto [tx, rx] = make_mpmc<int>();
  for (int n = 0; n < 100; ++n) EXPECT_OK(tx.send(n));
  tx.close();
  Semaphore slow(0);
  Semaphore others(0);
  const Stage stage = [&](int n, const std::stop_token& /*stop*/) {
    n == 3 ? slow.acquire().IgnoreError() : others.release();
    return n;
  };
  Receiver<int> results = map_ordered(pool, rx, stage, {.in_flight = 10});
  for (int n = 0; n < 3; ++n) EXPECT_EQ(results.recv().value(), n);
  for (int n = 0; n < 12; ++n) EXPECT_OK(others.acquire());
  EXPECT_CODE(others.acquire(5ms), kDeadlineExceeded);
  EXPECT_EQ(rx.size(), 87U);
  slow.release();
  for (int n = 3; n < 100; ++n) EXPECT_EQ(results.recv().value(), n);
  EXPECT_CODE(results.recv(), kOutOfRange);
}

TEST_P(PoolTest, AReasonTravelsDownAPipelineBehindItsItems) {
  Pool pool = make(2);
  auto [tx, rx] = numbers(50);
  tx.cancel(absl::NotFoundError("no file"));
  Receiver<int> results = map_ordered(pool, map_ordered(pool, std::move(rx), same), same);
  EXPECT_EQ(count_in_order(results), 50);
  EXPECT_EQ(cancel_reason(results.status()), absl::NotFoundError("no file"));
}

TEST_P(PoolTest, AReasonTravelsUpAPipelineThatIsIdleFullOrBusy) {
  Pool pool = make(1, /*spares=*/0);
  std::atomic<bool> begun = false;
  const Stage busy = [&](int n, const std::stop_token& stop) {
    for (begun = true; !stop.stop_requested();) std::this_thread::yield();
    return n;
  };
  for (const int count : {0, 50, 1}) {
    auto [tx, rx] = numbers(count);
    Receiver<int> results = map_ordered(pool, map_ordered(pool, std::move(rx), same, {4}),
                                        count == 1 ? busy : same, {4});
    count == 1 ? spin_until(begun) : tx.wait_receiver_gone(2ms).IgnoreError();
    results.cancel(absl::DataLossError("disk full"));
    EXPECT_EQ(cancel_reason(tx.wait_receiver_gone()), absl::DataLossError("disk full"));
  }
}

TEST_P(PoolTest, AFailureStopsTheSourceAtOnceAndLaterCallsInItsTurn) {
  Pool pool = make(2);
  std::atomic<int> alive = 0;
  auto ends = numbers(3);
  Semaphore last_has_begun(0);
  Stage stage = [&, kept = std::make_shared<Tracked>(1, alive)](int n,
                                                                const std::stop_token& stop) {
    if (n == 1 && last_has_begun.acquire().ok()) throw std::runtime_error("bad item");
    if (n == 0) {
      EXPECT_TRUE(says(ends.first.wait_receiver_gone(stop), "bad item"));
    } else {
      last_has_begun.release();
      EXPECT_CODE(Semaphore(0).acquire(stop), kAborted);
    }
    return n;
  };
  Receiver<int> results = map_ordered(pool, std::move(ends.second), std::move(stage));
  EXPECT_EQ(count_in_order(results), 1);
  EXPECT_CODE(cancel_reason(results.status()), kUnknown);
  EXPECT_EQ(alive, 0);
  EXPECT_EQ(take_lost(), Strings{"bad item"});
}

TEST_P(PoolTest, AMoveThatThrowsAnywhereInAPipelineIsItsFailure) {
  Pool pool = make(1);
  for (int moves = 0;; ++moves) {
    int fuse = -1;
    auto [tx, rx] = make_queue<std::vector<Fragile>>();
    EXPECT_OK(tx.send(std::vector(1, Fragile(5, &fuse))));
    tx.close();
    const auto first = [&](const std::vector<Fragile>& all) -> Fragile {
      fuse = moves;
      return all[0];
    };
    Receiver<Fragile> results = map_ordered(pool, std::move(rx), first);
    const absl::Status ended = results.wait_sender_gone();
    if (absl::IsOutOfRange(ended)) {
      EXPECT_EQ(results.size(), 1U);
      break;
    }
    EXPECT_TRUE(says(ended, "fragile"));
    EXPECT_EQ(take_lost(), Strings{"fragile"});
  }
}

TEST_P(PoolTest, IdlePipelinesHaveNoThreadsAndBusyOnesShutOutNoTask) {
  Pool pool = make(1);
  const int threads = thread_count();
  auto [tx, rx] = numbers(0);
  for (int i = 0; i < 20; ++i) rx = map_ordered(pool, std::move(rx), same, {2});
  EXPECT_OK(tx.send(0));
  EXPECT_EQ(rx.recv().value(), 0);
  EXPECT_LE(thread_count(), threads);

  std::atomic<int> calls = 0;
  Future<int> seen;
  const Stage slow = [&](int n, const std::stop_token& /*stop*/) {
    if (++calls == 1)
      std::jthread([&] { seen = pool.async(Number([&] { return calls.load(); })); });
    // MinGW does not sleep for less than a millisecond, so the clock decides.
    const auto done = std::chrono::steady_clock::now() + 100us;
    while (std::chrono::steady_clock::now() < done) std::this_thread::sleep_for(100us);
    return n;
  };
  auto [more_tx, more_rx] = numbers(20);
  more_tx.close();
  Receiver<int> results = map_ordered(pool, std::move(more_rx), slow);
  EXPECT_EQ(count_in_order(results), 20);
  EXPECT_LE(seen.get().value(), 2);
}

#ifndef _WIN32
// The source is a fiber of the same thread, so a receive that held the thread would starve it.
TEST_P(PoolTest, AFiberReceivesFromAPipelineWithoutHoldingItsThread) {
  Pool pool = make(2);
  auto ends = make_bounded_queue<int>(1).value();
  Receiver<int> results = map_ordered(pool, std::move(ends.second), same, {3});
  const auto body = [&](fibers::Scope& scope) {
    const auto receive = [&] { return results.recv().status(); };
    EXPECT_CODE(fibers::scope(receive, 1ms), kDeadlineExceeded);
    const auto source = [&] {
      for (int n = 0; n < 2000; ++n) EXPECT_OK(ends.first.send(n));
      ends.first.close();
    };
    EXPECT_OK(scope.fork(source));
    EXPECT_EQ(count_in_order(results), 2000);
  };
  EXPECT_OK(fibers::run(body));
  EXPECT_OK(results.status());
}
#endif

TEST_P(PoolTest, ASelectKeepsSeveralPipelinesGoingAndLosesNothingToItsTimer) {
  Pool pool = make(2);
  constexpr int kCount = 1000;
  const auto pipeline = [&](std::size_t bound) {
    auto [tx, rx] = numbers(kCount);
    tx.close();
    return map_ordered(pool, std::move(rx), same, {bound});
  };
  Receiver<int> results[] = {pipeline(1), pipeline(16)};
  int next[] = {0, 0};
  const auto arm = [&](int i) {
    const auto check = [&next, i](const absl::StatusOr<int>& n) {
      EXPECT_EQ(n.value_or(-1), next[i]++);
    };
    return on_recv(results[i], check).when(next[i] < kCount);
  };
  while (next[0] + next[1] < 2 * kCount) ASSERT_OK(select(arm(0), arm(1), on_timer(20us, [] {})));
  for (Receiver<int>& each : results) EXPECT_CODE(each.recv(), kOutOfRange);
}

TEST_P(PoolTest, APipelineThatCannotStartTellsBothEndsWhy) {
  Pool pool = make(1);
  auto [tx, rx] = numbers(1);
  EXPECT_TRUE(says(map_ordered(pool, std::move(rx), same, {SIZE_MAX}).status(), "in_flight is"));
  EXPECT_CODE(cancel_reason(tx.send(1)), kInvalidArgument);
  EXPECT_OK(pool.close());
  std::tie(tx, rx) = numbers(1);
  EXPECT_TRUE(says(map_ordered(pool, std::move(rx), same).status(), "closed"));
  EXPECT_CODE(cancel_reason(tx.send(1)), kFailedPrecondition);
}

TEST_P(PoolTest, AnInlineCoroutineThatAResultWakesMayBlockForTheNext) {
  Pool pool = make(1);
  auto ends = numbers(0);
  Receiver<int> results = map_ordered(pool, std::move(ends.second), same);
  int sum = 0;
  const auto consume = [&]() -> test::Task {
    const absl::StatusOr<int> first = co_await async_recv(InlineExecutor(), results);
    sum = first.value() + results.recv().value();
  };
  const test::Task consumer = consume();
  EXPECT_OK(ends.first.send_batch(std::vector{1, 2}));
  ends.first.close();
  EXPECT_OK(pool.close());
  EXPECT_EQ(sum, 3);
}

}  // namespace
}  // namespace parley::test

// On the real clock. What depends on exact times is tested with the fibers' virtual one.

#include "parley/channels/ticker.h"

#include <cmath>

#include "parley/channels/async.h"
#include "tests/channels/task.h"
#include "tests/support/outcomes.h"
#include "tests/support/threads.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;
using Time = std::chrono::steady_clock::time_point;

TEST(Ticker, NeedsAPositivePeriod) {
  EXPECT_TRUE(says(make_ticker(0s).status(), "must be positive, and is 0"));
  EXPECT_CODE(make_ticker(absl::Seconds(-1)), kInvalidArgument);
  EXPECT_CODE(make_ticker(std::chrono::hours::min()), kInvalidArgument);
  EXPECT_CODE(make_ticker(std::chrono::duration<double>(NAN)), kInvalidArgument);
  EXPECT_OK(make_ticker(absl::Nanoseconds(0.5))->recv());
  EXPECT_OK(make_ticker(std::chrono::duration<double>(1e-12))->recv());
}

TEST(Ticker, GivesUpAndEndsAsAReceiverDoes) {
  Ticker ticker = make_ticker(std::chrono::hours::max()).value();
  EXPECT_CODE(ticker.try_recv(), kUnavailable);
  EXPECT_CODE(ticker.recv(1us), kDeadlineExceeded);
  EXPECT_CODE(ticker.recv(stopped_token()), kAborted);
  Ticker moved = std::move(ticker);
  EXPECT_CODE(ticker.recv(), kFailedPrecondition);  // NOLINT(bugprone-use-after-move)
  EXPECT_CODE(moved.try_recv(), kUnavailable);
  moved.cancel();
  EXPECT_CODE(moved.try_recv(), kFailedPrecondition);
}

TEST(Ticker, StaysOnItsGridInThreadsSelectsAndCoroutines) {
  constexpr auto kPeriod = 300us;
  Ticker ticker = make_ticker(kPeriod).value();
  Time last = ticker.recv().value();
  int ticks = 0;
  const auto check = [&](const absl::StatusOr<Time>& tick) {
    EXPECT_TRUE(last < tick.value() && *tick <= std::chrono::steady_clock::now());
    EXPECT_EQ((*tick - std::exchange(last, *tick)) % kPeriod, 0s);
    ++ticks;
  };
  Selector selector;
  selector.add(on_recv(ticker, check));
  const Loop loop;
  const auto run = [&]() -> Task {
    for (int i = 0; i < 3; ++i) {
      const absl::StatusOr<Time> tick = co_await async_recv(loop.executor(), ticker);
      check(tick);
      const absl::StatusOr<std::size_t> id = co_await async_select(loop.executor(), selector);
      EXPECT_OK(id);
      check(ticker.recv());
      EXPECT_OK(select(on_recv(ticker, check), on_recv(ticker, check)));
    }
  };
  loop.run_until_done(run());
  EXPECT_EQ(ticks, 12);
}

TEST(TickerDeathTest, ChangingOneThatACallWaitsFor) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  Ticker ticker = make_ticker(absl::InfiniteDuration()).value();
  Selector selector;
  selector.add(on_recv(ticker, [](const absl::StatusOr<Time>&) {}));
  const auto wait = [&](bool selects) -> Task {
    if (selects) (co_await async_select(InlineExecutor(), selector)).IgnoreError();
    (co_await async_recv(InlineExecutor(), ticker)).IgnoreError();
  };
  for (const bool selects : {false, true}) {
    const Task task = wait(selects);
    EXPECT_DEATH(ticker.cancel(), "while a call waited in it");
  }
}

TEST(Ticker, ThatIsAlwaysDueDoesNotOutlastAStop) {
  Ticker ticker = make_ticker(1ns).value();
  const auto never = [](const absl::StatusOr<Time>& /*tick*/) { ADD_FAILURE(); };
  Selector selector;
  selector.add(on_recv(ticker, never));
  EXPECT_CODE(ticker.recv(stopped_token()), kAborted);
  EXPECT_CODE(select(stopped_token(), on_recv(ticker, never)), kAborted);
  EXPECT_CODE(selector.select(stopped_token()), kAborted);
  const auto run = [&]() -> Task {
    const auto tick = co_await async_recv(InlineExecutor(), ticker, stopped_token());
    EXPECT_CODE(tick, kAborted);
    const auto id = co_await async_select(InlineExecutor(), selector, stopped_token());
    EXPECT_CODE(id, kAborted);
  };
  EXPECT_TRUE(run().done());
  EXPECT_OK(ticker.recv());
}

}  // namespace
}  // namespace parley::test

// Who may cancel, and when.

#include <thread>

#include "parley/protocols/session.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

using namespace std::chrono_literals;
using proto::end;

class GivingUp : public testing::Test {
 protected:
  void start(const Protocol& protocol) { std::tie(mine, peer) = make_session(protocol); }

  // Cancels, and says whether that was allowed. Either way the peer must learn the reason.
  bool may_cancel() {
    const absl::Status reason = absl::DeadlineExceededError("too late");
    const std::string before = log.text();
    mine.cancel(reason);
    const absl::Status told = cancel_reason(peer.try_send(nullptr));
    const bool allowed = !is_violation(mine.status());
    EXPECT_EQ(log.text() == before, allowed);
    EXPECT_TRUE(allowed ? told == reason : is_violation(told) && test::says(told, "too late"))
        << told;
    return allowed;
  }

  const proto::Step<int> in = proto::recv<int>();
  const proto::Step<int> out = proto::send<int>();
  const proto::Step<int> out_or_not = out.or_cancel();
  test::CapturedLog log;
  Session mine;
  Session peer;
};

TEST_F(GivingUp, AfterATimeoutIfTheLastStepAllowedIt) {
  for (const bool allowed : {true, false}) {
    start((allowed ? out_or_not : out).then(in));
    ASSERT_OK(mine.send(1));
    EXPECT_CODE(mine.recv<int>(1ms), kDeadlineExceeded);
    EXPECT_EQ(may_cancel(), allowed);
  }
}

TEST_F(GivingUp, TheNextOwnStepOverrulesTheLast) {
  start(out.then(in.then(in.then(out_or_not))));
  ASSERT_OK(mine.send(1));
  EXPECT_TRUE(may_cancel());
  start(out_or_not.then(in.then(out)));
  ASSERT_OK(mine.send(1));
  EXPECT_FALSE(may_cancel());
}

TEST_F(GivingUp, EveryOwnStepThatCanComeNextMustAllowIt) {
  start(proto::offer({{"a", out_or_not}, {"b", in.then(out_or_not)}, {"c", end()}}));
  EXPECT_TRUE(may_cancel());
  start(proto::offer({{"a", out_or_not}, {"b", out}}));
  EXPECT_FALSE(may_cancel());
}

TEST_F(GivingUp, SeesPastAnyNumberOfRepeatedReceives) {
  start(proto::seq(proto::repeat(1'000'000'000, in), out));
  EXPECT_FALSE(may_cancel());
  start(out_or_not.then(proto::rec([&](const Protocol& again) { return in.then(again); })));
  ASSERT_OK(mine.send(1));
  EXPECT_TRUE(may_cancel());
}

TEST_F(GivingUp, OnlyWithAReasonThatTheStepAllows) {
  for (const bool timeouts : {true, false}) {
    const auto picky =
        out.or_cancel("picky", timeouts ? absl::IsDeadlineExceeded : absl::IsNotFound);
    start(in.then(picky));
    EXPECT_EQ(may_cancel(), timeouts);
    start(picky.then([this](int) { return in; }));
    ASSERT_OK(mine.send(1));
    EXPECT_EQ(may_cancel(), timeouts);
  }
}

TEST_F(GivingUp, IsNotBlamedWhereAContinuationHidesTheNextStep) {
  start(in.then([this](int) { return out_or_not; }));
  EXPECT_TRUE(may_cancel());
}

TEST_F(GivingUp, AnywhereInACancellableProtocolAndNowhereAfterIt) {
  const Protocol inner = out.then([this](int) { return proto::seq(in, out); });
  for (int steps = 0; steps < 4; ++steps) {
    for (const bool other_end : {false, true}) {
      start(proto::seq(proto::cancellable(inner), out, in));
      for (int i = 0; i < steps; ++i) {
        ASSERT_OK((i == 1 ? peer : mine).send(i));
        ASSERT_OK((i == 1 ? mine : peer).recv<int>());
      }
      if (other_end) std::swap(mine, peer);
      EXPECT_EQ(may_cancel(), steps < 3) << steps << other_end;
    }
  }
  EXPECT_EQ(to_string(proto::seq(proto::cancellable(in), out)), "?_{either} int. !int. end");
}

TEST_F(GivingUp, ALastStepThatWasCancellableCounts) {
  start(proto::seq(proto::cancellable(out), in));
  ASSERT_OK(mine.send(1));
  EXPECT_TRUE(may_cancel());
}

TEST_F(GivingUp, OrCancelReachesTheFirstStepOfAnyProtocol) {
  const Protocol rounds = proto::rec(2, [this](const auto& again, int left) {
    return left == 0 ? end() : out.then(again(left - 1));
  });
  const Protocol silent = proto::update(proto::Var<int>("n"), "1", [](int) { return 1; });
  for (const Protocol& two :
       {proto::seq(out, out), proto::repeat(2, out), rounds, proto::seq(silent, out, out)}) {
    start(two.or_cancel());
    EXPECT_TRUE(may_cancel());
    start(two.or_cancel());
    ASSERT_OK(mine.send(1));
    EXPECT_FALSE(may_cancel());
  }
}

TEST_F(GivingUp, ByAnExceptionOrAForwardedFailureLogsNothing) {
  const Protocol ask = out_or_not.then(in.or_cancel());
  start(ask);
  try {
    Session client = std::move(mine);
    ASSERT_OK(client.send(1));
    throw std::runtime_error("elsewhere");
  } catch (const std::runtime_error&) {
    EXPECT_OK(peer.recv<int>());
    EXPECT_FALSE(is_violation(peer.send(2)));
  }

  start(ask);
  auto [upstream, backend] = make_session(ask);
  ASSERT_TRUE(mine.send(1).ok() && upstream.send(1).ok());
  backend.cancel(absl::NotFoundError("no row"));
  peer.cancel(upstream.recv<int>().status());
  EXPECT_EQ(cancel_reason(mine.recv<int>().status()), absl::NotFoundError("no row"));
  EXPECT_EQ(log.text(), "");
}

TEST_F(GivingUp, AStepThatIsRepeatedNoTimesDoesNotCome) {
  const proto::Var<int> n("n");
  for (const int count : {0, 1}) {
    start(out_or_not.bind(n).then(in.then(proto::repeat(n, out))));
    ASSERT_OK(mine.send(count));
    EXPECT_EQ(may_cancel(), count == 0);
  }
}

}  // namespace
}  // namespace parley

// The rules of Figures 3, 4 and 6 of "Exceptional Actris", in the check and in running sessions.

#include "parley/protocols/session.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

using proto::end;
using test::says;
using enum SubprotocolAnswer;

Protocol out(const Protocol& next = end()) { return proto::send<int>().then(next); }
Protocol in(const Protocol& next = end()) { return proto::recv<int>().then(next); }
Protocol text_out(const Protocol& next = end()) { return proto::send<std::string>().then(next); }
Protocol positive_out() {
  return proto::send<int>().where("positive", [](int n) { return n > 0; }).then(end());
}
Protocol dependent_in(const Protocol& next) {
  return proto::recv<int>().then([next](int) { return Protocol(next); });
}
Protocol forever(Protocol (*step)(const Protocol&)) { return proto::rec(step); }

SubprotocolAnswer check(const Protocol& have, const Protocol& want) {
  return check_subprotocol(have, want).answer;
}

TEST(Rule, Refl) {
  const Protocol opaque = dependent_in(out());
  EXPECT_EQ(check(opaque, opaque), kYes);
  EXPECT_EQ(check(out(in()), out(in())), kYes);
  EXPECT_EQ(check(out(in()), out()), kNo);
  EXPECT_EQ(check(out(), text_out()), kNo);
}

TEST(Rule, Swap) {
  EXPECT_EQ(check(in(text_out()), text_out(in())), kYes);
  EXPECT_EQ(check(text_out(in()), in(text_out())), kNo);
  EXPECT_EQ(check(dependent_in(out()), out(in())), kUnknown);
  const Protocol first_out = out(proto::offer({{"a", end()}, {"b", in()}}));
  EXPECT_EQ(check(proto::offer({{"a", out()}, {"b", in(out())}}), first_out), kYes);
  EXPECT_EQ(check(proto::offer({{"a", out()}, {"b", in()}}), first_out), kNo);
}

TEST(Rule, Send) {
  EXPECT_EQ(check(out(in(text_out())), out(text_out(in()))), kYes);
  EXPECT_EQ(check(out(text_out(in())), out(in(text_out()))), kNo);
}

TEST(Rule, Dual) {
  const Protocol smaller = in(text_out());
  const Protocol larger = text_out(in());
  EXPECT_EQ(check(larger.dual(), smaller.dual()), kYes);
  EXPECT_EQ(check(smaller.dual(), larger.dual()), kNo);
}

TEST(Rule, Trans) {
  const Protocol first = in(in(text_out()));
  const Protocol second = in(text_out(in()));
  const Protocol third = text_out(in(in()));
  EXPECT_EQ(check(first, second), kYes);
  EXPECT_EQ(check(second, third), kYes);
  EXPECT_EQ(check(first, third), kYes);
  EXPECT_EQ(check(third, first), kNo);
}

TEST(Rule, PayloadSend) {
  EXPECT_EQ(check(positive_out(), positive_out()), kYes);
  EXPECT_EQ(check(out(), positive_out()), kYes);
  EXPECT_EQ(check(positive_out().dual(), in()), kYes);
  // The rule needs a proof of the predicate, which a session supplies for each value; see below.
  EXPECT_EQ(check(positive_out(), out()), kUnknown);
  EXPECT_EQ(check(in(), positive_out().dual()), kUnknown);
}

TEST(Rule, Zap) {
  EXPECT_EQ(check(proto::cancelled(), out(text_out(proto::cancelled()))), kYes);
  EXPECT_EQ(check(in(proto::cancel()), proto::cancel()), kYes);
  EXPECT_EQ(check(proto::cancelled(), out(end())), kNo);
  EXPECT_EQ(check(proto::cancel(), out(proto::cancel())), kNo);
}

TEST(Rule, CancelSendCancel) {
  EXPECT_EQ(check(out().or_cancel(), proto::cancel()), kYes);
  EXPECT_EQ(check(proto::cancelled(), in().or_cancel()), kYes);
  EXPECT_EQ(check(out(), proto::cancel()), kNo);
  EXPECT_EQ(check(proto::cancelled(), in()), kNo);
  const Protocol picky = out().or_cancel("not found", absl::IsNotFound);
  EXPECT_EQ(check(picky, proto::cancel("not found", absl::IsNotFound)), kYes);
  EXPECT_EQ(check(picky, proto::cancel("not found", absl::IsInternal)), kUnknown);
}

TEST(Rule, CancelSendSend) {
  EXPECT_EQ(check(out().or_cancel(), out()), kYes);
  EXPECT_EQ(check(in(), in().or_cancel()), kYes);
  EXPECT_EQ(check(out(), out().or_cancel()), kNo);
  EXPECT_EQ(check(in().or_cancel(), in()), kNo);
}

TEST(Check, AViewMayChooseLessAndOfferMore) {
  const Protocol both = proto::choose({{"a", end()}, {"b", end()}});
  const Protocol one = proto::choose({{"b", end()}});
  EXPECT_EQ(check(both, one), kYes);
  EXPECT_EQ(check(one.dual(), both.dual()), kYes);
  EXPECT_EQ(check(one, both), kNo);
  EXPECT_EQ(check(both.dual(), one.dual()), kNo);
}

TEST(Check, SeesThroughLoopsAndSequences) {
  const auto count = [](int n) {
    return proto::rec(
        n, [](const auto& again, int left) { return left == 0 ? end() : out(again(left - 1)); });
  };
  const Protocol toggle =
      proto::rec(true, [](const auto& again, bool on) { return out(again(!on)); });
  EXPECT_EQ(check(forever(out), out(forever([](const Protocol& x) { return out(out(x)); }))), kYes);
  EXPECT_EQ(check(toggle, forever(out)), kYes);
  EXPECT_EQ(check(count(3), proto::seq(out(), out(out()))), kYes);
  EXPECT_EQ(check(count(3), count(4)), kNo);
  EXPECT_EQ(check(forever(in), out()), kNo);
}

TEST(Check, SaysUnknownAtItsBoundsAndForCapturesThatDiffer) {
  const Protocol echo = forever([](const Protocol& x) { return in(out(x)); });
  EXPECT_EQ(check(echo, forever(out)), kUnknown);
  EXPECT_EQ(check_subprotocol(out(out(out())), out(out(out())), {.max_states = 2}).answer,
            kUnknown);
  const auto above = [](int least) {
    return proto::send<int>().where("above", [least](int n) { return n > least; }).then(end());
  };
  EXPECT_EQ(check(above(1), above(1)), kYes);
  EXPECT_EQ(check(above(2), above(1)), kUnknown);
}

TEST(Check, GivesAShortestCounterExampleEvenPastWhatItCannotTell) {
  const Protocol have = proto::choose({{"long", out(out(out()))}, {"short", positive_out()}});
  const Protocol want = proto::choose({{"long", out(out(out(out())))}, {"short", out(in())}});
  EXPECT_EQ(to_string(check_subprotocol(have, want)),
            "no: after ⊕\"short\". !int, the second may receive int, but the first is at end");
}

class Running : public testing::Test {
 protected:
  void start(const Protocol& protocol) { std::tie(mine, peer) = make_session(protocol); }

  test::CapturedLog log;
  Session mine;
  Session peer;
};

TEST_F(Running, SendingAheadLeavesTheReceivesStillToBeMade) {
  start(in(proto::recv<std::string>().then(proto::choose({{"go", out()}}))));
  ASSERT_OK(mine.choose_ahead("go"));
  ASSERT_OK(mine.send_ahead(7));
  EXPECT_EQ(to_string(mine.protocol()), "?int. ?std::string. end");
  EXPECT_FALSE(mine.finished());
  ASSERT_TRUE(peer.send(1).ok() && peer.send("two").ok());
  EXPECT_EQ(peer.offer().value(), "go");
  EXPECT_EQ(peer.recv<int>().value(), 7);
  EXPECT_EQ(mine.recv<int>().value(), 1);
  EXPECT_EQ(mine.recv<std::string>().value(), "two");
  EXPECT_TRUE(mine.finished() && peer.finished());
}

TEST_F(Running, RequestsMayBePipelinedAcrossAContinuation) {
  start(proto::rec([](const Protocol& again) {
    return in(proto::send<int>().or_cancel().then([again](int) { return Protocol(again); }));
  }));
  for (int i = 0; i < 100; ++i) ASSERT_OK(mine.send_ahead(i));
  for (int i = 0; i < 100; ++i) ASSERT_TRUE(peer.send(-i).ok() && peer.recv<int>().value() == i);
  for (int i = 0; i < 100; ++i) ASSERT_EQ(mine.recv<int>().value(), -i);
}

TEST_F(Running, APlainSendIsNeverTakenForASendAhead) {
  start(in(out(out())));
  ASSERT_OK(mine.send_ahead(1));
  EXPECT_CODE(mine.send(2), kFailedPrecondition);
}

TEST_F(Running, SendingAheadOfWhatItDependsOnIsRefused) {
  start(dependent_in(out()));
  EXPECT_TRUE(says(mine.send_ahead(1), "depends on a value not yet received"));
  start(proto::offer({{"a", out()}, {"b", text_out()}}));
  EXPECT_TRUE(says(mine.send_ahead(1), "depends on a choice not yet received"));
  start(forever(in));
  EXPECT_TRUE(says(mine.send_ahead(1), "only receives follow"));
  start(in(positive_out()));
  EXPECT_TRUE(says(mine.send_ahead(0), "positive"));
}

TEST_F(Running, WhatWasSentAheadArrivesBeforeACancellation) {
  start(in(out(out().or_cancel())));
  ASSERT_OK(mine.send_ahead(5));
  ASSERT_OK(mine.view_as(proto::cancel()));
  mine.cancel();
  EXPECT_CODE(peer.send(1), kCancelled);
  EXPECT_EQ(peer.recv<int>().value(), 5);
  EXPECT_CODE(peer.recv<int>(), kCancelled);
  EXPECT_EQ(log.text(), "");
}

TEST_F(Running, PointsToFollowsTheViewAndThePeerCannotTell) {
  start(in(proto::choose({{"a", end()}, {"b", text_out()}})));
  ASSERT_OK(mine.view_as(proto::choose({{"b", text_out(in())}})));
  ASSERT_TRUE(mine.choose("b").ok() && mine.send("early").ok() && peer.send(1).ok());
  EXPECT_EQ(peer.offer().value(), "b");
  EXPECT_EQ(peer.recv<std::string>().value(), "early");
  EXPECT_EQ(mine.recv<int>().value(), 1);
  EXPECT_TRUE(mine.finished() && peer.finished());
}

TEST_F(Running, PointsToRefusesWhatIsNoSubprotocolAndChangesNothing) {
  start(out());
  const absl::Status status = mine.view_as(in());
  EXPECT_CODE(status, kInvalidArgument);
  EXPECT_TRUE(
      says(status, "a session at !int. end, which cannot be used as ?int. end: at the start"));
  EXPECT_OK(mine.send(1));
}

TEST_F(Running, AViewIsHeldTo) {
  start(proto::choose({{"a", end()}, {"b", end()}}));
  ASSERT_OK(mine.view_as(proto::choose({{"b", end()}})));
  EXPECT_CODE(mine.choose("a"), kFailedPrecondition);
}

TEST_F(Running, AViewThatCouldNotBeProvedIsCheckedValueByValue) {
  for (const int value : {1, 0}) {
    start(positive_out());
    ASSERT_OK(mine.view_as(out()));
    EXPECT_EQ(mine.send(value).ok(), value > 0);
    start(in());
    ASSERT_OK(mine.view_as(positive_out().dual()));
    ASSERT_OK(peer.send(value));
    EXPECT_EQ(mine.recv<int>().ok(), value > 0);
  }
}

TEST_F(Running, ZapDropsWhatAViewSends) {
  start(proto::cancelled());
  ASSERT_OK(mine.view_as(out(in().or_cancel())));
  EXPECT_CODE(mine.send(1), kCancelled);
  peer.cancel();
  EXPECT_CODE(mine.recv<int>(), kCancelled);
  EXPECT_EQ(log.text(), "");
}

// CANCELSEND-SPEC-SEND and CANCELSEND-SPEC-CANCEL.
TEST_F(Running, AStepThatMayBeCancelledMayBeSentOrCancelledAndNothingElse) {
  start(out().or_cancel());
  EXPECT_TRUE(mine.send(1).ok() && peer.recv<int>().ok());
  start(out().or_cancel());
  mine.cancel();
  EXPECT_EQ(log.text(), "");
  start(out().or_cancel());
  EXPECT_CODE(mine.send("text"), kFailedPrecondition);
  start(out().or_cancel());
  ASSERT_OK(mine.view_as(out()));
  mine.cancel();
  EXPECT_TRUE(says(mine.status(), "protocol violation"));
}

TEST(Check, NeverSaysNoToTheDualsOfAYes) {
  const std::pair<Protocol, Protocol> pairs[] = {
      {in(proto::choose({{"a", end()}})), proto::choose({{"a", in()}})},
      {proto::cancelled(), proto::choose({{"a", proto::cancelled()}})}};
  for (const auto& [have, want] : pairs) {
    EXPECT_EQ(check(have, want), kYes);
    EXPECT_EQ(check(want.dual(), have.dual()), kYes);
  }
  EXPECT_EQ(check(in(forever(out)), forever(out)), kUnknown);
}

TEST(Check, SaysWhenTheTroubleLiesPastReceives) {
  EXPECT_EQ(check_subprotocol(in(), proto::cancel()).reason,
            "the second may cancel, but the first, after the receives that come first, is at end");
}

TEST_F(Running, RequestsMayBePipelinedPastAnOkOrErrorReply) {
  constexpr int kDepth = 5000;
  // Each branch has a step of its own for the next request.
  start(out(proto::rec([](const Protocol& reply) {
    return proto::offer({{"ok", in(out(reply))}, {"error", out(reply)}});
  })));
  ASSERT_OK(mine.send(0));
  for (int i = 1; i <= kDepth; ++i) ASSERT_OK(mine.send_ahead(i));
  for (int i = 0; i < kDepth; ++i) {
    ASSERT_EQ(peer.recv<int>().value(), i);
    ASSERT_OK(i % 3 == 0 ? peer.choose("error") : peer.choose_with("ok", -i));
    ASSERT_EQ(mine.offer().value(), i % 3 == 0 ? "error" : "ok");
    ASSERT_TRUE(i % 3 == 0 || mine.recv<int>().value() == -i);
  }
  EXPECT_EQ(log.text(), "");
}

TEST_F(Running, WhatFollowsASendAheadIsDecidedByTheBranchThatComes) {
  for (const bool first : {true, false}) {
    start(proto::offer({{"a", out(text_out())}, {"b", out(in())}}));
    ASSERT_TRUE(mine.send_ahead(1).ok() && peer.choose(first ? "a" : "b").ok() &&
                mine.offer().ok());
    EXPECT_EQ(to_string(mine.protocol()), first ? "!std::string. end" : "?int. end");
  }
}

TEST_F(Running, WhatIsLeftAfterSendingAheadIsCancellableOnlyWhereItWas) {
  start(proto::seq(proto::cancellable(proto::offer({{"a", end()}, {"b", end()}})), out(in())));
  ASSERT_OK(mine.send_ahead(1));
  EXPECT_EQ(to_string(mine.protocol()), R"(&_{either} {"a": ?int. end, "b": ?int. end})");
  EXPECT_OK(mine.view_as(mine.protocol()));
}

TEST_F(Running, AChoiceWithItsPayloadMeetsACancellationAsTwoCallsWould) {
  start(proto::choose({{"a", proto::cancelled()}}));
  ASSERT_OK(mine.view_as(proto::choose({{"a", out(proto::cancelled())}})));
  EXPECT_CODE(mine.choose_with("a", 1), kCancelled);
  EXPECT_EQ(peer.try_offer().value(), "a");

  start(proto::cancellable(out(proto::choose({{"a", out(in(in()))}}))));
  ASSERT_OK(peer.send_ahead(42));
  peer.cancel();
  EXPECT_CODE(mine.send(0), kCancelled);
  EXPECT_CODE(mine.choose_with("a", 1), kCancelled);
  EXPECT_EQ(mine.recv<int>().value(), 42);
}

TEST_F(Running, AChoiceWithAPayloadThatThrowsIsUndoneInEveryLayer) {
  const auto touchy =
      proto::send<int>().where("touchy", [](int n) { return n > 0 ? true : throw n; });
  start(proto::choose({{"a", in(touchy)}}));
  ASSERT_OK(mine.view_as(proto::choose({{"a", out(in())}})));
  EXPECT_THROW(mine.choose_with("a", 0).IgnoreError(), int);
  ASSERT_TRUE(mine.choose_with("a", 1).ok() && peer.offer().ok() && peer.send(2).ok());
  EXPECT_TRUE(peer.recv<int>().value() == 1 && mine.recv<int>().value() == 2 && mine.finished());
}

}  // namespace
}  // namespace parley

// Protocols made of protocols, and the calls that go with them.

#include "parley/protocols/session.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

using proto::end;
using test::says;

Protocol out(const Protocol& next = end()) { return proto::send<int>().then(next); }

class Composition : public testing::Test {
 protected:
  void start(const Protocol& protocol) { std::tie(a, b) = make_session(protocol); }
  static bool pass(Session& from, Session& to, int value) {
    return from.send(value).ok() && to.recv<int>().value() == value;
  }
  bool pick(const char* label) { return a.choose(label).ok() && b.offer().value() == label; }

  test::CapturedLog log;
  Session a;
  Session b;
};

TEST_F(Composition, ASequenceGoesOnFromEveryEndOfItsFirstPart) {
  const Protocol dependent = proto::send<int>().then([](int n) { return n == 0 ? end() : out(); });
  for (const int n : {0, 1}) {
    start(proto::seq(dependent, end(), proto::seq(out(), out()).dual()));
    ASSERT_TRUE(pass(a, b, n) && (n == 0 || pass(a, b, 9)));
    EXPECT_FALSE(a.finished());
    ASSERT_TRUE(pass(b, a, 1) && pass(b, a, 2));
    EXPECT_TRUE(a.finished() && b.finished());
  }
  EXPECT_EQ(log.text(), "");
}

TEST_F(Composition, ALoopInsideItsOwnSequenceCountsLikeBrackets) {
  constexpr int kDepth = 50'000;
  start(proto::rec([](const Protocol& self) {
    return proto::choose({{"push", proto::seq(self, out().dual())}, {"done", end()}});
  }));
  for (int i = 0; i < kDepth; ++i) ASSERT_TRUE(pick("push"));
  ASSERT_TRUE(pick("done"));
  for (int i = 0; i < kDepth; ++i) {
    if (i == kDepth - 3) {
      EXPECT_EQ(to_string(a.protocol()), "?int. ?int. ?int. end");
    }
    ASSERT_TRUE(pass(b, a, i));
  }
  EXPECT_TRUE(a.finished() && b.finished());
}

TEST_F(Composition, MutualLoopsKeepEachOtherAlive) {
  start(proto::rec<3>([](const Protocol& idle, const Protocol& busy, const Protocol& /*alias*/) {
    return std::array{proto::choose({{"work", busy}, {"quit", end()}}),
                      proto::recv<int>().then(idle), busy};
  })[2]);
  ASSERT_TRUE(pass(b, a, 1) && pick("work") && pass(b, a, 2) && pick("quit"));
  EXPECT_TRUE(a.finished());
}

TEST_F(Composition, ExactlyNItems) {
  const Protocol counted = proto::send<int>("n").then([](int n) {
    return proto::rec(n, [](const proto::Again<int>& again, int left) {
      return left == 0 ? end() : out(again(left - 1));
    });
  });
  start(counted);
  ASSERT_TRUE(pass(a, b, 2) && pass(a, b, 7) && pass(a, b, 8));
  EXPECT_TRUE(a.finished() && b.finished());
  EXPECT_TRUE(says(a.send(9), "expected to do nothing more"));
  start(counted);
  ASSERT_TRUE(pass(a, b, 2) && pass(a, b, 7));
  a = Session();
  EXPECT_TRUE(says(b.recv<int>().status(), "expected to send int, but destroyed"));
}

TEST_F(Composition, EachValueLargerThanTheLast) {
  start(proto::rec(0, [](const proto::Again<int>& again, int last) {
    return proto::send<int>()
        .where("> " + std::to_string(last), [last](int n) { return n > last; })
        .then(again);
  }));
  ASSERT_TRUE(pass(a, b, 1) && pass(a, b, 5));
  EXPECT_TRUE(says(a.send(5), "\"> 5\""));
}

TEST_F(Composition, AReplyMayBeRelatedToAMoveOnlyValue) {
  using Box = std::unique_ptr<int>;
  const Protocol lend = proto::send<Box>().then([](const Box& lent) {
    const auto is_it = [address = lent.get()](const Box& back) { return back.get() == address; };
    return proto::recv<Box>().where("the same box", is_it).then(end());
  });
  for (const bool honest : {true, false}) {
    start(lend);
    ASSERT_OK(a.send(std::make_unique<int>(1)));
    Box box = b.recv<Box>().value();
    Box other = std::make_unique<int>(1);
    EXPECT_EQ(b.send(std::move(honest ? box : other)).ok(), honest);
    EXPECT_EQ(a.recv<Box>().ok(), honest);
  }
}

TEST_F(Composition, AThrowingPredicateLeavesTheSessionAtItsStep) {
  const auto touchy = [](int n) { return n > 0 ? true : throw std::domain_error("predicate"); };
  for (const std::size_t history : {0U, 1U}) {
    std::tie(a, b) =
        make_session(proto::send<int>().where("touchy", touchy).then(end()), {.history = history});
    EXPECT_THROW(a.send(0).IgnoreError(), std::domain_error);
    EXPECT_OK(a.status());
    EXPECT_CODE(b.try_recv<int>(), kUnavailable);
    EXPECT_TRUE(pass(a, b, 1));
  }
  start(proto::cancel("touchy", [&](const absl::Status&) { return touchy(0); }));
  a.cancel();
  EXPECT_TRUE(says(cancel_reason(b.recv<int>().status()), "protocol violation"));
}

TEST_F(Composition, DispatchCallsTheChosenHandlerAndReturnsItsStatus) {
  start(proto::rec(
      [](const Protocol& self) { return proto::choose({{"on", self}, {"off", end()}}); }));
  int calls = 0;
  const auto serve = [&] {
    return b.dispatch(
        {{"off", [] { return absl::NotFoundError("off"); }}, {"on", [&] { ++calls; }}},
        std::chrono::seconds(0));
  };
  EXPECT_CODE(serve(), kDeadlineExceeded);
  ASSERT_TRUE(a.choose("on").ok() && a.choose("off").ok());
  EXPECT_OK(serve());
  EXPECT_CODE(serve(), kNotFound);
  EXPECT_EQ(calls, 1);
}

TEST_F(Composition, DispatchNeedsAHandlerEvenForABranchThatIsNotTaken) {
  start(proto::choose({{"on", end()}, {"off", end()}}));
  ASSERT_OK(a.choose("on"));
  const absl::Status status = b.dispatch({{"on", [] { ADD_FAILURE(); }}, {"of", [] {}}});
  EXPECT_CODE(status, kFailedPrecondition);
  EXPECT_TRUE(says(status, "handler for \"off\""));
}

TEST_F(Composition, DispatchTakesHandlersThatChange) {
  start(proto::repeat(2, proto::choose({{"on", end()}})));
  int seen = 0;
  auto counter = [&seen, calls = 0]() mutable { seen = ++calls; };
  ASSERT_TRUE(a.choose("on").ok() && a.choose("on").ok());
  EXPECT_OK(b.dispatch({{"on", counter}}));
  EXPECT_OK(b.dispatch({{"on", [&, box = std::make_unique<int>()]() mutable {
                           box.reset();
                           counter();
                         }}}));
  EXPECT_EQ(seen, 2);
}

TEST_F(Composition, AChoiceWithItsPayloadSendsBothOrNeither) {
  using namespace std::chrono_literals;
  const auto touchy = [](int n) { return n > 0 ? n < 9 : throw std::domain_error("predicate"); };
  for (const bool dependent : {false, true}) {
    start(proto::rec([&](const Protocol& self) {
      const auto number = proto::send<int>().where("small", touchy);
      return proto::choose(
          {{"number", dependent ? number.then([self](int) { return self; }) : number.then(self)},
           {"text", proto::send<std::string>().then(self)},
           {"time", proto::send<std::chrono::seconds>().then(self)}});
    }));
    EXPECT_THROW(a.choose_with("number", 0).IgnoreError(), std::domain_error);
    EXPECT_CODE(b.try_offer(), kUnavailable);
    ASSERT_TRUE(a.choose_with("number", 1).ok() && a.choose_with("text", "two").ok() &&
                a.choose_with("time", 3s).ok());
    EXPECT_TRUE(b.offer().value() == "number" && b.recv<int>().value() == 1);
    EXPECT_TRUE(b.offer().value() == "text" && b.recv<std::string>().value() == "two");
    EXPECT_TRUE(b.offer().value() == "time" && b.recv<std::chrono::seconds>().value() == 3s);
    EXPECT_TRUE(says(a.choose_with("number", 9), "sent int 9, which does not satisfy \"small\""));
    EXPECT_CODE(b.offer(), kCancelled);
  }
}

}  // namespace
}  // namespace parley

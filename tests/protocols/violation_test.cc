// Sessions that break their protocols.

#include <map>
#include <random>
#include <ranges>

#include "parley/protocols/session.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"
#include "tests/support/tracked.h"

namespace parley {
namespace {

using test::contains;
using test::says;

class Violation : public testing::Test {
 protected:
  void start(const Protocol& protocol) { std::tie(mine, peer) = make_session(protocol); }

  // The violation is returned, kept, and logged once.
  void expect_reported(const absl::Status& status, std::string_view words) {
    EXPECT_CODE(status, kFailedPrecondition);
    EXPECT_TRUE(says(status, words));
    EXPECT_EQ(mine.status(), status);
    EXPECT_EQ(mine.send(0), status);
    mine = Session();
    peer = Session();
    EXPECT_EQ(log.text(), "error: " + std::string(status.message()) + "\n");
  }

  const Protocol positive =
      proto::send<int>("n").where("n > 0", [](int n) { return n > 0; }).then(proto::end());
  test::CapturedLog log;
  Session mine;
  Session peer;
};

TEST_F(Violation, NamesTheStepTheExpectationTheDeedAndTheCaller) {
  start(positive);
  const int line = __LINE__ + 1;
  const absl::Status status = mine.send(std::map<std::string, std::vector<int>>());
  EXPECT_EQ(status.message(),
            __FILE__ ":" + std::to_string(line) +
                ": protocol violation in \"session\" at step \"n\": client was "
                "expected to send int, but sent std::map<std::string, std::vector<int>>");
  const absl::Status seen = peer.recv<int>().status();
  EXPECT_CODE(seen, kCancelled);
  EXPECT_EQ(cancel_reason(seen), status);
  expect_reported(status, "");
}

TEST_F(Violation, OfAPredicateIsCaughtBeforeTheMessageLeaves) {
  start(positive);
  const absl::Status status = mine.send(0);
  EXPECT_CODE(peer.recv<int>(), kCancelled);
  expect_reported(status, "does not satisfy \"n > 0\"");
}

TEST_F(Violation, OfTheSecondPredicateOfADependentStepKeepsTheArgument) {
  using Box = std::unique_ptr<int>;
  start(proto::send<Box>()
            .where("set", [](const Box& box) { return box != nullptr; })
            .where("even", [](const Box& box) { return *box % 2 == 0; })
            .then([](const Box&) { return proto::end(); }));
  Box box = std::make_unique<int>(1);
  expect_reported(mine.send(std::move(box)), "\"even\"");
  EXPECT_NE(box, nullptr);  // NOLINT(bugprone-use-after-move)
}

TEST_F(Violation, ReceivingWhenItShouldSendDoesNotBlock) {
  start(positive);
  expect_reported(mine.recv<int>().status(), "expected to send int, but tried to receive int");
}

TEST_F(Violation, ReceivingTheWrongType) {
  start(positive.dual());
  ASSERT_OK(peer.send(1));
  expect_reported(mine.recv<unsigned>().status(), "tried to receive unsigned int");
}

TEST_F(Violation, SendingOutOfTurnThoughThePeerHasFinished) {
  start(positive.dual());
  ASSERT_OK(peer.send(1));
  peer = Session();
  expect_reported(mine.send(1), "expected to receive int, but sent int");
}

TEST_F(Violation, GoingOnAfterTheEnd) {
  start(proto::end());
  expect_reported(mine.send(1), "expected to do nothing more, but sent int 1");
}

TEST_F(Violation, AnUnknownLabel) {
  start(proto::choose({{"a", proto::end()}, {"b", proto::end()}}));
  expect_reported(mine.choose("c\n"), R"(expected to choose "a" or "b", but chose "c\n")");
}

TEST_F(Violation, ChoosingWhenItShouldOffer) {
  start(proto::offer({{"a", proto::end()}}));
  expect_reported(mine.choose("a"), "expected to offer");
}

TEST_F(Violation, AForbiddenCancelStillCancels) {
  start(positive);
  mine.cancel(absl::InternalError("tired"));
  EXPECT_EQ(cancel_reason(peer.recv<int>().status()), mine.status());
  expect_reported(mine.status(), "but cancelled with INTERNAL: tired");
}

TEST_F(Violation, OnlyTheSenderOfAStepMayCancelIt) {
  std::atomic<int> alive = 0;
  start(proto::recv<test::Tracked>()
            .then(proto::recv<test::Tracked>().then(proto::end()))
            .or_cancel());
  ASSERT_OK(peer.send(test::Tracked(1, alive)));
  mine.cancel();
  EXPECT_CODE(peer.send(test::Tracked(2, alive)), kCancelled);
  EXPECT_CODE(peer.send("anything"), kCancelled);
  EXPECT_FALSE(peer.finished());
  EXPECT_EQ(alive, 0);
  expect_reported(mine.status(), "but cancelled");
}

TEST_F(Violation, AReasonThatTheStepDoesNotAllow) {
  start(proto::send<int>().or_cancel("not found", absl::IsNotFound).then(proto::end()));
  mine.cancel(absl::InternalError("x"));
  expect_reported(mine.status(), "or cancel with a reason where not found");
}

TEST_F(Violation, SendingWhereItMustCancel) {
  start(proto::cancel());
  expect_reported(mine.send(1), "expected to cancel, but sent int");
}

TEST_F(Violation, DestructionInMidProtocolBlamesThatSideOnly) {
  start(positive);
  mine = Session();
  const absl::Status reason = cancel_reason(peer.recv<int>().status());
  EXPECT_CODE(reason, kFailedPrecondition);
  EXPECT_TRUE(says(reason, "violation_test.cc"));
  peer = Session();
  EXPECT_EQ(log.text(), "error: " + std::string(reason.message()) + "\n");
}

TEST_F(Violation, AnImpureContinuationIsAnErrorAndNotAMisreadValue) {
  int calls = 0;
  start(proto::recv<int>().then([&](int) {
    return ++calls == 1 ? proto::recv<float>().then(proto::end()) : positive.dual();
  }));
  ASSERT_OK(peer.send(0));
  ASSERT_OK(peer.send(1.0F));
  ASSERT_OK(mine.recv<int>());
  expect_reported(mine.recv<int>().status(), "same answer at both ends");
}

TEST_F(Violation, CanBeSilenced) {
  set_logger(nullptr);
  start(positive);
  EXPECT_CODE(mine.send(0), kFailedPrecondition);
  EXPECT_EQ(log.text(), "");
}

// A random script of steps is the model: every call but the scripted one is refused.
TEST_F(Violation, IsFoundAtExactlyTheStepThatDeviates) {
  enum Action : unsigned { kSendInt, kRecvInt, kSendText, kRecvText, kChoose, kOffer, kActions };
  const auto perform = [](Session& session, unsigned action) {
    switch (action) {
      case kSendInt:
        return session.send(1);
      case kRecvInt:
        return session.try_recv<int>().status();
      case kSendText:
        return session.send("text");
      case kRecvText:
        return session.try_recv<std::string>().status();
      case kChoose:
        return session.choose("on");
      default:
        return session.try_offer().status();
    }
  };
  for (unsigned seed = 0; seed < 500; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    std::vector<unsigned> script(1 + random() % 20);
    Protocol protocol = proto::end();
    for (unsigned& action : script | std::views::reverse) {
      action = static_cast<unsigned>(random() % kActions);
      const Protocol next = action % 2 == 0 ? protocol : protocol.dual();
      if (action >= kChoose) {
        protocol = proto::choose({{"off", proto::end()}, {"on", next}});
      } else if (action >= kSendText) {
        protocol = proto::send<std::string>().then(next);
      } else if (random() % 4 == 0) {
        protocol = proto::send<int>().then([next](int) { return Protocol(next); });
      } else {
        protocol = proto::send<int>().then(next);
      }
      if (action % 2 == 1) protocol = protocol.dual();
    }
    start(protocol);
    const std::size_t deviation = random() % script.size();
    for (std::size_t i = 0; i < deviation; ++i) {
      const bool i_send = script[i] % 2 == 0;
      ASSERT_OK(perform(i_send ? mine : peer, script[i] & ~1U));
      ASSERT_OK(perform(i_send ? peer : mine, script[i] | 1U));
    }
    const auto wrong = (script[deviation] + 1 + random() % (kActions - 1)) % kActions;
    const absl::Status status = perform(mine, static_cast<unsigned>(wrong));
    ASSERT_CODE(status, kFailedPrecondition);
    ASSERT_EQ(cancel_reason(perform(peer, script[deviation] ^ 1U)), status);
  }
  EXPECT_FALSE(contains(log.text(), "destroyed"));
}

struct Order {
  friend std::ostream& operator<<(std::ostream& out, const Order& order) {
    return out << "order " << order.note;
  }

  std::string note;
};

// Its operator claims every type, and would not compile for this one.
template <typename T>
struct Boxed {
  T value;
};
template <typename T>
std::ostream& operator<<(std::ostream& out, const Boxed<T>& box) {
  return out << box.value;
}

TEST_F(Violation, NamesTheSessionAndTheRoleAndShowsTheValueSafely) {
  enum class Colour : char { kRed = 3 };
  const auto refusal = [](auto value) {
    auto [a, b] = make_session(proto::recv<int>(), {.name = "shop", .roles = {"alice", "bob"}});
    const std::string message(b.send(std::move(value)).message());
    EXPECT_TRUE(contains(message, "violation in \"shop\": bob was expected to send int, but"));
    return message.substr(message.find("but sent ") + 9);
  };
  EXPECT_EQ(refusal(0.1), "double 0.1");
  EXPECT_TRUE(refusal(Colour::kRed).ends_with("Colour 3"));
  EXPECT_EQ(refusal(std::vector<bool>(9)).substr(18, 14), "{false, false,");
  EXPECT_EQ(refusal(std::string("a\n[error] \x1b\u2028\xff é")),
            R"(std::string "a\n[error] \033\342\200\250\377 é")");
  EXPECT_TRUE(refusal(Order{"x\r\ny"}).ends_with(R"(Order order x\r\ny)"));
  EXPECT_TRUE(refusal(Boxed<std::map<int, int>>()).ends_with("Boxed<std::map<int, int>>"));
  for (const std::string& text :
       {refusal(std::string(9999, 'x')), refusal(Order{std::string(9999, 'x')})}) {
    EXPECT_TRUE(text.size() < 200 && text.ends_with("…")) << text;
  }
}

TEST_F(Violation, IsToldFromOtherFailures) {
  start(positive);
  EXPECT_FALSE(is_violation(peer.try_recv<int>().status()));
  EXPECT_TRUE(is_violation(mine.send(0)));
  EXPECT_TRUE(is_violation(peer.recv<int>().status()));
  EXPECT_FALSE(is_violation(Session().send(1)));
  EXPECT_FALSE(is_violation(make_session(Protocol()).first.send(1)));
  start(proto::cancel());
  mine.cancel(absl::FailedPreconditionError("protocol violation"));
  EXPECT_FALSE(is_violation(cancel_reason(peer.recv<int>().status())));
}

}  // namespace
}  // namespace parley

// Building protocols, well and badly.

#include <thread>

#include "parley/protocols/session.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

using test::says;

void expect_malformed(const Protocol& protocol, std::string_view words) {
  const test::CapturedLog log;
  EXPECT_CODE(protocol.status(), kInvalidArgument);
  EXPECT_TRUE(says(protocol.dual().status(), words));
  auto [a, b] = make_session(protocol);
  EXPECT_EQ(a.send(1), protocol.status());
  EXPECT_EQ(b.recv<int>().status(), protocol.status());
  EXPECT_TRUE(test::contains(log.text(), words));
}

void pass(Session& from, Session& to, int value) {
  ASSERT_OK(from.send(value));
  ASSERT_EQ(to.recv<int>().value(), value);
}

TEST(Malformed, UnguardedRecursion) {
  expect_malformed(proto::rec([](const Protocol& self) { return self; }), "unguarded");
  expect_malformed(proto::rec([](const Protocol& self) { return self.dual(); }), "unguarded");
  expect_malformed(proto::rec([](const Protocol& outer) {
                     return proto::rec([&](const Protocol&) { return outer; });
                   }),
                   "unguarded");
}

TEST(Malformed, UnguardedRecursionThroughASequenceOrAnotherLoop) {
  const Protocol step = proto::send<int>().then(proto::end());
  expect_malformed(proto::rec([&](const Protocol& self) { return proto::seq(self, step); }),
                   "unguarded");
  expect_malformed(proto::rec([](const Protocol& self) { return proto::seq(proto::end(), self); }),
                   "unguarded");
  expect_malformed(
      proto::rec<2>([](const Protocol& a, const Protocol& b) { return std::array{b, a}; })[1],
      "unguarded");
}

TEST(Malformed, ALoopWithStateThatNeverTakesAStep) {
  const test::CapturedLog log;
  auto [a, b] = make_session(proto::rec(0, [](const auto& again, int n) { return again(n + 1); }));
  EXPECT_TRUE(says(a.send(1), "unguarded"));
  EXPECT_CODE(b.recv<int>(), kInvalidArgument);
}

TEST(Malformed, Choices) {
  expect_malformed(proto::choose({}), "empty choice");
  expect_malformed(proto::offer({{"a", proto::end()}, {"b", proto::end()}, {"a", proto::end()}}),
                   "duplicate label \"a\"");
}

TEST(Malformed, PlaceholdersAndMisplacedCancel) {
  expect_malformed(Protocol(), "never assigned");
  expect_malformed(proto::end().or_cancel(), "or_cancel");
  expect_malformed(
      proto::rec([](const Protocol& self) { return proto::send<int>().then(self.or_cancel()); }),
      "the loop's first step");
  expect_malformed(proto::send<Session>().then(proto::end()), "following()");
}

TEST(Malformed, PartsSpoilTheWhole) {
  expect_malformed(
      proto::rec([](const Protocol& self) {
        return proto::send<int>().then(proto::offer({{"on", self}, {"bad", proto::choose({})}}));
      }),
      "empty choice");
}

TEST(Malformed, AVariableThatOutlivesItsLoop) {
  Protocol escaped;
  EXPECT_OK(proto::rec([&](const Protocol& self) {
              escaped = self;
              return proto::send<int>().then(self);
            }).status());
  expect_malformed(escaped, "outside its loop");
}

TEST(Malformed, WhatAContinuationReturnsStopsTheMessage) {
  const test::CapturedLog log;
  auto [a, b] = make_session(proto::send<int>().then([](int) { return proto::choose({}); }));
  const absl::Status status = a.send(1);
  EXPECT_CODE(status, kInvalidArgument);
  EXPECT_EQ(cancel_reason(b.recv<int>().status()), status);
}

TEST(Descriptors, DualTwiceIsTheSame) {
  const auto step = proto::send<int>();
  auto [a, b] = make_session(step.then(step.then(proto::end()).dual()).dual().dual());
  pass(a, b, 1);
  pass(b, a, 2);
  EXPECT_TRUE(a.finished());
}

TEST(Descriptors, ALoopMaySwapRoles) {
  auto [a, b] = make_session(proto::rec(
      [](const Protocol& self) { return proto::send<int>().or_cancel().then(self.dual()); }));
  for (int i = 0; i < 3; ++i) {
    pass(a, b, i);
    pass(b, a, i);
  }
  a.cancel();
}

// The session lets go of each loop as it moves on, so this leans on every rule of ownership.
TEST(Descriptors, LoopsMadeByContinuationsOutliveThem) {
  const auto nested = [](int) {
    return proto::rec([](const Protocol& outer) {
      return proto::rec([&](const Protocol& inner) {
        const Protocol reply =
            proto::recv<int>().then([=](int n) { return n > 0 ? inner : outer; });
        return proto::send<int>().or_cancel().then([reply](int) { return Protocol(reply); });
      });
    });
  };
  auto [a, b] = make_session(proto::send<int>().then(nested));
  pass(a, b, 0);
  for (int i = 0; i < 6; ++i) {
    pass(a, b, i);
    pass(b, a, i % 2);
  }
  a.cancel();
}

TEST(Descriptors, OneMadeInsideALoopBodyMayBeUsedElsewhereMeanwhile) {
  std::jthread other;
  const Protocol loop = proto::rec([&](const Protocol& self) {
    other = std::jthread([unrelated = proto::send<int>().then(proto::end())] {
      for (int i = 0; i < 1000; ++i) EXPECT_OK(unrelated.dual().status());
    });
    return proto::send<int>().then(self);
  });
  EXPECT_OK(loop.status());
}

TEST(Descriptors, AVeryLongOneIsDestroyedWithoutOverflow) {
  Protocol protocol = proto::end();
  for (int i = 0; i < 300'000; ++i) protocol = proto::send<int>().then(protocol);
  EXPECT_OK(protocol.status());
}

TEST(Descriptors, AnInnerLoopMayStandForAnOuterOne) {
  auto [a, b] = make_session(proto::rec([](const Protocol& menu) {
    const auto loops = proto::rec<2>([&](const Protocol& work, const Protocol& done) {
      return std::array{proto::choose({{"more", work}, {"stop", done}}), menu};
    });
    return proto::choose({{"work", loops[0]}, {"quit", proto::end()}});
  }));
  for (const char* label : {"work", "more", "stop", "work", "stop", "quit"}) {
    ASSERT_OK(a.choose(label));
    ASSERT_EQ(b.offer().value(), label);
  }
}

TEST(Descriptors, ALoopWithStateKeepsAliveTheLoopAroundIt) {
  auto [a, b] = make_session(proto::rec([](const Protocol& self) {
    return proto::rec(3, [self](const auto& again, int left) {
      return left == 0 ? self : proto::send<int>().or_cancel().then(again(left - 1));
    });
  }));
  for (int i = 0; i < 40; ++i) pass(a, b, i);
  a.cancel();
}

TEST(Descriptors, WhatAContinuationMakesMayOutliveItsSession) {
  std::vector<Protocol> kept;
  {
    auto [a, b] = make_session(proto::rec([&](const Protocol& self) {
      return proto::send<int>().or_cancel().then([self, &kept](int) {
        return kept.emplace_back(proto::send<int>().or_cancel().then(self));
      });
    }));
    for (int i = 0; i < 40; ++i) pass(a, b, i);
    a.cancel();
  }
  std::jthread([last = kept.back()] {
    EXPECT_EQ(to_string(last), "!_{True} int. !_{True} int. …");
  }).join();
}

TEST(Descriptors, AStepWithNothingAfterItEnds) {
  const auto reply = proto::recv<int>();
  EXPECT_EQ(to_string(proto::send<int>().then(reply)), "!int. ?int. end");
  EXPECT_EQ(to_string(proto::seq(reply, proto::send<void>())), "?int. !void. end");
  expect_malformed(proto::send<Session>(), "following()");
}

}  // namespace
}  // namespace parley

// What protocols and sessions allocate, and what they do when they cannot.

#include "parley/protocols/session.h"
#include "tests/support/captured_log.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

using test::live_bytes;

void pass(Session& from, Session& to, int count) {
  for (int i = 0; i < count; ++i) {
    ASSERT_OK(from.send(i));
    ASSERT_EQ(to.recv<int>().value(), i);
  }
}

Protocol fixed_loop() {
  return proto::rec([](const Protocol& self) {
    return proto::send<int>().where("n >= 0", [](int n) { return n >= 0; }).or_cancel().then(self);
  });
}

Protocol dependent_loop() {
  return proto::rec([](const Protocol& self) {
    return proto::send<int>().or_cancel().then(
        [self](int) { return proto::send<int>().or_cancel().then(self); });
  });
}

// Enters a new loop at every step, and never goes back to an old one.
Protocol ever_new_loops(int least = 0) {
  return proto::rec([least](const Protocol& self) {
    return proto::send<int>().or_cancel().then(
        [self, least](int n) { return n < 0 ? self : ever_new_loops(least + 1); });
  });
}

TEST(SessionMemory, LoopsRunInConstantMemoryAndFreeThemselves) {
  static_cast<void>(fixed_loop());  // The first protocol makes objects that are never freed.
  static_cast<void>(ever_new_loops());
  for (const auto make : {+fixed_loop, +dependent_loop, +[] { return ever_new_loops(); }}) {
    const auto before = live_bytes();
    {
      auto [a, b] = make_session(make());
      pass(a, b, 100);
      const auto early = live_bytes();
      pass(a, b, 50'000);
      EXPECT_LE(live_bytes(), early + 1024);
      a.cancel();
    }
    EXPECT_EQ(live_bytes(), before);
  }
}

// Every kind of loop at once, for PARLEY_STEPS steps.
TEST(SessionMemory, StaysFlatOverAnyNumberOfSteps) {
  const char* setting = std::getenv("PARLEY_STEPS");
  const long steps = setting != nullptr ? std::atol(setting) : 100'000;
  const Protocol step = proto::send<int>().or_cancel().then(proto::end());
  const Protocol three = proto::rec(3, [step](const proto::Again<int>& again, int left) {
    return left == 0 ? proto::end() : proto::seq(step, again(left - 1));
  });
  auto [a, b] = make_session(proto::rec([&](const Protocol& self) {
    const auto labelled = [](int n) { return proto::choose({{std::to_string(n), proto::end()}}); };
    return proto::seq(three, proto::send<int>().then(labelled), self);
  }));
  std::int64_t early = 0;
  std::int64_t peak = 0;
  for (int round = 0; round < steps / 5; ++round) {
    pass(a, b, 3);
    ASSERT_TRUE(a.send(round).ok() && a.choose(std::to_string(round)).ok());
    ASSERT_TRUE(b.recv<int>().ok() && b.offer().ok());
    peak = std::max(peak, live_bytes());
    if (round == 100) early = peak;
  }
  EXPECT_LE(peak, early + 256);
  a.cancel();
}

TEST(SessionMemory, AFixedLoopAllocatesNoMoreThanItsQueue) {
  auto [a, b] = make_session(fixed_loop());
  auto [tx, rx] = make_queue<long>();
  const auto start = test::allocations();
  for (int i = 0; i < 10'000; ++i) ASSERT_TRUE(tx.send(i).ok() && rx.recv().ok());
  const auto chunks = test::allocations() - start;
  pass(a, b, 10'000);
  EXPECT_EQ(test::allocations() - start, 2 * chunks);
  EXPECT_LT(chunks, 10'000 / 40);
  a.cancel();
}

TEST(SessionMemory, EveryAllocationMayFail) {
  const test::CapturedLog log;
  const Protocol protocol = dependent_loop();
  bool failed = true;
  for (int successes = 0; failed; ++successes) {
    Session a;
    Session b;
    const test::FailAllocation fail(successes);
    // The failure is spent by the first try, and a call that throws has no effect.
    const auto insist = [](const auto& call) {
      try {
        return call();
      } catch (const std::bad_alloc&) {
        return call();
      }
    };
    std::tie(a, b) = insist([&] { return make_session(protocol); });
    for (int i = 0; i < 12; ++i) {
      ASSERT_OK(insist([&] { return a.send(i); }));
      ASSERT_EQ(insist([&] { return b.recv<int>(); }).value(), i);
    }
    a.cancel();
    failed = fail.happened();
  }
  EXPECT_EQ(log.text(), "");
}

}  // namespace
}  // namespace parley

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
  const long steps = setting != nullptr ? std::stol(setting) : 100'000;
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
  auto [tx, rx] = make_queue<std::int64_t>();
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

TEST(SessionMemory, NorDoesAnyOtherSteadyLoop) {
  const proto::Var<int> last("last", -1);
  const auto step = [] { return proto::send<int>("a name that is not short at all").or_cancel(); };
  const auto above = [step](int least) {
    const auto is_larger = [least](int n) { return n > least; };
    return step()
        .where("larger than the one that came before", is_larger)
        .where("again", is_larger);
  };
  const Protocol with_state = proto::rec(-1, [above](const proto::Again<int>& again, int least) {
    const Protocol unused = proto::choose({{"a", again(0)}, {"b", proto::end()}});
    return above(least).then(again);
  });
  const Protocol with_variable = proto::rec([&](const Protocol& self) {
    return step().where("larger", std::greater<>(), last).bind(last).then(self);
  });
  const Protocol nested =
      proto::repeat(1000, proto::repeat(10, proto::seq(step(), step(), step())));
  for (const Protocol& protocol :
       {dependent_loop(), with_state, with_variable, nested, ever_new_loops()}) {
    auto [a, b] = make_session(protocol, {.history = 4});
    auto [tx, rx] = make_queue<std::int64_t>();
    std::int64_t queue = 0;
    std::int64_t session = 0;
    for (int i = 0; i < 10'000; ++i) {
      const auto start = test::allocations();
      ASSERT_TRUE(tx.send(i).ok() && rx.recv().ok());
      const auto middle = test::allocations();
      ASSERT_TRUE(a.send(i).ok() && b.recv<int>().ok());
      if (i < 100) continue;
      queue += middle - start;
      session += test::allocations() - middle;
    }
    // With 32-bit pointers, a chunk has room for 40 stamped messages where it has for 42 words.
    EXPECT_LE(session, (sizeof(void*) < 8 ? queue * 42 / 40 : queue) + 1);
    a.cancel();
  }
}

TEST(SessionMemory, AVariableThatIsDeclaredInEveryRoundDoesNotPileUp) {
  auto [a, b] = make_session(proto::rec(0, [](const auto& again, int /*unused*/) {
    return proto::send<int>().bind(proto::Var<int>("x")).or_cancel().then(again(0));
  }));
  pass(a, b, 1000);
  const auto early = live_bytes();
  pass(a, b, 20'000);
  EXPECT_LE(live_bytes(), early + 1024);
  a.cancel();
}

TEST(SessionMemory, EveryAllocationMayFailAlsoInAChoiceWithItsPayloadOrASendAhead) {
  const test::CapturedLog log;
  const proto::Var<std::string> id("id");
  const std::string text(40, 'x');
  const Protocol protocol = proto::cancellable(proto::rec([&](const Protocol& again) {
    const Protocol reply = proto::offer({{"ok", proto::recv<int>().then(again)}, {"no", again}});
    return proto::choose({{"put", proto::send<std::string>().bind(id).then(reply)}});
  }));
  bool failed = true;
  for (int successes = 0; failed; ++successes) {
    auto [a, b] = make_session(protocol, {.history = 20});
    const test::FailAllocation fail(successes);
    const auto insist = [](const auto& call) {
      try {
        return call();
      } catch (const std::bad_alloc&) {
        return call();
      }
    };
    for (int i = 0; i < 12; ++i) {
      ASSERT_OK(insist([&, &a = a] { return a.choose_with("put", text); }));
      ASSERT_OK(insist([&, &a = a] { return a.choose_ahead("put"); }));
      ASSERT_OK(insist([&, &a = a] { return a.send_ahead(text); }));
      for (int k = 0; k < 2; ++k) {
        ASSERT_OK(insist([&, &b = b] { return b.offer(); }));
        ASSERT_TRUE(insist([&, &b = b] { return b.recv<std::string>(); }).value() == text);
        ASSERT_OK(insist([&, &b = b] { return b.choose_with("ok", i); }));
        ASSERT_OK(insist([&, &a = a] { return a.offer(); }));
        ASSERT_EQ(insist([&, &a = a] { return a.recv<int>(); }).value(), i);
      }
    }
    failed = fail.happened();
  }
  EXPECT_EQ(log.text(), "");
}

}  // namespace
}  // namespace parley

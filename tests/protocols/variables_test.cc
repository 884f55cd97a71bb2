// Protocols with variables, guards and repeats.

#include "parley/protocols/session.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

using proto::end;
using proto::Var;
using test::contains;
using test::says;

class Variables : public testing::Test {
 protected:
  void start(const Protocol& protocol) { std::tie(a, b) = make_session(protocol); }
  template <typename T>
  static bool pass(Session& from, Session& to, const T& value) {
    return from.send(value).ok() && to.recv<T>().value() == value;
  }

  const Var<int> last{"last", 0};
  const Protocol increasing = proto::rec([&](const Protocol& again) {
    return proto::send<int>("n").where("n > last", std::greater<>(), last).bind(last).then(again);
  });
  test::CapturedLog log;
  Session a;
  Session b;
};

TEST_F(Variables, BelongToOneSessionAndAppearInAViolation) {
  for (int session = 0; session < 2; ++session) {
    start(increasing);
    ASSERT_TRUE(pass(a, b, 1) && pass(a, b, 5));
    EXPECT_TRUE(says(a.send(5), "sent int 5, which does not satisfy \"n > last\", with last = 5"));
  }
}

TEST_F(Variables, OfAnyCopyableTypeRelateAReplyToItsRequest) {
  const Var<std::string> id("id");
  const std::string first(40, 'a');
  start(proto::rec([&](const Protocol& again) {
    return proto::send<std::string>().bind(id).then(
        proto::recv<std::string>().where("the same id", std::equal_to<>(), id).then(again));
  }));
  for (const std::string& text : {first, std::string("b"), first}) {
    ASSERT_TRUE(pass(a, b, text) && pass(b, a, text));
  }
  ASSERT_TRUE(pass(a, b, std::string("c")));
  auto [copy, its_peer] = make_session(b.protocol());
  for (Session* end : {&b, &copy}) EXPECT_TRUE(says(end->send("b"), "with id = \"c\""));
}

TEST_F(Variables, AllUpdatesOfAStepSeeTheOldValues) {
  std::vector<Var<int>> ring;
  ring.reserve(12);
  for (int i = 0; i < 12; ++i) ring.emplace_back("v" + std::to_string(i), i);
  proto::Step<int> step = proto::send<int>().where("is v0", std::equal_to<>(), ring[0]);
  for (std::size_t i = 0; i < ring.size(); ++i) {
    const auto next = [](int /*value*/, int /*old*/, int other) { return other; };
    step = step.update(ring[i], "the next", next, ring[(i + 1) % ring.size()]);
  }
  start(proto::repeat(30, step));
  for (int i = 0; i < 30; ++i) ASSERT_TRUE(pass(a, b, i % 12));
  EXPECT_TRUE(a.finished() && b.finished());
}

TEST_F(Variables, AreUnchangedIfAnUpdateThrows) {
  const Var<int> other("other");
  const auto touchy = [](int n, int /*old*/) { return n < 9 ? n : throw std::range_error("nine"); };
  start(proto::repeat(3, proto::send<int>()
                             .where("n > last", std::greater<>(), last)
                             .bind(last)
                             .update(other, "n", touchy)));
  ASSERT_TRUE(pass(a, b, 1));
  EXPECT_THROW(a.send(9).IgnoreError(), std::range_error);
  EXPECT_TRUE(pass(a, b, 2) && pass(a, b, 3) && a.finished());
}

TEST_F(Variables, GuardABranchAndChangeBetweenSteps) {
  const Var<int> tries("tries");
  const Protocol retrying = proto::rec([&](const Protocol& again) {
    const Protocol count =
        proto::update(tries, "tries + 1", [](int n) { return n + 1; }).then(again);
    return proto::choose({{"retry", proto::when(
                                        "tries < 2", [](int n) { return n < 2; }, tries)
                                        .then(count)},
                          {"quit", end()}});
  });
  EXPECT_EQ(to_string(retrying),
            "var tries:int = 0; μX. ⊕{\"retry\" if tries < 2: "
            "[tries := tries + 1]. X, \"quit\": end}");
  EXPECT_TRUE(contains(to_graphviz(retrying), "⊕ retry if tries < 2"));
  start(retrying);
  ASSERT_TRUE(a.choose("retry").ok() && a.choose("retry").ok());
  EXPECT_TRUE(says(a.choose("retry"), "does not satisfy \"tries < 2\", with tries = 2"));
}

TEST_F(Variables, AGuardAnywhereButOnABranchIsMalformed) {
  const Protocol guard = proto::when("always", [] { return true; });
  EXPECT_TRUE(says(guard.status(), "start of a choice's branch"));
  EXPECT_CODE(proto::choose({{"a", proto::send<int>().then(guard)}}).status(), kInvalidArgument);
  EXPECT_OK(proto::choose({{"a", proto::seq(guard, proto::send<int>())}}).status());
}

TEST_F(Variables, CountARepeat) {
  const Var<int> n("n");
  const Protocol counted = proto::send<int>("count").bind(n).then(
      proto::seq(proto::repeat(n, proto::send<char>()), proto::recv<void>("done")));
  EXPECT_EQ(to_string(counted),
            "var n:int = 0; !count:int⟨count⟩[n := count]. "
            "μX. repeat{n times: !char. X, then: ?done:void⟨done⟩. end}");
  for (const int count : {-1, 0, 1, 100}) {
    start(counted);
    ASSERT_TRUE(pass(a, b, count));
    for (int i = 0; i < count; ++i) ASSERT_TRUE(pass(a, b, 'x'));
    EXPECT_TRUE(b.send<void>().ok() && a.recv<void>().ok() && a.finished() && b.finished());
  }
  EXPECT_EQ(log.text(), "");
}

TEST_F(Variables, RepeatsNestAndSayWhatIsLeft) {
  start(proto::repeat(2, proto::seq(proto::repeat(3, proto::send<int>()), proto::recv<int>())));
  for (int round = 0; round < 2; ++round) {
    ASSERT_TRUE(pass(a, b, 1));
    if (round == 1) {
      EXPECT_EQ(to_string(a.protocol()), "μX. repeat{2 times: !int. X, then: ?int. end}");
    }
    ASSERT_TRUE(pass(a, b, 2) && pass(a, b, 3) && pass(b, a, 4));
  }
  EXPECT_TRUE(says(a.send(1), "do nothing more"));
}

TEST_F(Variables, KeepTheirValuesThroughDelegationAndInWhatIsLeft) {
  start(increasing);
  ASSERT_TRUE(pass(a, b, 7));
  auto [copy, its_peer] = make_session(a.protocol());
  EXPECT_TRUE(says(copy.send(7), "with last = 7"));
  auto [from, to] = make_session(proto::send<Session>().following(increasing));
  ASSERT_OK(from.send(std::move(a)));
  EXPECT_TRUE(says(to.recv<Session>()->send(7), "with last = 7"));
}

TEST_F(Variables, AreComparedByTheCheckOnlyWhileTheyAreSureToAgree) {
  const auto test = [&] { return proto::send<int>().where("larger", std::greater<>(), last); };
  const auto check = [](const Protocol& have, const Protocol& want) {
    return check_subprotocol(have, want).answer;
  };
  const Protocol shared = test();
  EXPECT_EQ(check(test().bind(last).then(test()), test().bind(last).then(test())),
            SubprotocolAnswer::kYes);
  EXPECT_EQ(check(test().bind(last).then(shared), test().then(shared)),
            SubprotocolAnswer::kUnknown);
}

TEST_F(Variables, AnUpdateThatIsImpureIsAnErrorAndNotAMisreadValue) {
  const Var<int> n("n");
  int calls = 0;
  start(proto::send<void>()
            .update(n, "impure", [&](int) { return calls++; })
            .then(proto::seq(proto::repeat(n, proto::send<int*>()), proto::send<long>())));
  ASSERT_TRUE(a.send<void>().ok() && a.send(5L).ok() && b.recv<void>().ok());
  EXPECT_TRUE(says(b.recv<int*>().status(), "same answer at both ends"));
}

TEST_F(Variables, AnUpdateBeforeTheFirstStepIsNotRepeatedByAView) {
  const Protocol numbered = proto::rec([&](const Protocol& again) {
    return proto::update(last, "last + 1", [](int n) { return n + 1; })
        .then(proto::send<int>().where("n == last", std::equal_to<>(), last).then(again));
  });
  start(numbered);
  for (int i = 1; i < 4; ++i) ASSERT_TRUE(a.view_as(numbered).ok() && pass(a, b, i));
}

TEST_F(Variables, KeepTheirValuesUnderAViewThatIgnoresThem) {
  const auto counting = [&](bool strict) {
    return proto::rec([&](const Protocol& again) {
      const auto is_next = [text = std::string()](int n, int before) { return n == before + 1; };
      const auto step = proto::send<int>();
      return (strict ? step.where("next", is_next, last).bind(last) : step).then(again);
    });
  };
  start(counting(true));
  ASSERT_TRUE(a.send(1).ok() && a.view_as(counting(false)).ok() && a.send(2).ok());
  EXPECT_TRUE(a.view_as(counting(true)).ok() && a.send(3).ok());
}

TEST_F(Variables, MayBeBoundByAViewOrAheadOfOne) {
  const auto echo = [&] {
    return proto::recv<int>().where(
        "echo", [text = std::string()](int n, int k) { return n == k; }, last);
  };
  start(proto::send<int>().then(proto::recv<int>()));
  ASSERT_OK(a.view_as(proto::send<int>().bind(last).then(proto::recv<int>())));
  EXPECT_TRUE(pass(a, b, 7) && a.view_as(echo()).ok() && pass(b, a, 7));

  start(proto::recv<char>().then(proto::send<int>().bind(last).then(echo())));
  ASSERT_TRUE(a.send_ahead(7).ok() && a.view_as(proto::recv<char>().then(echo())).ok());
  EXPECT_TRUE(pass(b, a, 'x') && b.recv<int>().ok() && pass(b, a, 7));
}

TEST_F(Variables, DoNotStopAPipelinePastAnOffer) {
  struct Incomparable {
    std::string text;
  };
  const Var<Incomparable> request("request");
  const Protocol boxed = proto::rec([&](const Protocol& again) {
    return proto::send<int>()
        .update(request, "new", [](int, const Incomparable&) { return Incomparable(); })
        .then(proto::offer({{"ok", proto::recv<int>().then(again)}, {"error", again}}));
  });
  const Protocol counting = proto::rec([&](const Protocol& again) {
    const auto count = proto::update(last, "last + 1", [](int n) { return n + 1; });
    return proto::send<int>().then(proto::offer({{"ok", again}, {"error", count.then(again)}}));
  });
  const Protocol with_state =
      proto::rec(std::pair(0, std::string("s")), [](const auto& again, const auto& state) {
        return proto::send<int>().then(proto::offer({{"ok", again(state)}, {"no", again(state)}}));
      });
  for (const Protocol& protocol : {boxed, counting, with_state}) {
    start(protocol);
    for (int i = 0; i < 120; ++i) ASSERT_OK(a.send_ahead(i));
  }
}

}  // namespace
}  // namespace parley

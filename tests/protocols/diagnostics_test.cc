// Printing, history and traces.

#include "parley/protocols/registry.h"
#include "parley/protocols/session.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

using proto::end;
using test::contains;

Protocol out(const Protocol& next = end()) { return proto::send<int>().then(next); }

Protocol sum() {
  return proto::rec([](const Protocol& again) {
    return proto::choose(
        {{"add", proto::send<int>("n").where("n >= 0", [](int n) { return n >= 0; }).then(again)},
         {"total", proto::recv<long>().or_cancel().then(end())}});
  });
}

TEST(Text, IsInThePapersNotation) {
  EXPECT_EQ(to_string(sum()), R"(μX. ⊕{"add": !n:int⟨n⟩{n >= 0}. X, "total": ?_{True} long. end})");
  EXPECT_EQ(to_string(sum().dual()),
            R"(μX. &{"add": ?n:int⟨n⟩{n >= 0}. X, "total": !_{True} long. end})");
  EXPECT_EQ(to_string(out(proto::cancel("not found", absl::IsNotFound))), "!int. ↯_{not found}");
  EXPECT_EQ(to_string(proto::seq(out(), proto::cancelled())), "!int. †_{True}");
  EXPECT_EQ(to_string(proto::send<int>().then([](int) { return end(); })), "!int. …");
  EXPECT_EQ(to_string(proto::send<Session>("s").following(out()).then(end())),
            "!s:parley::Session⟨s⟩{s↣ !int. end}. end");
  EXPECT_TRUE(contains(to_string(proto::choose({})), "malformed protocol: an empty choice"));
}

TEST(Text, OfAProtocolWithNoEndToItsStatesIsCutShort) {
  const Protocol counting =
      proto::rec(0, [](const auto& again, int n) { return out(again(n + 1)); });
  const Protocol nesting =
      proto::rec([](const Protocol& self) { return out(proto::seq(self, out())); });
  const Protocol delegating = proto::rec(0, [](const auto& again, int n) {
    return proto::send<Session>().following(again(n + 1)).then(end());
  });
  Protocol doubling = end();
  for (int i = 0; i < 60; ++i) doubling = proto::choose({{"a", doubling}, {"b", doubling}});
  for (const Protocol& protocol : {counting, nesting, delegating, doubling}) {
    EXPECT_TRUE(contains(to_string(protocol), "…"));
    EXPECT_LT(to_string(protocol).size() + to_mermaid(protocol).size(), 100'000);
  }
}

TEST(Diagrams, ShowStatesStepsAndCancellation) {
  EXPECT_EQ(to_mermaid(sum()), R"(stateDiagram-v2
  [*] --> s0
  s3: end
  s4: cancelled
  s0 --> s1: ⊕ add
  s0 --> s2: ⊕ total
  s1 --> s0: !n#58;int⟨n⟩#123;n #62;= 0#125;
  s2 --> s3: ?long
  s2 --> s4: †
)");
  EXPECT_TRUE(contains(to_graphviz(sum()), "  s1 -> s0 [label=\" !n:int⟨n⟩{n >= 0}\"];\n"));
}

TEST(Labels, AreEscapedInEveryOutput) {
  const std::string nasty = "a\"\n<b>;#&\\ direction LR";
  const std::string in_text = R"(a\"\n<b>;#&\\ direction LR)";
  const std::string in_mermaid = "a#92;#34;#92;n#60;b#62;#59;#35;#38;#92;#92; direction#32;LR";
  const Protocol protocol = proto::choose(
      {{nasty, proto::send<int>(nasty).where(nasty, [](int) { return false; }).then(end())}});
  EXPECT_EQ(to_string(protocol),
            "⊕{\"" + in_text + "\": !" + in_text + ":int⟨" + in_text + "⟩{" + in_text + "}. end}");
  EXPECT_TRUE(contains(to_graphviz(protocol), R"(" ⊕ a\\\"\\n<b>;#&amp;\\\\ direction LR")"));
  EXPECT_TRUE(contains(to_mermaid(protocol), "s1: ⊕ " + in_mermaid + "\n"));

  const test::CapturedLog log;
  SessionTrace trace;
  enable_session_registry();
  auto [a, b] =
      make_session(protocol, {.name = nasty, .roles = {nasty, "b"}, .history = 1, .trace = &trace});
  enable_session_registry(false);
  const std::string report = to_string(session_report());
  ASSERT_OK(a.choose(nasty));
  EXPECT_CODE(a.send(1), kFailedPrecondition);
  EXPECT_TRUE(contains(trace.to_mermaid(), "p0 as " + in_mermaid + "\n"));
  for (const std::string& text : {report, log.text(), trace.to_mermaid()}) {
    EXPECT_FALSE(contains(text, "\n<b>"));
  }
  EXPECT_TRUE(contains(report, in_text) && contains(log.text(), in_text));
}

TEST(Labels, NoKindOfSpaceGivesMermaidADirection) {
  for (const std::string space : {"\u00a0", "\u3000", "\ufeff", "\u2003"}) {
    const std::string text = to_mermaid(proto::choose({{"Direction" + space + "LR", end()}}));
    EXPECT_TRUE(contains(text, "Direction#") && !contains(text, space));
  }
}

TEST(History, GoesRoundAndKeepsStringsThatAreGone) {
  const test::CapturedLog log;
  auto [a, b] = make_session(proto::repeat(100, proto::send<std::string>()), {.history = 30});
  for (int i = 0; i < 100; ++i) ASSERT_OK(a.send(std::to_string(i) + std::string(50, '.')));
  const std::string message(a.send(1).message());
  EXPECT_EQ(std::ranges::count(message, '\n'), 31);
  EXPECT_TRUE(contains(message, "steps:\n    sent std::string \"70..") &&
              contains(message, "\"99."));
}

TEST(History, ListsTheLastFewStepsInAViolation) {
  const test::CapturedLog log;
  auto [a, b] = make_session(sum(), {.history = 2});
  ASSERT_TRUE(a.choose("add").ok() && a.send(41).ok() && a.choose("add").ok());
  const std::string at = " at " __FILE__ ":" + std::to_string(__LINE__ - 1);
  const std::string message(a.send(-1).message());
  EXPECT_TRUE(
      message.ends_with("\n  its last steps:\n    sent int 41" + at + "\n    chose \"add\"" + at))
      << message;
}

TEST(Tracing, LogsEachStepAndDrawsASequenceDiagram) {
  const test::CapturedLog log;
  SessionTrace trace;
  auto [a, b] = make_session(sum(), {.name = "sum", .trace = &trace});
  ASSERT_TRUE(a.choose("add").ok() && a.send(4).ok() && a.choose("total").ok());
  ASSERT_TRUE(b.offer().ok() && b.recv<int>().ok() && b.offer().ok());
  b.cancel(absl::InternalError("no"));
  EXPECT_EQ(trace.to_mermaid(), R"(sequenceDiagram
  participant p0 as client
  participant p1 as server
  p0-)p1: #34;add#34;
  p0-)p1: int 4
  p0-)p1: #34;total#34;
  p1--xp0: cancelled with INTERNAL#58; no
)");
  EXPECT_TRUE(contains(log.text(), "info: sum #"));
  EXPECT_TRUE(contains(log.text(), ": server received int 4 at "));
}

TEST(Tracing, KeepsTheLatestMessagesAndMayEndBeforeItsSessions) {
  const test::CapturedLog log;
  auto trace = std::make_unique<SessionTrace>(1);
  auto [a, b] = make_session(out(out(out())), {.trace = trace.get()});
  ASSERT_TRUE(a.send(1).ok() && a.send(2).ok());
  EXPECT_TRUE(trace->to_mermaid().ends_with("1 earlier messages\n  p0-)p1: int 2\n"));
  trace.reset();
  EXPECT_OK(a.send(3));
}

}  // namespace
}  // namespace parley

// Sessions whose ends wait for each other: bounds, select, coroutines and cancellation. It runs
// between threads here, and between fibers in tests/fibers.

#include "parley/protocols/registry.h"
#include "parley/protocols/select.h"
#include "tests/channels/task.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"
#include "tests/support/together.h"
#include "tests/support/tracked.h"

namespace parley {
namespace {

using namespace std::chrono_literals;
using test::together;

// Words, parcels and choices, so that both lanes are used.
Protocol tally() {
  return proto::rec([](const Protocol& again) {
    return proto::choose({{"text", proto::send<std::string>().or_cancel().then(again)},
                          {"number", proto::send<int>().or_cancel().then(again)},
                          {"done", proto::recv<long>().then(proto::end())}});
  });
}

Protocol flood() {
  return proto::rec(
      [](const Protocol& again) { return proto::send<int>().or_cancel().then(again); });
}

// The parameter is the capacity, or 0 for none.
class Conversation : public testing::TestWithParam<std::size_t> {
 protected:
  static std::pair<Session, Session> make(const Protocol& protocol) {
    return GetParam() == 0 ? make_session(protocol)
                           : make_bounded_session(protocol, GetParam()).value();
  }
};
INSTANTIATE_TEST_SUITE_P(, Conversation, testing::Values(0, 1, 64));

TEST_P(Conversation, LoopsThroughChoicesToTheEnd) {
  auto ends = make(tally());
  together({[&, &client = ends.first] {
              for (int i = 0; i < 2000; ++i) {
                ASSERT_OK(client.choose(i % 3 == 0 ? "text" : "number"));
                ASSERT_OK(i % 3 == 0 ? client.send(std::to_string(i)) : client.send(i));
              }
              ASSERT_OK(client.choose("done"));
              EXPECT_EQ(client.recv<long>().value(), 2000);
            },
            [&, &server = ends.second] {
              long count = 0;
              for (std::string label; (label = server.offer().value()) != "done"; ++count) {
                ASSERT_EQ(count, label == "text" ? std::stol(server.recv<std::string>().value())
                                                 : server.recv<int>().value());
              }
              EXPECT_OK(server.send(count));
            }});
  EXPECT_TRUE(ends.first.finished() && ends.second.finished());
}

TEST_P(Conversation, AViolationReachesThePeerThatWaits) {
  auto ends = make(flood());
  EXPECT_CODE(ends.second.recv<int>(1ms), kDeadlineExceeded);
  together({[&] {
              EXPECT_EQ(ends.second.recv<int>().value(), 1);
              EXPECT_CODE(cancel_reason(ends.second.recv<int>().status()), kFailedPrecondition);
            },
            [&] {
              EXPECT_OK(ends.first.send(1));
              EXPECT_CODE(ends.first.send("two"), kFailedPrecondition);
            }});
}

TEST_P(Conversation, ADelegatedEndIsAnsweredByItsNewHolder) {
  const Protocol reply = proto::send<int>().then(proto::end());
  auto inner = make(reply);
  auto outer = make(proto::send<Session>().following(reply).then(proto::end()));
  together({[&] { EXPECT_OK(outer.second.recv<Session>()->send(42)); },
            [&] { EXPECT_EQ(inner.second.recv<int>().value(), 42); },
            [&] { EXPECT_OK(outer.first.send(std::move(inner.first))); }});
}

TEST_P(Conversation, SelectStepsOnlyTheSessionThatWins) {
  auto numbers = make(flood());
  auto choices = make(tally());
  std::vector<std::string> seen;
  const auto pick = [&] {
    return select(on_recv<int>(numbers.second,
                               [&](absl::StatusOr<int> n) { seen.push_back(std::to_string(*n)); }),
                  on_offer(choices.second,
                           [&](absl::StatusOr<std::string> label) { seen.push_back(*label); }));
  };
  const auto expect_ok = [](const absl::Status& sent) { EXPECT_OK(sent); };
  together({[&] { EXPECT_EQ(pick().value(), 0U); },
            [&] { EXPECT_OK(select(on_send(numbers.first, 7, expect_ok))); }});
  together({[&] { EXPECT_EQ(pick().value(), 1U); },
            [&] { EXPECT_OK(select(on_choose(choices.first, "text", expect_ok))); }});
  EXPECT_EQ(seen, (std::vector<std::string>{"7", "text"}));
  // An offer is no longer due, so that arm is ready, as a violation.
  EXPECT_OK(try_select(on_offer(choices.second, [](const absl::StatusOr<std::string>& label) {
    EXPECT_CODE(label, kFailedPrecondition);
  })));
  numbers.first.cancel();
}

test::Task count_texts(test::AnyExecutor executor, Session& server) {
  for (long count = 0;; ++count) {
    const absl::StatusOr<std::string> label = co_await async_offer(executor, server);
    if (label.value() == "done") {
      const absl::Status sent = co_await async_send(executor, server, count);
      EXPECT_OK(sent);
      co_return;
    }
    const absl::StatusOr<std::string> text = co_await async_recv<std::string>(executor, server);
    EXPECT_OK(text);
  }
}

TEST_P(Conversation, OneEndMayBeACoroutine) {
  auto ends = make(tally());
  const test::Loop loop;
  together({[&] { loop.run_until_done(count_texts(loop.executor(), ends.second)); },
            [&, &client = ends.first] {
              for (int i = 0; i < 500; ++i)
                ASSERT_TRUE(client.choose("text").ok() && client.send("x").ok());
              ASSERT_OK(client.choose("done"));
              EXPECT_EQ(client.recv<long>().value(), 500);
            }});
}

TEST_P(Conversation, AClientThatGivesUpWaitingIsNotBlamed) {
  const test::CapturedLog log;
  auto ends = make(proto::send<int>().or_cancel().then(proto::recv<int>().then(flood())));
  auto gone = make(proto::send<void>());
  together({[&] {
              ASSERT_OK(ends.first.send(1));
              ends.first.cancel(ends.first.recv<int>(1ms).status());
              EXPECT_OK(gone.first.send<void>());
            },
            [&] {
              ASSERT_TRUE(ends.second.recv<int>().ok() && gone.second.recv<void>().ok());
              EXPECT_CODE(cancel_reason(ends.second.send(2)), kDeadlineExceeded);
            }});
  EXPECT_EQ(log.text(), "");
}

TEST_P(Conversation, BothEndsMaySendFirstIfOneHasAView) {
  constexpr int kCount = 40;
  const Protocol ins = proto::repeat(kCount, proto::recv<int>());
  auto ends = make(proto::seq(ins, ins.dual()));
  ASSERT_OK(ends.first.view_as(proto::seq(ins.dual(), ins)));
  const auto talk = [](Session& session) {
    for (int i = 0; i < kCount; ++i) ASSERT_OK(session.send(i));
    for (int i = 0; i < kCount; ++i) ASSERT_EQ(session.recv<int>().value(), i);
  };
  together({[&] { talk(ends.first); }, [&] { talk(ends.second); }});
  EXPECT_TRUE(ends.first.finished() && ends.second.finished());
}

TEST_P(Conversation, PipelinesRequestsOfManyTypesPastTheirReplies) {
  using Large = std::array<int, 50>;
  auto ends =
      make(proto::repeat(200, proto::send<std::string>().then(proto::offer(
                                  {{"ok", proto::recv<Large>()}, {"error", proto::recv<int>()}}))));
  together({[&, &client = ends.first] {
              for (int i = 0; i < 200; ++i) ASSERT_OK(client.send_ahead(std::to_string(i)));
              for (int i = 0; i < 200; ++i) {
                ASSERT_EQ(i, client.offer().value() == "ok" ? client.recv<Large>()->front()
                                                            : client.recv<int>().value());
              }
            },
            [&, &server = ends.second] {
              while (!server.finished()) {
                const int n = std::stoi(server.recv<std::string>().value());
                ASSERT_OK(n % 3 == 0 ? server.choose_with("error", n)
                                     : server.choose_with("ok", Large{n}));
              }
            }});
}

template <typename T>
test::Task hang_up_after(Session& server, std::unique_ptr<Session>& client) {
  const auto received = co_await async_recv<T>(InlineExecutor(), server);
  client.reset();
}

TEST_P(Conversation, ACoroutineThatIsWokenMayDestroyTheEndThatWokeIt) {
  const auto check = []<typename T>(const T& message, bool dependent) {
    const auto step = proto::send<T>();
    auto ends = make(dependent ? step.then([](const T&) { return proto::end(); }) : Protocol(step));
    auto client = std::make_unique<Session>(std::move(ends.first));
    const test::Task task = hang_up_after<T>(ends.second, client);
    EXPECT_OK(client->send(message));
    EXPECT_TRUE(task.done() && client == nullptr);
  };
  for (const bool dependent : {false, true}) {
    check(1, dependent);
    check(std::string("text"), dependent);
  }
}

test::Task hang_up_at_an_offer(Session& server, std::unique_ptr<Session>& client) {
  const auto label = co_await async_offer(InlineExecutor(), server);
  client.reset();
}

TEST_P(Conversation, SoMayOneThatAChoiceWithItsPayloadWakes) {
  const test::CapturedLog log;
  for (const int payload : {1, -1}) {
    auto ends =
        make(proto::choose({{"n", proto::send<int>().where("> 0", [](int n) { return n > 0; })}}));
    auto client = std::make_unique<Session>(std::move(ends.first));
    const test::Task task = hang_up_at_an_offer(ends.second, client);
    EXPECT_EQ(client->choose_with("n", payload).ok(), payload > 0);
    EXPECT_TRUE(task.done() && client == nullptr);
  }
}

TEST_P(Conversation, APayloadThatIsDroppedMayCancelItsSession) {
  auto ends = make(proto::cancellable(proto::choose({{"a", proto::send<test::OnDestroy>()}})));
  ends.second.cancel();
  EXPECT_FALSE(ends.first.choose_with("a", test::OnDestroy([&] { ends.first.cancel(); })).ok());
}

TEST(BoundedSession, SendingAheadMakesRoomForOneBranchAndNotForAll) {
  std::vector<proto::Branch> branches;
  for (const char* label : {"a", "b", "c"}) branches.push_back({label, proto::recv<int>()});
  auto [a, b] =
      make_bounded_session(
          proto::cancellable(proto::seq(proto::offer(branches),
                                        proto::repeat(2, proto::send<int>()), flood().dual())),
          1)
          .value();
  ASSERT_OK(a.send_ahead(1));
  EXPECT_CODE(a.send_ahead(2, 0s), kDeadlineExceeded);
  ASSERT_TRUE(b.choose_with("a", 0).ok() && a.offer().ok() && a.recv<int>().ok());
  ASSERT_TRUE(b.recv<int>().ok() && a.send(2).ok() && b.recv<int>().ok() && b.try_send(1).ok());
  EXPECT_CODE(b.try_send(2), kUnavailable);
}

TEST(BoundedSession, AnArmThatBreaksTheProtocolIsReadyThoughThereIsNoRoom) {
  const test::CapturedLog log;
  const auto is_refused = [](const absl::Status& sent) { EXPECT_TRUE(is_violation(sent)); };
  const auto positive = proto::send<int>().where("positive", [](int n) { return n > 0; });
  auto numbers = make_bounded_session(proto::repeat(2, positive), 1).value();
  auto choices =
      make_bounded_session(proto::repeat(2, proto::choose({{"a", proto::end()}})), 1).value();
  ASSERT_TRUE(numbers.first.send(1).ok() && choices.first.choose("a").ok());
  EXPECT_OK(try_select(on_send(numbers.first, 0, is_refused)));
  EXPECT_OK(try_select(on_choose(choices.first, "b", is_refused)));
}

TEST(BoundedSession, HoldsExactlyItsCapacityAndStaysAtItsStep) {
  EXPECT_CODE(make_bounded_session(tally(), SIZE_MAX), kInvalidArgument);
  auto [client, server] = make_bounded_session(tally(), 3).value();
  ASSERT_TRUE(client.choose("number").ok() && client.send(1).ok() &&
              client.try_choose("text").ok());
  std::string text = "a text that is too long to be stored inline";
  // NOLINTBEGIN(bugprone-use-after-move)
  EXPECT_CODE(client.try_send(std::move(text)), kUnavailable);
  EXPECT_CODE(client.send(std::move(text), 1ms), kDeadlineExceeded);
  EXPECT_CODE(try_select(on_send(client, "literal", [](const absl::Status&) {})), kUnavailable);
  EXPECT_OK(server.offer());
  EXPECT_FALSE(text.empty());
  EXPECT_OK(client.try_send(std::move(text)));
  // NOLINTEND(bugprone-use-after-move)
  EXPECT_CODE(client.try_choose("done"), kUnavailable);
  // A wrong message is reported without waiting for room.
  EXPECT_CODE(client.send(1.5), kFailedPrecondition);
}

TEST(BoundedSession, ASenderThatWaitsLearnsThatThePeerHasGone) {
  auto ends = make_bounded_session(flood(), 1).value();
  ASSERT_OK(ends.first.send(1));
  together({[&] { EXPECT_CODE(ends.first.send(2), kCancelled); }, [&] { ends.second.cancel(); }});
}

TEST(BoundedSession, TwoEndsThatWaitForRoomAreReportedAsADeadlock) {
  enable_session_registry();
  auto a = make_bounded_session(flood(), 1).value();
  auto b = make_bounded_session(flood(), 1).value();
  enable_session_registry(false);
  const auto overfill = [](const std::stop_token& stop, Session& out, Session& in) {
    in.claim();
    while (out.send(1, stop).ok()) continue;
  };
  {
    const std::jthread first(overfill, std::ref(a.first), std::ref(b.second));
    const std::jthread second(overfill, std::ref(b.first), std::ref(a.second));
    while (session_report().deadlocks.empty()) std::this_thread::sleep_for(1ms);
    EXPECT_EQ(session_report().deadlocks.at(0).size(), 2U);
  }
  a.first.cancel();
  b.first.cancel();
}

}  // namespace
}  // namespace parley

// Sessions that follow their protocols.

#include "parley/protocols/session.h"

#include <array>
#include <thread>

#include "parley/queues/droppable.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"
#include "tests/support/tracked.h"

namespace parley {
namespace {

using namespace std::chrono_literals;
using test::Tracked;

// Nothing here may be reported as a violation.
class Sessions : public testing::Test {
 protected:
  ~Sessions() override { EXPECT_EQ(log_.text(), ""); }

 private:
  test::CapturedLog log_;
};

Protocol increment() {
  return proto::send<int>("n").then([](const int& n) {
    return proto::recv<int>("reply")
        .where("n + 1", [n](const int& m) { return m == n + 1; })
        .or_cancel()
        .then(proto::end());
  });
}

TEST_F(Sessions, FollowADependentProtocolToItsEnd) {
  auto [client, server] = make_session(increment());
  const std::jthread worker([server = std::move(server)]() mutable {
    EXPECT_OK(server.send(server.recv<int>().value() + 1));
    EXPECT_TRUE(server.finished());
  });
  EXPECT_OK(client.send(41));
  EXPECT_FALSE(client.finished());
  EXPECT_EQ(client.recv<int>().value(), 42);
  EXPECT_TRUE(client.finished());
  EXPECT_OK(client.status());
  client.cancel(absl::InternalError("silent at the end"));
  EXPECT_TRUE(client.finished());
}

TEST_F(Sessions, LoopAndChooseBetweenThreads) {
  constexpr int kRounds = 30'000;
  const Protocol protocol = proto::rec([](const Protocol& again) {
    return proto::choose({{"number", proto::send<int>().then(again)},
                          {"text", proto::send<std::string>().then(again)},
                          {"done", proto::recv<long>().then(proto::end())}});
  });
  auto [client, server] = make_session(protocol);
  const std::jthread worker([server = std::move(server)]() mutable {
    long count = 0;
    for (std::string label; (label = server.offer().value()) != "done"; ++count) {
      ASSERT_EQ(count, label == "text" ? std::stol(server.recv<std::string>().value())
                                       : server.recv<int>().value());
    }
    EXPECT_OK(server.send(count));
  });
  for (int i = 0; i < kRounds; ++i) {
    EXPECT_OK(client.choose(i % 3 == 0 ? "text" : "number"));
    EXPECT_OK(i % 3 == 0 ? client.send(std::to_string(i)) : client.send(i));
  }
  EXPECT_OK(client.choose("done"));
  EXPECT_EQ(client.recv<long>().value(), kRounds);
}

TEST_F(Sessions, CarryAnyMovableType) {
  struct alignas(256) Large {
    std::array<char, 1000> bytes;
  };
  std::atomic<int> alive = 0;
  auto [a, b] = make_session(proto::send<Tracked>().then(proto::send<Large>().then(
      proto::send<std::string>().then(proto::send<long>().then(proto::end())))));
  const int narrow = 3;
  ASSERT_OK(a.send(Tracked(1, alive)));
  ASSERT_OK(a.send(Large{{'x'}}));
  ASSERT_OK(a.send("literal"));
  ASSERT_OK(a.send<long>(narrow));
  a = Session();
  EXPECT_EQ(b.recv<Tracked>()->id(), 1);
  EXPECT_EQ(b.recv<Large>()->bytes[0], 'x');
  EXPECT_EQ(b.recv<std::string>().value(), "literal");
  EXPECT_EQ(b.recv<long>().value(), 3);
  EXPECT_EQ(alive, 0);
}

TEST_F(Sessions, StayAtTheirStepWhenACallGivesUp) {
  auto [a, b] = make_session(proto::choose({{"x", proto::send<int>().then(proto::end())}}));
  std::stop_source stop;
  stop.request_stop();
  EXPECT_CODE(b.try_offer(), kUnavailable);
  EXPECT_CODE(b.offer(1ms), kDeadlineExceeded);
  ASSERT_OK(a.choose("x"));
  EXPECT_EQ(b.offer(0s).value(), "x");
  EXPECT_CODE(b.try_recv<int>(), kUnavailable);
  EXPECT_CODE(b.recv<int>(stop.get_token()), kAborted);
  ASSERT_OK(a.send(1));
  EXPECT_EQ(b.try_recv<int>().value(), 1);
}

TEST_F(Sessions, MayCancelInsteadOfSendingWhereTheStepSaysSo) {
  auto [client, server] = make_session(increment());
  ASSERT_OK(client.send(1));
  ASSERT_OK(server.recv<int>());
  server.cancel(absl::OutOfRangeError("too big"));
  EXPECT_CODE(server.send(2), kFailedPrecondition);
  for (int i = 0; i < 2; ++i) {
    const absl::Status status = client.recv<int>().status();
    EXPECT_CODE(status, kCancelled);
    EXPECT_EQ(cancel_reason(status), absl::OutOfRangeError("too big"));
  }
  EXPECT_CODE(client.status(), kCancelled);
  EXPECT_FALSE(client.finished());
}

TEST_F(Sessions, MayCancelInsteadOfChoosing) {
  auto [a, b] = make_session(
      proto::offer({{"x", proto::end()}}).or_cancel("not found", absl::IsNotFound).dual());
  a.cancel(absl::NotFoundError("x"));
  EXPECT_EQ(cancel_reason(b.offer().status()), absl::NotFoundError("x"));
}

TEST_F(Sessions, ReceiveWhatCameBeforeACancellation) {
  auto [a, b] = make_session(proto::rec([](const Protocol& again) {
    return proto::send<int>().or_cancel().then(proto::send<std::string>().then(again));
  }));
  ASSERT_OK(a.send(1));
  ASSERT_OK(a.send("two"));
  a = Session();
  EXPECT_EQ(b.recv<int>().value(), 1);
  EXPECT_EQ(b.recv<std::string>().value(), "two");
  EXPECT_CODE(b.recv<int>(), kCancelled);
}

TEST_F(Sessions, DropWhatIsSentToASideThatMustCancel) {
  auto [quitter, other] = make_session(proto::cancel());
  int dropped = 0;
  const auto resource = [&] { return Droppable(1, [&](int) { ++dropped; }); };
  EXPECT_CODE(other.send(resource()), kCancelled);
  EXPECT_CODE(other.try_recv<int>(), kUnavailable);
  quitter.cancel(absl::UnknownError("bye"));
  EXPECT_EQ(cancel_reason(other.send(resource())), absl::UnknownError("bye"));
  EXPECT_EQ(cancel_reason(other.recv<int>().status()), absl::UnknownError("bye"));
  EXPECT_EQ(dropped, 2);
}

TEST_F(Sessions, RunNoDropClosureForAMessageThatArrives) {
  auto [a, b] = make_session(proto::send<Droppable<int>>().then(proto::end()));
  ASSERT_OK(a.send(Droppable(1, [](int) { ADD_FAILURE(); })));
  EXPECT_EQ(b.recv<Droppable<int>>()->get(), 1);
}

TEST_F(Sessions, AreUnchangedWhenAMoveOrAContinuationThrows) {
  int fuse = -1;
  bool refuse = true;
  auto [a, b] = make_session(proto::send<test::Fragile>().then([&](const test::Fragile&) {
    if (std::exchange(refuse, false)) throw std::logic_error("continuation");
    return proto::end();
  }));
  const test::Fragile message(1, &fuse);
  EXPECT_THROW(a.send(message).IgnoreError(), std::logic_error);
  fuse = 0;
  EXPECT_THROW(a.send(message).IgnoreError(), std::runtime_error);
  ASSERT_OK(a.send(message));
  refuse = true;
  EXPECT_THROW(b.recv<test::Fragile>().IgnoreError(), std::logic_error);
  fuse = 0;
  EXPECT_THROW(b.recv<test::Fragile>().IgnoreError(), std::runtime_error);
  EXPECT_EQ(b.recv<test::Fragile>()->id, 1);
  EXPECT_TRUE(a.finished() && b.finished());
}

TEST_F(Sessions, ShareOneProtocolAcrossThreads) {
  const Protocol shared = proto::rec([](const Protocol& again) {
    return proto::send<int>().or_cancel().then([again](int) { return again; });
  });
  std::vector<std::jthread> threads;
  for (int i = 0; i < 4; ++i) {
    auto [a, b] = make_session(shared);
    threads.emplace_back([a = std::move(a)]() mutable {
      for (int n = 0; n < 2000; ++n) EXPECT_OK(a.send(n));
      a.cancel(absl::UnknownError("that is all"));
    });
    threads.emplace_back([b = std::move(b)]() mutable {
      for (int n = 0; n < 2000; ++n) EXPECT_EQ(b.recv<int>().value(), n);
      EXPECT_CODE(cancel_reason(b.recv<int>().status()), kUnknown);
    });
  }
}

TEST_F(Sessions, KeepRefusingSendsOfAnyTypeOnceOneWasRefused) {
  const Protocol flood = proto::rec([](const Protocol& again) {
    return proto::send<int>().then(proto::send<std::string>().then(again));
  });
  for (int round = 0; round < 200; ++round) {
    auto [a, b] = make_session(proto::recv<int>().or_cancel().then(flood));
    const std::jthread peer([&] { b.cancel(); });
    while (a.send_ahead(1).ok() && a.send_ahead("text").ok()) continue;
    ASSERT_CODE(a.send_ahead("text"), kCancelled);
    ASSERT_CODE(a.send_ahead(1), kCancelled);
  }
}

TEST_F(Sessions, TellApartLabelsOfEveryLengthThatShareTheirStart) {
  std::vector<proto::Branch> branches;
  for (const std::size_t length : {300U, 17U, 16U, 15U, 14U, 1U}) {
    branches.push_back({std::string(length, 'x'), proto::end()});
  }
  for (const proto::Branch& branch : branches) {
    auto [a, b] = make_session(proto::choose(branches));
    ASSERT_OK(a.choose(branch.label));
    EXPECT_EQ(b.offer().value(), branch.label);
  }
}

TEST_F(Sessions, SendAFunctionAsAPointer) {
  auto [a, b] = make_session(proto::send<Protocol (*)()>().then(proto::end()));
  ASSERT_OK(a.send(increment));
  EXPECT_EQ(b.recv<Protocol (*)()>().value(), &increment);
}

TEST_F(Sessions, ThatAreEmptyRefuseEveryCall) {
  Session session;
  EXPECT_CODE(session.send(1), kFailedPrecondition);
  EXPECT_CODE(session.recv<int>(), kFailedPrecondition);
  EXPECT_CODE(session.choose("x"), kFailedPrecondition);
  EXPECT_CODE(session.offer(), kFailedPrecondition);
  EXPECT_CODE(session.status(), kFailedPrecondition);
  session.cancel();
}

}  // namespace
}  // namespace parley

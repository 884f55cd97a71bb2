// Order, back-pressure and endings, with both ends running.

#include <gtest/gtest.h>

#include <chrono>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "parley/channels/selector.h"
#include "parley/protocols/select.h"
#include "parley/remote/internal/link.h"
#include "tests/channels/crowd.h"
#include "tests/remote/fake_network.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;
using internal::relaying::Link;

Protocol stream_of_text() {
  return proto::cancellable(
      proto::rec([](const Protocol& again) { return proto::send<std::string>().then(again); }));
}

Protocol echo_of_text() {
  return proto::cancellable(proto::rec([](const Protocol& again) {
    return proto::send<std::string>().then(proto::recv<std::string>().then(again));
  }));
}

// Mostly short, and now and then large enough to be a piece of its own.
std::string nth_text(int n) {
  const auto i = static_cast<std::size_t>(n);
  const std::size_t size = i % 29 == 28 ? Link::kLarge + 7 * i : i % 200;
  return std::to_string(n) + std::string(size, static_cast<char>(n));
}

// Until a send has found no room for a while.
int fill(Session& session, const std::string& text) {
  int sent = 0;
  while (sent < 1'000'000 && session.send(text, 50ms).ok()) ++sent;
  return sent;
}

TEST(Flow, ASenderWaitsForAReceiverThatIsBehind) {
  for (const std::size_t size : {std::size_t{100}, std::size_t{100'000}}) {
    FakeNetwork network;
    auto [client, server] = network.connect(stream_of_text());
    const std::string text(size, 'x');
    const int sent = fill(client, text);
    EXPECT_LT(static_cast<std::size_t>(sent) * size, 6 * (Link::kWindow + size));
    const std::jthread sender([&, &sending = client] { EXPECT_OK(sending.send("last")); });
    for (int n = 0; n < sent; ++n) ASSERT_EQ(server.recv<std::string>().value(), text);
    EXPECT_EQ(server.recv<std::string>().value(), "last");
  }
}

TEST(Flow, AnEndThatSendsAheadDoesNotBlockItsPeer) {
  FakeNetwork network;
  auto [client, server] = network.connect(echo_of_text());
  const std::jthread echo([session = std::move(server)]() mutable {
    for (absl::Status status; status.ok();) {
      status = session.send(session.recv<std::string>().value_or(""));
    }
  });
  const std::string text(Link::kWindow / 2, 'x');
  for (int n = 0; n < 40; ++n) ASSERT_OK(client.send_ahead(text));
  for (int n = 0; n < 40; ++n) ASSERT_EQ(client.recv<std::string>().value(), text);
  client.cancel();
}

// Each choice goes ahead of an offer and of a reply that fills half the window.
TEST(Flow, AnEndThatChoosesAheadDoesNotBlockItsPeer) {
  FakeNetwork network;
  auto [client, server] = network.connect(proto::rec([](const Protocol& again) {
    const Protocol reply =
        proto::offer({{"text", proto::recv<std::string>().then(again)}, {"none", again}});
    return proto::choose({{"ask", proto::send<std::string>().then(reply)}, {"stop", proto::end()}});
  }));
  const std::string text(Link::kWindow / 2, 'x');
  const std::jthread answering([session = std::move(server)]() mutable {
    for (int n = 0; session.offer().value() == "ask"; ++n) {
      const std::string asked = session.recv<std::string>().value();
      EXPECT_OK(n % 3 == 0 ? session.choose("none") : session.choose_with("text", asked));
    }
    EXPECT_TRUE(session.finished());
  });
  for (int n = 0; n < 40; ++n) {
    ASSERT_OK(client.choose_ahead("ask"));
    ASSERT_OK(client.send_ahead(text));
  }
  ASSERT_OK(client.choose_ahead("stop"));
  for (int n = 0; n < 40; ++n) {
    ASSERT_EQ(client.offer().value(), n % 3 == 0 ? "none" : "text");
    ASSERT_TRUE(n % 3 == 0 || client.recv<std::string>().value() == text);
  }
  EXPECT_TRUE(client.finished());
}

TEST(Flow, CancellingNeverWaits) {
  FakeNetwork network({.linger = absl::InfiniteDuration()});
  const SharedReceiver<Session> sessions = network.offer("it", stream_of_text());
  Session client =
      network.client({.linger = absl::InfiniteDuration()}).connect("it", stream_of_text()).value();
  const int sent = fill(client, std::string(100'000, 'x'));
  client.cancel(absl::AbortedError("enough"));
  Session server = sessions.recv().value();
  for (int n = 0; n < sent; ++n) ASSERT_OK(server.recv<std::string>());
  EXPECT_EQ(cancel_reason(server.recv<std::string>().status()), absl::AbortedError("enough"));
}

TEST(Flow, AClientsEndDoesNotDependOnTheServersUser) {
  const CapturedLog log;
  FakeNetwork network;
  const SharedReceiver<Session> sessions = network.offer("it", stream_of_text());
  {
    const remote::Client client = network.client({.linger = absl::InfiniteDuration()});
    Session session = client.connect("it", stream_of_text()).value();
    for (int n = 0; n < 3; ++n) ASSERT_OK(session.send("short"));
  }
  EXPECT_EQ(sessions.recv()->recv<std::string>().value(), "short");
}

TEST(Flow, APeerThatTakesNothingIsLeftAfterLingering) {
  const CapturedLog log;
  FakeNetwork network;
  const SharedReceiver<Session> sessions = network.offer("it", stream_of_text());
  int sent = 0;
  {
    const remote::Client client = network.client({.linger = absl::Milliseconds(20)});
    Session session = client.connect("it", stream_of_text()).value();
    sent = fill(session, std::string(100'000, 'x'));
  }
  Session server = sessions.recv().value();
  while (server.recv<std::string>().ok()) --sent;
  EXPECT_GT(sent, 0);
  EXPECT_TRUE(says(server.status(), "lost the client"));
}

TEST(Flow, AClientThatTakesNothingCannotKeepAFinishedSessionsSeat) {
  const CapturedLog log;
  FakeNetwork network({.sessions = 1, .linger = absl::Milliseconds(20)});
  const Protocol protocol = proto::rec([](const Protocol& again) {
    return proto::offer({{"more", proto::recv<std::string>().then(again)}, {"done", proto::end()}});
  });
  auto [client, server] = network.connect(protocol);
  const std::string text(Link::kWindow, 'x');
  for (int n = 0; n < 3; ++n) ASSERT_OK(server.choose_with("more", text));
  ASSERT_OK(server.choose("done"));
  server = {};
  const auto another = [&] {
    return cancel_reason(network.client().connect("no", protocol).status());
  };
  while (absl::IsResourceExhausted(another())) std::this_thread::yield();
  EXPECT_TRUE(contains(log.text(), "so they are dropped"));
}

TEST(Flow, AReasonThatIsTooLargeIsShortened) {
  FakeNetwork network;
  auto [client, server] = network.connect(stream_of_text());
  const std::string large(1'000'000, 'x');
  absl::Status reason = absl::DataLossError(large);
  reason.SetPayload("large", absl::Cord(large));
  reason.SetPayload("small", absl::Cord("z"));
  client.cancel(reason);
  const absl::Status told = cancel_reason(server.recv<std::string>().status());
  EXPECT_CODE(told, kDataLoss);
  EXPECT_EQ(told.message(), std::string(32 << 10, 'x'));
  EXPECT_EQ(told.GetPayload("small"), absl::Cord("z"));
}

// In each run something ends the sessions at a random moment. Up to there, they are queues.
TEST(Flow, MessagesComeInOrderAndWithoutAGapHoweverItEnds) {
  enum End { kClientCancels, kServerCancels, kCut, kServerCloses, kEnds };
  for (unsigned seed = 0; seed < 60; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const auto end = static_cast<End>(seed % kEnds);
    const int when = static_cast<int>(random() % 150);
    const bool echoes = random() % 2 == 0;
    const Protocol protocol = echoes ? echo_of_text() : stream_of_text();
    const absl::Status reason = absl::AbortedError("enough");
    FakeNetwork network;
    const SharedReceiver<Session> sessions = network.offer("it", protocol);

    const auto talk = [&, client = network.client()] {
      absl::StatusOr<Session> session = client.connect("it", protocol);
      for (int n = 0; session.ok() && session->status().ok(); ++n) {
        if (n == when && end == kClientCancels) return session->cancel(reason);
        if (!session->send(nth_text(n)).ok() || !echoes) continue;
        EXPECT_EQ(session->recv<std::string>().value_or(nth_text(n)), nth_text(n));
      }
      const absl::Status status = session.ok() ? session->status() : session.status();
      EXPECT_CODE(status, kCancelled);
      EXPECT_EQ(cancel_reason(status).code(),
                end == kServerCancels ? reason.code() : absl::StatusCode::kUnavailable);
    };
    const auto serve = [&](Session session) {
      int n = 0;
      for (; session.status().ok(); ++n) {
        if (n == when && end == kServerCancels) return session.cancel(reason);
        if (n == when && end == kCut) network.cut();
        if (n == when && end == kServerCloses) network.close_server();
        const absl::StatusOr<std::string> text = session.recv<std::string>();
        if (!text.ok()) break;
        EXPECT_EQ(*text, nth_text(n));
        if (echoes) session.send(*text).IgnoreError();
      }
      EXPECT_CODE(session.status(), kCancelled);
      EXPECT_TRUE(end != kClientCancels ||
                  (n == when && cancel_reason(session.status()) == reason));
    };
    const std::jthread talkers[] = {std::jthread(talk), std::jthread(talk)};
    Session first = sessions.recv().value();
    const std::jthread other(serve, sessions.recv().value());
    serve(std::move(first));
  }
}

TEST(Flow, OneSelectWaitsForRoomAndForNews) {
  FakeNetwork network;
  auto [source, sink] = network.connect(stream_of_text());
  constexpr int kCount = 600;
  for (int sent = 0, received = 0; received < kCount;) {
    std::string text = nth_text(sent);
    ASSERT_OK(select(on_send(source, std::move(text),
                             [&](const absl::Status& status) { sent += status.ok() ? 1 : 0; }),
                     on_recv<std::string>(sink, [&](const absl::StatusOr<std::string>& got) {
                       EXPECT_EQ(got.value(), nth_text(received++));
                     })));
  }
  sink.cancel();
}

TEST(Flow, OfferArmsTakeEachChoiceOnceAndThenTheCancellation) {
  FakeNetwork network;
  const Protocol votes = proto::cancellable(proto::rec(
      [](const Protocol& again) { return proto::choose({{"yes", again}, {"no", again}}); }));
  const auto nth_label = [](int n) { return n % 3 == 0 ? "yes" : "no"; };
  constexpr int kCount = 500;
  std::pair<Session, Session> ends[] = {network.connect(votes), network.connect(votes)};
  const std::jthread voting([&] {
    int sent[] = {0, 0};
    const auto vote = [&](int i) {
      return on_choose(ends[i].first, nth_label(sent[i]), [&, i](const absl::Status& status) {
        EXPECT_OK(status);
        ++sent[i];
      });
    };
    while (sent[0] + sent[1] < kCount) ASSERT_OK(select(vote(0), vote(1)));
    for (auto& [client, server] : ends) client.cancel(absl::AbortedError("enough"));
  });
  int counted[] = {0, 0};
  int open = 2;
  Selector selector;
  for (const std::size_t i : {0U, 1U}) {
    selector.add(on_offer(ends[i].second, [&, i](const absl::StatusOr<std::string>& label) {
      if (label.ok()) {
        EXPECT_EQ(*label, nth_label(counted[i]++));
        return;
      }
      EXPECT_EQ(cancel_reason(label.status()), absl::AbortedError("enough"));
      selector.remove(i);
      --open;
    }));
  }
  while (open > 0) ASSERT_OK(selector.select());
  EXPECT_EQ(counted[0] + counted[1], kCount);
}

TEST(Flow, IdleArmsOfALargeSelectorAreRousedByNewsRoomAndTheEnd) {
  FakeNetwork network;
  auto ends = network.connect(stream_of_text());
  std::string text(100'000, 'x');
  Crowd receiving;
  absl::StatusOr<std::string> got;
  receiving.selector.add(on_recv<std::string>(ends.second, [&](const auto& next) { got = next; }));
  for (int i = 0; i < 100; ++i) {
    ASSERT_TRUE(receiving.settle());
    ASSERT_OK(ends.first.send(nth_text(i)));
    if (i % 3 == 0) got = ends.second.recv<std::string>();
    if (i % 3 != 0) receiving.selector.select().IgnoreError();
    ASSERT_EQ(got.value(), nth_text(i));
  }
  const int held = fill(ends.first, text);
  Crowd sending;
  sending.selector.add(on_send_from(ends.first, text, [](const auto& sent) { EXPECT_OK(sent); }));
  const std::jthread sender([&] {
    EXPECT_OK(sending.selector.select());
    ends.first.cancel();
  });
  for (int i = 0; i <= held + 1; ++i) {
    ASSERT_OK(receiving.selector.select());
    ASSERT_EQ(got.ok(), i <= held);
  }
}

TEST(Flow, ASeatIsFreeOnceItsSessionHasGone) {
  FakeNetwork network({.sessions = 1});
  auto [client, server] = network.connect(stream_of_text());
  const SharedReceiver<Session> sessions = network.offer("it", stream_of_text());
  const auto another = [&] { return network.client().connect("it", stream_of_text()).status(); };
  EXPECT_CODE(cancel_reason(another()), kResourceExhausted);
  server.cancel();
  client = {};
  while (absl::IsResourceExhausted(cancel_reason(another()))) std::this_thread::yield();
  EXPECT_OK(sessions.recv());
}

}  // namespace
}  // namespace parley::test

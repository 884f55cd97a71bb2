// Sessions that are sent over sessions.

#include <thread>

#include "parley/channels/pollable.h"
#include "parley/channels/shared_channel.h"
#include "parley/protocols/session.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

using test::says;

const Protocol kReply = proto::send<int>("reply").or_cancel().then(proto::end());
const Protocol kServe = proto::recv<int>("request").then(kReply);

Protocol hand_over(const Protocol& delegated) {
  return proto::send<Session>("s").following(delegated).then(proto::end());
}

class Delegation : public testing::Test {
 protected:
  Delegation() { std::tie(server, client) = make_session(kServe); }
  void carry(const Protocol& protocol) { std::tie(broker, worker) = make_session(protocol); }

  test::CapturedLog log;
  Session client;
  Session server;
  Session broker;
  Session worker;
};

TEST_F(Delegation, HandsOverInMidProtocolAndThePeerCannotTell) {
  carry(hand_over(kReply));
  std::jthread thread([&] { EXPECT_OK(worker.recv<Session>()->send(42)); });
  ASSERT_TRUE(client.send(1).ok() && server.recv<int>().ok());
  ASSERT_OK(broker.send(std::move(server)));
  EXPECT_EQ(client.recv<int>().value(), 42);
  thread.join();
  EXPECT_EQ(log.text(), "");
}

TEST_F(Delegation, RefusesAnEndAtAnotherStepAndLeavesItWithTheSender) {
  carry(hand_over(kReply));
  const absl::Status status = broker.send(std::move(server));
  EXPECT_CODE(status, kFailedPrecondition);
  EXPECT_TRUE(
      says(status, "after 1 step, its new holder may be finished, but the session must receive"));
  EXPECT_CODE(worker.recv<Session>(), kCancelled);
  ASSERT_OK(client.send(1));
  EXPECT_OK(server.recv<int>());  // NOLINT(bugprone-use-after-move)
}

TEST_F(Delegation, RefusesAnEmptyEndAndTheCarrierItself) {
  carry(hand_over(kReply));
  EXPECT_TRUE(says(broker.send(Session()), "cancelled or moved from"));
  carry(hand_over(kReply));
  EXPECT_TRUE(says(broker.send(std::move(broker)), "over itself"));
  carry(hand_over(kReply));
  EXPECT_TRUE(says(broker.send(std::move(worker)), "to the peer"));
}

TEST_F(Delegation, GivesTheReceiverOnlyTheProtocolThatTheStepNames) {
  std::tie(server, client) =
      make_session(proto::choose({{"read", proto::end()}, {"erase", proto::end()}}));
  carry(hand_over(proto::choose({{"read", proto::end()}})));
  ASSERT_OK(broker.send(std::move(server)));
  EXPECT_CODE(worker.recv<Session>()->choose("erase"), kFailedPrecondition);
}

TEST_F(Delegation, CarriesReceivesThatAreStillOwed) {
  carry(hand_over(proto::recv<int>().then(proto::end())));
  ASSERT_TRUE(server.send_ahead(2).ok() && broker.send(std::move(server)).ok() &&
              client.send(1).ok());
  EXPECT_EQ(worker.recv<Session>()->recv<int>().value(), 1);
  EXPECT_EQ(client.recv<int>().value(), 2);
}

TEST_F(Delegation, CancellationRunsThroughAnEndThatIsNeverReceivedAndBlamesNobody) {
  for (const bool cancel_first : {false, true}) {
    if (cancel_first) std::tie(server, client) = make_session(kServe);
    carry(proto::recv<int>().or_cancel().then(hand_over(kServe)));
    if (cancel_first) worker.cancel();
    EXPECT_EQ(broker.send_ahead(std::move(server)).ok(), !cancel_first);
    worker.cancel();
    EXPECT_TRUE(says(client.send(1), "dropped on the way"));
    EXPECT_CODE(client.recv<int>(), kCancelled);
    EXPECT_EQ(log.text(), "");
  }
}

TEST_F(Delegation, TheNewHolderLearnsOfACancellationAndMayCancel) {
  carry(hand_over(kReply));
  ASSERT_TRUE(client.send(1).ok() && server.recv<int>().ok() &&
              broker.send(std::move(server)).ok());
  worker.recv<Session>()->cancel(absl::NotFoundError("x"));
  EXPECT_EQ(cancel_reason(client.recv<int>().status()), absl::NotFoundError("x"));

  std::tie(client, server) = make_session(kReply);
  carry(hand_over(kReply.dual()));
  ASSERT_OK(broker.send(std::move(server)));
  client.cancel(absl::NotFoundError("y"));
  EXPECT_EQ(cancel_reason(worker.recv<Session>()->recv<int>().status()), absl::NotFoundError("y"));
}

TEST_F(Delegation, ALongChainOfSessionsInsideSessionsIsCancelledToItsEnd) {
  const Protocol chain = proto::rec([](const Protocol& self) {
    return proto::recv<Session>().following(self).or_cancel().then(proto::end());
  });
  auto [inner, watcher] = make_session(chain);
  for (int i = 0; i < 20'000; ++i) {
    auto [outer, sender] = make_session(chain);
    ASSERT_OK(sender.send(std::exchange(inner, std::move(outer))));
  }
  inner.cancel();
  EXPECT_CODE(watcher.send(Session()), kCancelled);
}

TEST(DelegationSubprotocol, IsContravariantForTheSender) {
  const Protocol both = proto::choose({{"a", proto::end()}, {"b", proto::end()}});
  const Protocol one = proto::choose({{"a", proto::end()}});
  EXPECT_EQ(check_subprotocol(hand_over(one), hand_over(both)).answer, SubprotocolAnswer::kYes);
  EXPECT_EQ(check_subprotocol(hand_over(both), hand_over(one)).answer, SubprotocolAnswer::kNo);
  EXPECT_EQ(check_subprotocol(hand_over(both).dual(), hand_over(one).dual()).answer,
            SubprotocolAnswer::kYes);
}

TEST_F(Delegation, ThatThrowsLeavesTheEndAsItWas) {
  std::tie(server, client) =
      make_session(proto::choose({{"read", proto::end()}, {"erase", proto::end()}}));
  carry(proto::send<Session>()
            .following(proto::choose({{"read", proto::end()}}))
            .then([](const Session&) -> Protocol { throw std::logic_error("continuation"); }));
  EXPECT_THROW(broker.send(std::move(server)).IgnoreError(), std::logic_error);
  EXPECT_OK(server.choose("erase"));  // NOLINT(bugprone-use-after-move)
}

TEST_F(Delegation, AnEndThatGoesBackIntoASharedChannelStaysAlive) {
  auto [tx, rx] = make_rendezvous<Session>();
  auto first = make_pollable(SharedReceiver<Session>(rx)).value();
  EXPECT_CODE(first.try_recv(), kUnavailable);
  ASSERT_OK(tx.try_send(std::move(server)));
  first.cancel();
  ASSERT_OK(client.send(7));
  EXPECT_EQ(rx.try_recv()->try_recv<int>().value(), 7);
}

TEST_F(Delegation, IsNotSentAheadOfAnOfferThatDecidesItsProtocol) {
  carry(proto::offer({{"full", hand_over(kReply)},
                      {"limited", hand_over(proto::send<int>("r").then(proto::end()))}}));
  ASSERT_TRUE(client.send(1).ok() && server.recv<int>().ok());
  EXPECT_TRUE(says(broker.send_ahead(std::move(server)), "depends on a choice not yet received"));
}

}  // namespace
}  // namespace parley

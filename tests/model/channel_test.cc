// Endpoints, whose cancel must look atomic to send() and recv() although it ends two queues
// (Figure 13 of "Exceptional Actris").

#include "parley/channels/channel.h"
#include "tests/model/ledger.h"

namespace parley::model {
namespace {

using enum absl::StatusCode;

struct Channel {
  Channel() { std::tie(a, b) = make_channel<Item>(); }

  Ledger to_b;
  Ledger to_a;
  Endpoint<Item> a;
  Endpoint<Item> b;
};

TEST(Channel, RequestAndReplyWithHalfClose) {
  verify(bounded(1), [] {
    Channel c;
    parallel(
        [&] {
          MODEL_CHECK(c.to_b.send(c.a));
          c.a.close();
          MODEL_CHECK(c.to_a.receive_all(c.a) == kCancelled && c.to_a.received_count() == 1);
        },
        [&] {
          MODEL_CHECK(c.to_b.receive_all(c.b) == kOutOfRange && c.to_a.send(c.b));
          c.b.cancel();
        });
  });
}

TEST(Channel, APeerThatSawTheCancellationCannotSend) {
  verify(bounded(4), [] {
    Channel c;
    parallel([&] { c.a.cancel(); },
             [&] { MODEL_CHECK(c.to_b.received(c.b.recv()) == kCancelled && !c.to_a.send(c.b)); });
  });
}

TEST(Channel, APeerWhoseSendWasRefusedFindsTheEnd) {
  verify(bounded(3), [] {
    Channel c;
    MODEL_CHECK(c.to_b.send(c.a));
    parallel([&] { c.a.cancel(); },
             [&] {
               if (c.to_a.send(c.b)) return;
               MODEL_CHECK(c.to_b.received(c.b.try_recv()) == kOk);
               MODEL_CHECK(c.to_b.received(c.b.recv()) == kCancelled);
             });
  });
}

TEST(Channel, BothEndsSendAndCancel) {
  verify(bounded(3), [] {
    Channel c;
    parallel(
        [&] {
          c.to_b.send(c.a);
          c.a.cancel();
        },
        [&] {
          c.to_a.send(c.b);
          c.b.cancel();
        });
  });
}

struct Nest {
  Receiver<Nest> inner;
  Sender<Item> reply;
};

// Two levels are deeper than clean-up may nest in the model, so the inner one is postponed.
TEST(Channel, DroppingNestedHandlesWakesTheirPeer) {
  verify(bounded(2), [] {
    Ledger replies;
    auto [reply_tx, reply_rx] = make_queue<Item>();
    auto [inner_tx, inner_rx] = make_queue<Nest>();
    auto [outer_tx, outer_rx] = make_queue<Nest>();
    MODEL_CHECK(inner_tx.send({{}, std::move(reply_tx)}).ok());
    parallel([&] { outer_tx.send({std::move(inner_rx), {}}).IgnoreError(); },
             [&] { outer_rx.cancel(); },
             [&] { MODEL_CHECK(replies.received(reply_rx.recv()) == kCancelled); });
  });
}

}  // namespace
}  // namespace parley::model

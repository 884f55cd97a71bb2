// The queue in arbitrated mode. Here a chunk has two slots, and the first chunk has none.

#include <stop_token>

#include "parley/queues/spsc_queue.h"
#include "tests/model/ledger.h"

namespace parley::model {
namespace {

using namespace std::chrono_literals;
using enum absl::StatusCode;

// It starts `position` messages into its life, so that each case meets each kind of slot.
struct Queue : Ledger {
  explicit Queue(unsigned position = choose(3)) {
    std::tie(tx, rx) = make_queue<Item>({.streaming = false});
    for (unsigned i = 0; i < position; ++i) MODEL_CHECK(send(tx) && received(rx.recv()) == kOk);
  }

  Sender<Item> tx;
  Receiver<Item> rx;
};

TEST(Queue, SendAgainstTryReceive) {
  verify(bounded(5), [] {
    Queue q;
    parallel([&] { MODEL_CHECK(q.send(q.tx) && q.send(q.tx)); },
             [&] {
               q.received(q.rx.try_recv());
               q.received(q.rx.try_recv());
             });
  });
}

TEST(Queue, SendAgainstCount) {
  verify(bounded(3), [] {
    Queue q;
    parallel([&] { MODEL_CHECK(q.send(q.tx) && q.send(q.tx) && q.send(q.tx)); },
             [&] { MODEL_CHECK(q.rx.size() <= 3); });
    MODEL_CHECK(q.rx.size() == 3);
  });
}

TEST(Queue, SleepAgainstWake) {
  verify(bounded(4), [] {
    Queue q;
    parallel([&] { MODEL_CHECK(q.send(q.tx)); },
             [&] { MODEL_CHECK(q.received(q.rx.recv()) == kOk); });
  });
}

TEST(Queue, SleepAgainstClose) {
  verify(bounded(5), [] {
    Queue q;
    parallel([&] { q.tx.close(); }, [&] { MODEL_CHECK(q.received(q.rx.recv()) == kOutOfRange); });
  });
}

TEST(Queue, SleepAgainstSenderCancel) {
  verify(bounded(5), [] {
    Queue q;
    q.expected_reason = kDataLoss;
    parallel([&] { q.tx.cancel(absl::DataLossError("")); },
             [&] { MODEL_CHECK(q.received(q.rx.recv()) == kCancelled); });
  });
}

TEST(Queue, SendAgainstReceiverCancel) {
  verify(bounded(4), [] {
    Queue q;
    q.expected_reason = kDataLoss;
    parallel([&] { q.send(q.tx); }, [&] { q.rx.cancel(absl::DataLossError("")); });
    q.check_nothing_is_left();
    MODEL_CHECK(!q.send(q.tx));
  });
}

TEST(Queue, SendAgainstReceiveAndThenCancel) {
  verify(bounded(4), [] {
    Queue q;
    parallel([&] { q.send(q.tx); },
             [&] {
               q.received(q.rx.try_recv());
               q.rx.cancel();
             });
    q.check_nothing_is_left();
  });
}

TEST(Queue, BothSidesCancel) {
  verify(exhaustive(), [] {
    Queue q;
    if (choose(2) == 1) q.send(q.tx);
    parallel([&] { q.tx.cancel(absl::DataLossError("")); },
             [&] { q.rx.cancel(absl::InternalError("")); });
  });
}

TEST(Queue, SendsAndCloseAgainstReceivesAndCancel) {
  verify(bounded(2), [] {
    Queue q;
    parallel(
        [&] {
          for (int i = 0; i < 3; ++i) q.send(q.tx);
          q.tx.close();
        },
        [&] {
          for (unsigned n = choose(3); n > 0; --n) q.received(q.rx.try_recv());
          q.rx.cancel();
        });
  });
}

TEST(Queue, BatchAgainstReceiveAndCancel) {
  verify(bounded(2), [] {
    Queue q;
    parallel([&] { q.send_batch(q.tx, 4); },
             [&] {
               if (choose(2) == 1) q.received(q.rx.try_recv());
               q.rx.cancel();
             });
    q.check_nothing_is_left();
  });
}

TEST(Queue, BatchAgainstBatch) {
  verify(bounded(1), [] {
    Queue q(choose(2));
    parallel(
        [&] {
          MODEL_CHECK(q.send_batch(q.tx, 3));
          q.tx.close();
        },
        [&] {
          while (q.receive_batch(q.rx, 3) == kOk) continue;
          MODEL_CHECK(q.rx.status().ok());
        });
  });
}

TEST(Queue, AStreamAcrossChunksWithRepeatedSleeps) {
  verify(bounded(2), [] {
    Queue q(0);
    parallel(
        [&] {
          for (int i = 0; i < 3; ++i) MODEL_CHECK(q.send(q.tx));
          q.tx.close();
        },
        [&] { MODEL_CHECK(q.receive_all(q.rx) == kOutOfRange); });
  });
}

TEST(Queue, TimeoutAgainstSend) {
  bool timed_out = false;
  verify(bounded(4), [&] {
    Queue q(1);
    absl::StatusCode first = kUnknown;
    parallel([&] { MODEL_CHECK(q.send(q.tx)); }, [&] { first = q.received(q.rx.recv(1s)); });
    timed_out |= first == kDeadlineExceeded;
    MODEL_CHECK(first == kOk || (first == kDeadlineExceeded && q.received(q.rx.try_recv()) == kOk));
  });
  EXPECT_TRUE(timed_out);
}

TEST(Queue, TimeoutAndThenSleepOrCancel) {
  verify(bounded(2), [] {
    Queue q;
    parallel([&] { q.send(q.tx); },
             [&] {
               if (q.received(q.rx.recv(1s)) == kOk) return;
               if (choose(2) == 1) return q.rx.cancel();
               MODEL_CHECK(q.received(q.rx.recv()) == kOk);
             });
    q.check_nothing_is_left();
  });
}

TEST(Queue, StopAgainstSleep) {
  verify(exhaustive(), [] {
    Queue q(0);
    std::stop_source stop;
    parallel([&] { stop.request_stop(); },
             [&] { MODEL_CHECK(q.received(q.rx.recv(stop.get_token())) == kAborted); });
  });
}

TEST(Queue, StopAgainstSendAgainstTimeout) {
  verify(bounded(2), [] {
    Queue q(1);
    std::stop_source stop;
    parallel([&] { stop.request_stop(); }, [&] { MODEL_CHECK(q.send(q.tx)); },
             [&] {
               if (q.received(q.rx.recv({1s, stop.get_token()})) == kOk) return;
               MODEL_CHECK(q.received(q.rx.recv()) == kOk);
             });
  });
}

TEST(Queue, OneSendAgainstOneCallInEveryInterleaving) {
  verify(exhaustive(), [] {
    Queue q(1);
    const bool cancel = choose(2) == 1;
    parallel([&] { q.send(q.tx); },
             [&] { cancel ? q.rx.cancel() : void(q.received(q.rx.try_recv())); });
    if (cancel) q.check_nothing_is_left();
  });
}

}  // namespace
}  // namespace parley::model

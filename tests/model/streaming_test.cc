// The queue in streaming mode, and each switch between the modes. Here a receiver grants streaming
// at any link behind which a message waits, and every chunk can be reused. A sender runs ahead
// once it leads by two chunks, which three messages do.

#include "parley/queues/spsc_queue.h"
#include "tests/model/ledger.h"

namespace parley::model {
namespace {

using namespace std::chrono_literals;
using enum absl::StatusCode;

// After its first message it streams.
struct Queue : Ledger {
  explicit Queue(unsigned position = 1 + choose(2)) {
    std::tie(tx, rx) = make_queue<Item>();
    for (unsigned i = 0; i < position; ++i) MODEL_CHECK(send(tx) && received(rx.recv()) == kOk);
  }

  Sender<Item> tx;
  Receiver<Item> rx;
};

// As verify(), and shows that the case does leave streaming mode so many times.
void verify_fenced(const Search& search, int fences, Job body) {
  int most = 0;
  verify(search, [&] {
    body();
    most = std::max(most, heavy_fences());
  });
  EXPECT_GE(most, fences);
}

TEST(Streaming, PlainStoreAgainstSleep) {
  verify_fenced(bounded(4), 1, [] {
    Queue q;
    parallel([&] { MODEL_CHECK(q.send(q.tx)); },
             [&] { MODEL_CHECK(q.received(q.rx.recv()) == kOk); });
    q.tx.close();
  });
}

TEST(Streaming, CloseAgainstSleep) {
  verify_fenced(bounded(4), 1, [] {
    Queue q;
    parallel([&] { q.tx.close(); }, [&] { MODEL_CHECK(q.received(q.rx.recv()) == kOutOfRange); });
  });
}

// The sender's last plain store lands on the very slot that the receiver is cancelling.
TEST(Streaming, PlainStoreAgainstCancel) {
  verify_fenced(bounded(4), 1, [] {
    Queue q;
    q.expected_reason = kDataLoss;
    parallel([&] { q.send(q.tx); }, [&] { q.rx.cancel(absl::DataLossError("")); });
    q.check_nothing_is_left();
    MODEL_CHECK(!q.send(q.tx));
  });
}

TEST(Streaming, SendsAgainstReceivesAndCancel) {
  verify_fenced(bounded(2), 1, [] {
    Queue q;
    parallel(
        [&] {
          q.send(q.tx);
          q.send_batch(q.tx, 2);
        },
        [&] {
          for (unsigned n = choose(3); n > 0; --n) q.received(q.rx.try_recv());
          q.rx.cancel();
        });
    q.check_nothing_is_left();
  });
}

TEST(Streaming, BothSidesLeave) {
  verify_fenced(bounded(3), 1, [] {
    Queue q;
    parallel(
        [&] {
          q.send(q.tx);
          q.tx.cancel();
        },
        [&] { q.rx.cancel(); });
  });
}

TEST(Streaming, TimeoutAndThenSleepOrCancel) {
  verify_fenced(bounded(3), 1, [] {
    Queue q;
    parallel([&] { q.send(q.tx); },
             [&] {
               if (q.received(q.rx.recv(1s)) == kOk) return;
               if (choose(2) == 1) return q.rx.cancel();
               MODEL_CHECK(q.received(q.rx.recv()) == kOk);
             });
    q.check_nothing_is_left();
    q.tx.close();
  });
}

// The sender stays, so that nothing but the sends themselves can wake the receiver.
void stream(Queue& q, int count) {
  parallel(
      [&] {
        for (int i = 0; i < count; ++i) MODEL_CHECK(q.send(q.tx));
      },
      [&] {
        for (int i = 0; i < count; ++i) MODEL_CHECK(q.received(q.rx.recv()) == kOk);
      });
  q.tx.close();
}

TEST(Streaming, IsGrantedDuringASendAndTakenBack) {
  verify_fenced(bounded(2), 1, [] {
    Queue q(0);
    stream(q, 2);
  });
}

TEST(Streaming, IsLeftAndEnteredAndLeftAgain) {
  verify_fenced(bounded(2), 2, [] {
    Queue q(2);
    stream(q, 3);
  });
}

TEST(Streaming, ReusesChunksWhileTheReceiverFreesThem) {
  verify(bounded(2), [] {
    Queue q(2);
    MODEL_CHECK(q.send(q.tx) && q.send(q.tx));
    parallel([&] { q.send_batch(q.tx, 3); },
             [&] {
               for (int i = 0; i < 3; ++i) q.received(q.rx.try_recv());
               q.rx.cancel();
             });
    q.check_nothing_is_left();
  });
}

TEST(Streaming, RunningAheadAgainstCancel) {
  verify_fenced(bounded(3), 1, [] {
    Queue q(0);
    for (unsigned n = 2 + choose(2); n > 0; --n) MODEL_CHECK(q.send(q.tx));
    parallel([&] { q.send(q.tx); }, [&] { q.rx.cancel(); });
    q.check_nothing_is_left();
    MODEL_CHECK(!q.send(q.tx));
  });
}

TEST(Streaming, RunningAheadAgainstAGrantAndSleep) {
  verify_fenced(bounded(2), 1, [] {
    Queue q(0);
    MODEL_CHECK(q.send(q.tx) && q.send(q.tx));
    parallel([&] { MODEL_CHECK(q.send(q.tx) && q.send(q.tx)); },
             [&] {
               for (int i = 0; i < 4; ++i) MODEL_CHECK(q.received(q.rx.recv()) == kOk);
             });
    q.tx.close();
  });
}

TEST(Streaming, IsNotEnteredWithoutAHeavyFence) {
  Search search = bounded(2);
  search.heavy_fence_works = false;
  verify(search, [] {
    Queue q;
    stream(q, 3);
  });
}

TEST(Streaming, RandomLongConversations) {
  verify_fenced(seeded(50'000), 3, [] {
    Queue q(0);
    parallel(
        [&] {
          for (unsigned n = choose(10); n > 0; --n) {
            choose(3) == 0 ? q.send_batch(q.tx, 1 + choose(3)) : q.send(q.tx);
          }
          choose(2) == 0 ? q.tx.close() : q.tx.cancel();
        },
        [&] {
          for (unsigned n = choose(16); n > 0; --n) {
            const unsigned call = choose(4);
            if (call == 0) q.receive_batch(q.rx, 3);
            if (call == 1) q.received(q.rx.try_recv());
            if (call == 2) q.received(q.rx.recv(1s));
            if (call == 3) q.received(q.rx.recv());
          }
          q.rx.cancel();
        });
  });
}

}  // namespace
}  // namespace parley::model

// What every kind of channel promises. It runs between threads here, and between fibers in
// tests/fibers.

#include <algorithm>
#include <atomic>
#include <deque>
#include <random>

#include "parley/sync/semaphore.h"
#include "tests/channels/flavours.h"
#include "tests/support/outcomes.h"
#include "tests/support/threads.h"
#include "tests/support/together.h"
#include "tests/support/tracked.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;
using enum Flavour::Trait;

PARLEY_FLAVOUR_SUITE(AnyChannel, 0);
PARLEY_FLAVOUR_SUITE(Stream, kStream);
PARLEY_FLAVOUR_SUITE(Buffered, kBuffers);
PARLEY_FLAVOUR_SUITE(Bounded, kWaits);
PARLEY_FLAVOUR_SUITE(ManySenders, kManySenders);
PARLEY_FLAVOUR_SUITE(ManyBoundedSenders, kManySenders | kWaits);
PARLEY_FLAVOUR_SUITE(ManyReceivers, kManyReceivers);

// Long enough for the other parties to be asleep, as a rule. No test depends on that.
void dawdle() { internal::nap(2ms, "nothing"); }

TEST_P(AnyChannel, IsIntactAfterWaitsThatGaveUp) {
  EXPECT_CODE(rx->try_recv(), kUnavailable);
  EXPECT_CODE(rx->status(), kUnavailable);
  EXPECT_EQ(rx->capacity(), GetParam().capacity);
  std::stop_source stop;
  together({[&] {
              EXPECT_CODE(rx->recv(1ms), kDeadlineExceeded);
              EXPECT_CODE(rx->recv(stop.get_token()), kAborted);
            },
            [&] { dawdle(), stop.request_stop(); }});
  together({[&] { EXPECT_EQ(rx->recv()->id, 7); }, [&] { EXPECT_OK(tx->send(7)); }});
}

TEST_P(AnyChannel, AReceiverLearnsWhyTheSenderWent) {
  together({[&] {
              EXPECT_EQ(cancel_reason(rx->recv().status()), absl::NotFoundError("why"));
              EXPECT_CODE(rx->try_recv(), kCancelled);
              EXPECT_CODE(rx->status(), kCancelled);
            },
            [&] { dawdle(), tx->cancel(absl::NotFoundError("why")); }});
  Note kept(1);
  EXPECT_CODE(tx->send(std::move(kept)), kFailedPrecondition);
  EXPECT_EQ(kept.id, 1);  // NOLINT(bugprone-use-after-move)
}

TEST_P(AnyChannel, ASenderThatIsDestroyedDoesNotLookFinished) {
  tx.reset();
  EXPECT_TRUE(says(rx->recv().status(), "destroyed"));
  EXPECT_CODE(rx->status(), kCancelled);
}

TEST_P(AnyChannel, ASendToAReceiverThatWentIsConsumed) {
  EXPECT_CODE(tx->wait_peer_gone(0s), kDeadlineExceeded);
  together({[&] { EXPECT_EQ(cancel_reason(tx->wait_peer_gone()), absl::NotFoundError("why")); },
            [&] { dawdle(), rx->cancel(absl::NotFoundError("why")); }});
  const auto cargo = std::make_shared<int>();
  Note note(1, cargo);
  EXPECT_EQ(cancel_reason(tx->send(std::move(note))), absl::NotFoundError("why"));
  EXPECT_EQ(cargo.use_count(), 1);
  EXPECT_CODE(rx->recv(), kFailedPrecondition);
}

TEST_P(Stream, DeliversInOrderAndThenEndsForEver) {
  together({[&] {
              for (int i = 0; i < 3000; ++i) ASSERT_OK(tx->send(i));
              tx->close();
            },
            [&] {
              EXPECT_EQ(rx->iterate(10), numbers(0, 10));
              EXPECT_EQ(rx->iterate(), numbers(10, 3000));
            }});
  EXPECT_OK(rx->status());
  EXPECT_CODE(rx->recv(), kOutOfRange);
  EXPECT_CODE(rx->try_recv(), kOutOfRange);
}

TEST_P(Stream, MessagesThatMeetTimeoutsArriveOnceOrNever) {
  std::vector<int> sent;
  std::vector<int> received;
  together({[&] {
              for (int i = 0; i < 1500; ++i) {
                Note note(i);
                if (tx->send(std::move(note), i % 40 * 1us).ok()) {
                  sent.push_back(i);
                } else {
                  ASSERT_EQ(note.id, i);  // NOLINT(bugprone-use-after-move)
                }
              }
              tx->close();
            },
            [&] {
              for (int i = 0; !rx->status().ok(); ++i) {
                if (auto note = rx->recv(i % 37 * 1us); note.ok()) received.push_back(note->id);
              }
            }});
  EXPECT_EQ(received, sent);
}

TEST_P(Stream, BatchesArriveWhole) {
  std::vector<Note> received;
  together({[&] {
              std::vector<Note> batch;
              while (batch.size() < 500) batch.emplace_back(static_cast<int>(batch.size()));
              std::size_t sent = 0;
              EXPECT_OK(tx->send_batch(batch, {}, &sent));
              EXPECT_EQ(sent, 500U);
              tx->close();
            },
            [&] {
              for (absl::StatusOr<std::size_t> n; (n = rx->recv_batch(received, 32)).ok();) {
                ASSERT_TRUE(*n >= 1 && *n <= 32);
              }
            }});
  EXPECT_TRUE(std::ranges::equal(received, numbers(0, 500), {}, &Note::id));
}

TEST_P(Stream, ACancellationThatRacesWithSendsStrandsNothing) {
  for (int round = 0; round < 60; ++round) {
    const Ends ends = make();
    const auto cargo = std::make_shared<int>();
    together({[&] {
                for (int i = 0; i < 600 && ends.tx->send({i, cargo}).ok(); ++i) continue;
              },
              [&] {
                for (int i = 0; i < round; ++i) ASSERT_EQ(ends.rx->recv()->id, i);
                ends.rx->cancel();
              }});
    ASSERT_EQ(cargo.use_count(), 1);
  }
}

TEST_P(Stream, BehavesAsAQueueWithItsCapacity) {
  std::mt19937 random(7);
  std::deque<int> model;
  const bool waits = (GetParam().traits & kWaits) != 0;
  for (int step = 0; step < 6000; ++step) {
    if (random() % 10 < (step / 1000 % 2 == 0 ? 7U : 3U)) {
      const bool fits = !waits || model.size() < *GetParam().capacity;
      ASSERT_EQ(tx->try_send(step).ok(), fits);
      if (fits) model.push_back(step);
    } else if (model.empty()) {
      ASSERT_CODE(rx->try_recv(), kUnavailable);
    } else {
      ASSERT_EQ(rx->try_recv()->id, model.front());
      model.pop_front();
    }
    ASSERT_EQ(rx->size(), model.size());
    ASSERT_EQ(tx->room(), waits ? *GetParam().capacity - model.size() : SIZE_MAX);
  }
}

TEST_P(Buffered, WhatWasSentBeforeTheEndComesFirst) {
  for (int i = 0; i < 100; ++i) ASSERT_OK(tx->send(i));
  EXPECT_CODE(rx->wait_peer_gone(0s), kDeadlineExceeded);
  together(
      {[&] { EXPECT_CODE(rx->wait_peer_gone(), kOutOfRange); }, [&] { dawdle(), tx->close(); }});
  EXPECT_CODE(rx->status(), kUnavailable);
  EXPECT_EQ(rx->recv(stopped_token())->id, 0);
  EXPECT_EQ(rx->iterate(), numbers(1, 100));
}

TEST_P(Buffered, AMessageThatWasAnnouncedByOtherMeansIsThere) {
  Semaphore announced(0);
  const auto send = [&] {
    for (int i = 0; i < 60; ++i) {
      ASSERT_OK(tx->send(i));
      announced.release();
    }
  };
  std::vector<std::function<void()>> parties((GetParam().traits & kManySenders) != 0 ? 2 : 1, send);
  parties.emplace_back([&, count = 60 * parties.size()] {
    for (std::size_t i = 0; i < count; ++i)
      ASSERT_TRUE(announced.acquire().ok() && rx->try_recv().ok());
  });
  together(parties);
}

TEST_P(AnyChannel, WorksInsideTheDestructorOfAThreadLocal) {
  const std::jthread exiting(
      [&] { static thread_local const OnDestroy last([&] { EXPECT_EQ(rx->recv()->id, 4); }); });
  dawdle();
  EXPECT_OK(tx->send(4));
}

TEST_P(Buffered, DroppingARequestWakesWhoeverWaitsForItsReply) {
  auto reply = make_oneshot<int>();
  ASSERT_OK(tx->send({0, std::make_shared<OneShotSender<int>>(std::move(reply.first))}));
  together({[&] { EXPECT_CODE(reply.second.recv(), kCancelled); }, [&] { dawdle(), rx.reset(); }});
}

TEST_P(Buffered, AMessageThatIsDroppedMayEndItsOwnSender) {
  AnySender& sender = *tx;
  ASSERT_OK(sender.send({0, std::shared_ptr<void>(nullptr, [&](void*) { sender.cancel(); })}));
  rx.reset();
  EXPECT_CODE(sender.send(1), kFailedPrecondition);
}

TEST_P(Bounded, ASendThatGivesUpKeepsItsMessage) {
  const int held = fill();
  EXPECT_EQ(held, GetParam().capacity);
  Note note(held);
  // NOLINTBEGIN(bugprone-use-after-move)
  EXPECT_CODE(tx->try_send(std::move(note)), kUnavailable);
  EXPECT_CODE(tx->send(std::move(note), 1ms), kDeadlineExceeded);
  EXPECT_CODE(tx->send(std::move(note), stopped_token()), kAborted);
  together({[&] { EXPECT_OK(tx->send(std::move(note))); },
            [&] { EXPECT_EQ(rx->iterate(held + 1), numbers(0, held + 1)); }});
  // NOLINTEND(bugprone-use-after-move)
}

TEST_P(Bounded, ABatchThatGivesUpSaysHowFarItGot) {
  std::vector<Note> batch;
  const std::size_t capacity = *GetParam().capacity;
  while (batch.size() < capacity + 2) batch.emplace_back(5);
  std::size_t sent = 99;
  EXPECT_CODE(tx->send_batch(batch, 1ms, &sent), kDeadlineExceeded);
  EXPECT_EQ(sent, capacity);
  EXPECT_EQ(std::ranges::count(batch, 5, &Note::id), 2);
}

TEST_P(Bounded, CancellingWakesTheSenders) {
  fill();
  std::vector<std::function<void()>> parties = {[&] { dawdle(), rx->cancel(); }};
  parties.insert(parties.begin(), (GetParam().traits & kManySenders) != 0 ? 5 : 1,
                 [&] { EXPECT_CODE(tx->send(0), kCancelled); });
  together(parties);
}

TEST_P(ManySenders, TheStreamEndsWithTheLastAndIsCompleteOnlyIfAllClosed) {
  const auto second = tx->clone();
  tx->close();
  EXPECT_CODE(rx->try_recv(), kUnavailable);
  second->close();
  EXPECT_OK(rx->status());

  Ends ends = make();
  ends.tx->clone().reset();
  ends.tx->close();
  EXPECT_TRUE(says(ends.rx->status(), "destroyed"));

  ends = make();
  ends.tx->clone().reset();
  ends.tx->clone()->cancel(absl::NotFoundError("first"));
  ends.tx->cancel(absl::InternalError("second"));
  EXPECT_EQ(cancel_reason(ends.rx->status()), absl::NotFoundError("first"));
}

TEST_P(ManySenders, EachMessageArrivesOnceAndInItsSendersOrder) {
  constexpr int kSenders = 4;
  constexpr int kEach = 700;
  std::vector<std::function<void()>> parties;
  parties.reserve(kSenders + 3);
  for (int sender = 0; sender < kSenders; ++sender) {
    parties.emplace_back([sender, own = std::shared_ptr<AnySender>(tx->clone())] {
      for (int i = 0; i < kEach; ++i) ASSERT_OK(own->send(i * kSenders + sender));
      own->close();
    });
  }
  tx->close();
  std::vector<std::vector<int>> received((GetParam().traits & kManyReceivers) != 0 ? 3 : 1);
  for (std::vector<int>& ids : received) parties.emplace_back([&] { ids = rx->iterate(); });
  together(parties);
  std::vector<int> all;
  for (std::vector<int>& ids : received) {
    std::vector<int> last(kSenders, -1);
    for (const int id : ids) {
      ASSERT_LT(std::exchange(last[static_cast<std::size_t>(id % kSenders)], id), id);
    }
    all.insert(all.end(), ids.begin(), ids.end());
  }
  std::ranges::sort(all);
  EXPECT_EQ(all, numbers(0, kSenders * kEach));
}

TEST_P(ManyBoundedSenders, NeverHoldsMoreThanItsCapacity) {
  std::atomic<std::size_t> accepted = 0;
  together(std::vector<std::function<void()>>(4, [&] {
    for (int i = 0; i < 200; ++i) accepted += tx->try_send(i).ok() ? 1 : 0;
  }));
  EXPECT_EQ(accepted, GetParam().capacity);
}

TEST_P(ManyReceivers, TheSideEndsWithTheLastReceiver) {
  const auto second = rx->clone();
  rx->cancel(absl::NotFoundError("first"));
  together({[&] { EXPECT_OK(tx->send(1)); }, [&] { EXPECT_EQ(second->recv()->id, 1); }});
  second->cancel();
  EXPECT_EQ(cancel_reason(tx->send(2)), absl::NotFoundError("first"));
}

TEST_P(Stream, SelectsAtBothEndsPassEachMessageOnce) {
  const Ends other = make();
  std::vector<int> received;
  together({[&] {
              for (int i = 0; i < 1000; ++i) {
                Note note(i);
                Selector selector;
                for (AnySender* to : {tx.get(), other.tx.get()}) {
                  to->add_to(selector, note, [](const absl::Status& sent) { EXPECT_OK(sent); });
                }
                ASSERT_OK(selector.select());
              }
              tx->close();
              other.tx->close();
            },
            [&] {
              Selector selector;
              for (AnyReceiver* from : {rx.get(), other.rx.get()}) {
                from->add_to(selector, [&, id = selector.size()](absl::StatusOr<Note> note) {
                  note.ok() ? received.push_back(note->id) : void(selector.remove(id));
                });
              }
              while (!selector.empty()) ASSERT_OK(selector.select());
            }});
  std::ranges::sort(received);
  EXPECT_EQ(received, numbers(0, 1000));
}

}  // namespace
}  // namespace parley::test

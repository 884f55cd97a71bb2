// The queue's semantics, on one thread.

#include "parley/queues/spsc_queue.h"

#include <deque>
#include <list>
#include <numeric>
#include <random>
#include <ranges>
#include <sstream>
#include <vector>

#include "tests/support/outcomes.h"
#include "tests/support/tracked.h"

namespace parley {
namespace {

using namespace std::chrono_literals;
using test::Tracked;

template <typename T>
std::vector<T> waiting(Receiver<T>& rx) {
  std::vector<T> messages;
  rx.try_recv_batch(std::back_inserter(messages), SIZE_MAX).IgnoreError();
  return messages;
}

TEST(Queue, DeliversEverythingSentBeforeCloseAndThenRepeatsTheEnd) {
  auto [tx, rx] = make_queue<int>();
  for (int i = 0; i < 100; ++i) ASSERT_OK(tx.send(i));
  tx.close();
  EXPECT_CODE(rx.status(), kUnavailable);
  for (int i = 0; i < 100; ++i) ASSERT_EQ(rx.recv().value(), i);
  for (int i = 0; i < 3; ++i) {
    EXPECT_CODE(rx.recv(), kOutOfRange);
    EXPECT_CODE(rx.try_recv(), kOutOfRange);
    EXPECT_OK(rx.status());
  }
}

TEST(Queue, CancelReachesTheReceiverAfterTheMessages) {
  auto [tx, rx] = make_queue<int>();
  ASSERT_OK(tx.try_send(1));
  tx.cancel(absl::NotFoundError("gone"));
  tx.close();
  EXPECT_EQ(rx.recv().value(), 1);
  EXPECT_CODE(rx.recv(), kCancelled);
  EXPECT_EQ(cancel_reason(rx.recv().status()), absl::NotFoundError("gone"));
  EXPECT_EQ(rx.status(), rx.recv().status());
}

TEST(Queue, ASenderThatIsDestroyedOrOverwrittenDoesNotLookFinished) {
  auto [tx, rx] = make_queue<int>();
  tx = Sender<int>();
  EXPECT_CODE(rx.recv(), kCancelled);
  EXPECT_TRUE(test::says(rx.status(), "destroyed"));
}

TEST(Queue, CancellingTheReceiverDestroysWhatIsBufferedAndWhatFollows) {
  std::atomic<int> alive = 0;
  auto [tx, rx] = make_queue<Tracked>();
  for (int i = 0; i < 100; ++i) ASSERT_OK(tx.send(Tracked(i, alive)));
  rx.cancel(absl::InternalError("full up"));
  EXPECT_EQ(alive, 0);
  for (int i = 0; i < 100; ++i) {
    Tracked message(i, alive);
    EXPECT_EQ(cancel_reason(tx.send(std::move(message))), absl::InternalError("full up"));
    EXPECT_EQ(alive, 0);
  }
}

TEST(Queue, HandlesThatHaveEndedRefuseEveryCallAndKeepTheArgument) {
  auto [tx, rx] = make_queue<std::unique_ptr<int>>();
  tx.close();
  rx.cancel();
  auto message = std::make_unique<int>(1);
  EXPECT_CODE(tx.send(std::move(message)), kFailedPrecondition);
  EXPECT_NE(message, nullptr);  // NOLINT(bugprone-use-after-move)
  EXPECT_CODE(tx.send_batch(std::vector<std::unique_ptr<int>>()), kFailedPrecondition);
  EXPECT_CODE(rx.recv(), kFailedPrecondition);
  EXPECT_CODE(rx.try_peek(), kFailedPrecondition);
  EXPECT_CODE(rx.recv_batch(&message, 0), kFailedPrecondition);
  EXPECT_CODE(rx.status(), kFailedPrecondition);
  EXPECT_TRUE(rx.begin() == rx.end());
}

TEST(Queue, MovingAHandleMovesItsRole) {
  auto [tx, rx] = make_queue<int>();
  Sender<int> new_tx = std::move(tx);
  Receiver<int> new_rx;
  new_rx = std::move(rx);
  EXPECT_CODE(tx.send(1), kFailedPrecondition);  // NOLINT(bugprone-use-after-move)
  EXPECT_CODE(rx.recv(), kFailedPrecondition);   // NOLINT(bugprone-use-after-move)
  ASSERT_OK(new_tx.send(2));
  EXPECT_EQ(new_rx.recv().value(), 2);
}

TEST(Queue, GivingUpLosesNothingAndAWaitingMessageWins) {
  auto [tx, rx] = make_queue<int>();
  std::stop_source stop;
  EXPECT_CODE(rx.try_recv(), kUnavailable);
  EXPECT_CODE(rx.recv(0s), kDeadlineExceeded);
  EXPECT_CODE(rx.recv({absl::Milliseconds(1), stop.get_token()}), kDeadlineExceeded);
  stop.request_stop();
  EXPECT_CODE(rx.recv({1h, stop.get_token()}), kAborted);
  ASSERT_OK(tx.send_batch(std::vector{1, 2}));
  EXPECT_EQ(rx.recv(-1s).value(), 1);
  EXPECT_EQ(rx.recv(stop.get_token()).value(), 2);
}

TEST(Queue, PeekLeavesTheMessage) {
  auto [tx, rx] = make_queue<int>();
  EXPECT_CODE(rx.try_peek(), kUnavailable);
  EXPECT_CODE(rx.peek(1ms), kDeadlineExceeded);
  ASSERT_OK(tx.send(7));
  EXPECT_EQ(*rx.peek().value(), 7);
  EXPECT_EQ(rx.recv().value(), 7);
}

TEST(Queue, IterationThatStopsEarlyLosesNothing) {
  static_assert(std::ranges::input_range<Receiver<Tracked>>);
  auto [tx, rx] = make_queue<int>();
  ASSERT_OK(tx.send_batch(std::views::iota(0, 6)));
  tx.close();
  std::vector<int> seen;
  for (const int n : rx | std::views::take(2)) seen.push_back(n);
  for (const int n : rx) {
    seen.push_back(n);
    if (n == 3) break;
  }
  EXPECT_CODE(rx.status(), kUnavailable);
  for (const int n : rx) seen.push_back(n);
  EXPECT_EQ(seen, (std::vector{0, 1, 2, 3, 4, 5}));
  EXPECT_OK(rx.status());
}

TEST(Batch, CopiesLvaluesAndViewsAndMovesRvalues) {
  auto [tx, rx] = make_queue<std::shared_ptr<int>>();
  const auto value = std::make_shared<int>(1);
  std::vector batch(20, value);
  ASSERT_OK(tx.send_batch(batch));
  ASSERT_OK(tx.send_batch(std::span(batch)));
  EXPECT_EQ(value.use_count(), 61);
  ASSERT_OK(tx.send_batch(std::move(batch)));
  EXPECT_EQ(value.use_count(), 61);
  EXPECT_EQ(waiting(rx).size(), 60);
}

TEST(Batch, TakesAnyInputRange) {
  auto [tx, rx] = make_queue<int>();
  std::istringstream text("3 4");
  ASSERT_OK(tx.send_batch(std::list{1, 2}));
  ASSERT_OK(tx.send_batch(std::views::istream<int>(text)));
  int none = 0;
  EXPECT_EQ(rx.recv_batch(&none, 0).value(), 0);
  EXPECT_EQ(waiting(rx), (std::vector{1, 2, 3, 4}));
  EXPECT_CODE(rx.recv_batch(&none, 1, 1ms), kDeadlineExceeded);
}

TEST(Batch, IsConsumedWhenTheReceiverHasGone) {
  std::atomic<int> alive = 0;
  auto [tx, rx] = make_queue<Tracked>();
  rx.cancel();
  std::vector<Tracked> batch;
  batch.reserve(100);
  for (int i = 0; i < 100; ++i) batch.emplace_back(i, alive);
  EXPECT_CODE(tx.send_batch(std::move(batch)), kCancelled);
  EXPECT_EQ(alive, 0);
}

// Random calls, compared with a deque. The runs are long enough to reach streaming mode.
TEST(Queue, AgreesWithASequentialModel) {
  using Value = std::shared_ptr<int>;
  for (unsigned seed = 0; seed < 100; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const auto counted = std::make_shared<int>();
    std::vector<int> cells(100'000);
    std::size_t made = 0;
    const auto make = [&] { return Value(counted, &cells.at(made++)); };

    auto [tx, rx] = make_queue<Value>();
    std::deque<int*> model;
    auto sent = absl::StatusCode::kOk;
    auto when_empty = absl::StatusCode::kUnavailable;
    for (int step = 0; step < 1000; ++step) {
      const std::size_t count = random() % 2 == 0 ? 1 : 1 + random() % 60;
      const auto action = random() % 2000;
      if (action < 1000) {
        std::vector<Value> batch(count);
        std::ranges::generate(batch, make);
        for (const Value& value : batch) {
          if (sent == absl::StatusCode::kOk) model.push_back(value.get());
        }
        ASSERT_EQ((count == 1 ? tx.send(batch[0]) : tx.send_batch(std::move(batch))).code(), sent);
      } else if (action < 1997) {
        std::vector<Value> batch;
        absl::Status status;
        if (count > 1) {
          status = rx.try_recv_batch(std::back_inserter(batch), count).status();
        } else {
          const absl::StatusOr<Value> one = rx.try_recv();
          status = one.status();
          if (one.ok()) batch.push_back(*one);
        }
        ASSERT_EQ(status.code(), model.empty() ? when_empty : absl::StatusCode::kOk);
        ASSERT_EQ(batch.size(), std::min(count, model.size()));
        for (const Value& value : batch) {
          ASSERT_EQ(value.get(), model.front());
          model.pop_front();
        }
      } else if (action == 1997) {
        rx.cancel();
        model.clear();
        when_empty = absl::StatusCode::kFailedPrecondition;
        if (sent == absl::StatusCode::kOk) sent = absl::StatusCode::kCancelled;
      } else {
        const bool close = action == 1998;
        close ? tx.close() : tx.cancel();
        sent = absl::StatusCode::kFailedPrecondition;
        if (when_empty == absl::StatusCode::kUnavailable) {
          when_empty = close ? absl::StatusCode::kOutOfRange : absl::StatusCode::kCancelled;
        }
      }
      ASSERT_EQ(counted.use_count(), 1 + model.size());
    }
  }
}

}  // namespace
}  // namespace parley

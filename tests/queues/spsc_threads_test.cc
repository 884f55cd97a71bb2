// The queue between real threads. Run it under the sanitizers too.

#include <random>
#include <ranges>
#include <thread>
#include <vector>

#include "parley/queues/spsc_queue.h"
#include "tests/support/outcomes.h"
#include "tests/support/tracked.h"
#include "tests/support/warm_up.h"

namespace parley {
namespace {

using namespace std::chrono_literals;
using test::Tracked;
using test::warm_up;

// Long enough for the receiver to have gone to sleep, usually. Nothing depends on that.
void let_it_sleep() { std::this_thread::sleep_for(5ms); }

TEST(Threads, ASleeperIsWokenByEachKindOfEvent) {
  auto [tx, rx] = make_queue<int>();
  std::stop_source stop;
  auto [go, next] = make_queue<int>();
  const std::jthread other([&] {
    let_it_sleep();
    stop.request_stop();
    EXPECT_OK(next.recv());
    let_it_sleep();
    EXPECT_OK(tx.send(1));
    let_it_sleep();
    tx.close();
  });
  EXPECT_CODE(rx.recv(stop.get_token()), kAborted);
  EXPECT_OK(go.send(0));
  EXPECT_EQ(rx.recv(1h).value(), 1);
  EXPECT_CODE(rx.recv(), kOutOfRange);
}

TEST(Threads, AProducerThatThrowsCancelsItsStream) {
  auto [tx, rx] = make_queue<int>();
  const std::jthread producer([&] {
    EXPECT_THROW(
        {
          const Sender<int> mine = std::move(tx);
          throw std::runtime_error("died");
        },
        std::runtime_error);
  });
  EXPECT_CODE(rx.recv(), kCancelled);
}

TEST(Threads, NumberedMessagesArriveOnceAsTimeoutsExpire) {
  constexpr int kCount = 3000;
  auto [tx, rx] = make_queue<int>();
  const std::jthread producer([&] {
    for (int i = 0; i < kCount; ++i) {
      std::this_thread::sleep_for(std::chrono::microseconds(i % 60));
      EXPECT_OK(tx.send(i));
    }
    tx.close();
  });
  for (int expected = 0, tries = 0; expected < kCount;) {
    const absl::StatusOr<int> n = rx.recv(std::chrono::microseconds(++tries % 120));
    if (!absl::IsDeadlineExceeded(n.status())) {
      ASSERT_EQ(n.value(), expected++);
    }
  }
  EXPECT_CODE(rx.recv(), kOutOfRange);
}

TEST(Threads, AMessageAnnouncedByOtherMeansIsThere) {
  constexpr int kCount = 200'000;
  auto [tx, rx] = make_queue<int>();
  std::atomic<int> sent = 0;
  const std::jthread producer([&] {
    for (int i = 0; i < kCount && tx.send(i).ok(); ++i)
      sent.store(i + 1, std::memory_order_release);
  });
  for (int i = 0; i < kCount; ++i) {
    while (sent.load(std::memory_order_acquire) <= i) std::this_thread::yield();
    ASSERT_EQ(rx.try_recv().value(), i);
  }
}

TEST(Threads, BurstsWithPausesKeepTheirOrderOnMoreThreadsThanCores) {
  static constexpr int kCount = 200'000;
  std::vector<std::jthread> threads;
  for (unsigned seed = 0; seed < 8; ++seed) {
    auto [tx, rx] = make_queue<int>();
    threads.emplace_back([seed, tx = std::move(tx)]() mutable {
      std::mt19937 random(seed);
      for (int i = 0; i < kCount;) {
        const int end = std::min(kCount, i + static_cast<int>(random() % 30'000));
        if (random() % 2 == 0) {
          std::vector<int> batch;
          while (i < end) batch.push_back(i++);
          EXPECT_OK(tx.send_batch(batch));
        }
        for (; i < end; ++i) ASSERT_OK(tx.send(i));
        std::this_thread::sleep_for(200us);
      }
      tx.close();
    });
    threads.emplace_back([seed, rx = std::move(rx)]() mutable {
      int expected = 0;
      std::vector<int> batch(seed % 2 == 0 ? 1 : 100);
      for (absl::StatusOr<std::size_t> n; (n = rx.recv_batch(batch.data(), batch.size())).ok();) {
        for (std::size_t i = 0; i < *n; ++i) ASSERT_EQ(batch[i], expected++);
      }
      EXPECT_EQ(expected, kCount);
      EXPECT_OK(rx.status());
    });
  }
}

TEST(Threads, CancellingABusySenderDestroysEachMessageOnce) {
  std::mt19937 random(1);
  for (int round = 0; round < 200; ++round) {
    std::atomic<int> alive = 0;
    auto [tx, rx] = make_queue<Tracked>();
    if (round % 4 < 2) warm_up(tx, rx, [&] { return Tracked(0, alive); });
    std::jthread producer([&] {
      absl::Status status;
      for (int i = 0; status.ok();) {
        if (round % 2 == 0) {
          status = tx.send(Tracked(i++, alive));
        } else {
          std::vector<Tracked> batch;
          batch.reserve(9);
          while (batch.size() < 9) batch.emplace_back(i++, alive);
          status = tx.send_batch(std::move(batch));
        }
      }
      EXPECT_EQ(cancel_reason(status), absl::InternalError("enough"));
    });
    for (int i = 0, n = static_cast<int>(random() % 500); i < n; ++i) EXPECT_EQ(rx.recv()->id(), i);
    rx.cancel(absl::InternalError("enough"));
    producer.join();
    ASSERT_EQ(alive, 0) << "while the sender still exists";
  }
}

TEST(Threads, BothSidesMayCancelAtOnce) {
  for (int round = 0; round < 1000; ++round) {
    std::atomic<int> alive = 0;
    auto [tx, rx] = make_queue<Tracked>();
    auto [ready, go] = make_queue<int>();
    std::jthread other([&] {
      EXPECT_OK(tx.send(Tracked(0, alive)));
      ready.close();
      tx.cancel(absl::InternalError("sender"));
    });
    EXPECT_CODE(go.recv(), kOutOfRange);
    rx.cancel(absl::InternalError("receiver"));
    other.join();
    ASSERT_EQ(alive, 0);
  }
}

TEST(Threads, ALazyBatchAnnouncesEachMessageBeforeItMakesTheNext) {
  auto [tx, rx] = make_queue<int>();
  auto [ack, acks] = make_queue<int>();
  const std::jthread echo([&] {
    for (const int n : rx) EXPECT_OK(ack.send(n));
  });
  const auto after_the_last_ack = [&](int n) {
    if (n > 0) {
      EXPECT_EQ(acks.recv().value(), n - 1);
    }
    let_it_sleep();
    return n;
  };
  EXPECT_OK(tx.send_batch(std::views::iota(0, 3) | std::views::transform(after_the_last_ack)));
  tx.close();
}

// The object is empty, since MinGW frees its memory before it calls the destructor.
TEST(Threads, AThreadLocalsDestructorMayBlock) {
  auto [tx, rx] = make_queue<int>();
  int received = 0;
  static std::function<void()> receive;
  receive = [&] { received = rx.recv().value(); };
  std::jthread other([&] {
    struct AtExit {
      ~AtExit() { receive(); }
    };
    thread_local const AtExit at_exit;
    EXPECT_CODE(make_queue<int>().second.recv(100us), kDeadlineExceeded);
  });
  let_it_sleep();
  EXPECT_OK(tx.send(5));
  other.join();
  EXPECT_EQ(received, 5);
}

// Stands in for a fiber scheduler: "suspending" runs the other party on this very thread.
TEST(Parking, GoesThroughAnInstalledParker) {
  struct Inline final : internal::Parker {
    void wake() noexcept override { ++wakes; }
    internal::WaitResult park(const internal::Parking& /*parking*/) noexcept override {
      if (tx == nullptr) return internal::WaitResult::kAborted;
      EXPECT_OK(std::exchange(tx, nullptr)->send(3));
      return internal::WaitResult::kReady;
    }
    void await_wake() noexcept override { ADD_FAILURE(); }
    Sender<int>* tx = nullptr;
    int wakes = 0;
  } parker;
  auto [tx, rx] = make_queue<int>();
  parker.tx = &tx;
  internal::install_parker(&parker);
  EXPECT_EQ(rx.recv().value(), 3);
  EXPECT_CODE(rx.recv(), kAborted);
  EXPECT_EQ(internal::install_parker(nullptr), &parker);
  EXPECT_EQ(parker.wakes, 1);
}

}  // namespace
}  // namespace parley

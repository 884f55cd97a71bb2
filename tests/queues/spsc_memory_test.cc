// What queues and channels allocate, and what they do when they cannot.

#include <thread>
#include <vector>

#include "parley/channels/channel.h"
#include "parley/queues/droppable.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

using namespace std::chrono_literals;
using test::FailAllocation;
using test::live_bytes;

template <typename T>
void check_idle_size() {
  const auto before = live_bytes();
  const auto queue = make_queue<T>();
  const auto with_queue = live_bytes();
  const auto channel = make_channel<T>();
  EXPECT_LE(with_queue - before + std::int64_t{sizeof queue}, 512);
  EXPECT_LE(live_bytes() - with_queue + std::int64_t{sizeof channel}, 1024);
}

TEST(Memory, IdleQueuesAreSmallWhateverTheyCarry) {
  check_idle_size<std::uint64_t>();
  check_idle_size<std::string>();
  check_idle_size<std::array<char, std::size_t{1} << 20>>();
}

TEST(Memory, IdleChannelsGiveBackWhatABurstTook) {
  constexpr int kChannels = 300'000;
  std::vector<std::pair<Endpoint<long>, Endpoint<long>>> channels;
  channels.reserve(kChannels);
  const auto before = live_bytes();
  for (int i = 0; i < kChannels; ++i) channels.push_back(make_channel<long>());
  const auto idle = live_bytes() - before;

  std::vector<long> burst(100'000);
  for (std::size_t i = 0; i < channels.size(); ++i) {
    const std::size_t size = i % 10'000 == 0 ? burst.size() : 64;
    ASSERT_OK(channels[i].first.send_batch(std::span(burst.data(), size)));
    ASSERT_EQ(channels[i].second.recv_batch(burst.data(), size).value(), size);
  }
  EXPECT_LE(live_bytes() - before, idle * 7 / 4);
}

TEST(Memory, AQueueShrinksAfterALongStream) {
  std::vector<long> batch(1000);
  const auto before = live_bytes();
  auto [tx, rx] = make_queue<long>();
  const auto pass = [&](std::size_t size) {
    ASSERT_OK(tx.send_batch(std::span(batch.data(), size)));
    ASSERT_EQ(rx.recv_batch(batch.data(), size).value(), size);
  };
  const auto used = [&] { return live_bytes() - before; };
  for (int i = 0; i < 1000; ++i) pass(1000);
  EXPECT_LE(used(), 66 * 1024);
  ASSERT_CODE(rx.recv(200ms), kDeadlineExceeded);
  EXPECT_LE(used(), 17 * 1024);
  for (int i = 0; i < 4000; ++i) pass(1);
  EXPECT_LE(used(), 1024);
}

TEST(Memory, HotOutcomesAllocateNothing) {
  auto [tx, rx] = make_queue<int>();
  std::stop_source stop;
  const auto before = test::allocations();
  const auto empty = rx.try_recv().status().code();
  const auto late = rx.recv({1ms, stop.get_token()}).status().code();
  stop.request_stop();
  const auto stopped = rx.recv(stop.get_token()).status().code();
  EXPECT_EQ(test::allocations(), before);
  EXPECT_EQ(empty, absl::StatusCode::kUnavailable);
  EXPECT_EQ(late, absl::StatusCode::kDeadlineExceeded);
  EXPECT_EQ(stopped, absl::StatusCode::kAborted);
}

TEST(FailedAllocation, LeavesTheQueueAndTheArgumentAsTheyWere) {
  auto [tx, rx] = make_queue<std::unique_ptr<int>>();
  int failures = 0;
  for (int i = 0; i < 1000; ++i) {
    auto message = std::make_unique<int>(i);
    try {
      const FailAllocation fail;
      tx.send(std::move(message)).IgnoreError();
    } catch (const std::bad_alloc&) {
      ++failures;
      ASSERT_OK(tx.send(std::move(message)));  // NOLINT(bugprone-use-after-move)
    }
  }
  EXPECT_GT(failures, 10);
  for (int i = 0; i < 1000; ++i) ASSERT_EQ(*rx.recv().value(), i);
}

TEST(FailedAllocation, DoesNotStopACancellation) {
  auto [tx, rx] = make_queue<int>();
  const absl::Status reason = absl::InternalError("a reason too long to be stored inline");
  {
    const FailAllocation fail;
    tx.cancel(reason);
    EXPECT_TRUE(fail.happened());
  }
  EXPECT_CODE(rx.recv(), kCancelled);
}

TEST(FailedAllocation, LeaksNeitherHalfAChannelNorAResource) {
  const auto before = live_bytes();
  int dropped = 0;
  {
    const FailAllocation fail(1);
    EXPECT_THROW(static_cast<void>(make_channel<int>()), std::bad_alloc);
  }
  {
    const FailAllocation fail;
    EXPECT_THROW(Droppable(7, [&](int id) { dropped = id; }), std::bad_alloc);
  }
  EXPECT_EQ(live_bytes(), before);
  EXPECT_EQ(dropped, 7);
}

}  // namespace
}  // namespace parley

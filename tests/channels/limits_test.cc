// Overflow, awkward message types, memory and misuse, in the bounded and shared channels.

#include <array>
#include <stdexcept>

#include "parley/channels/channel.h"
#include "parley/channels/oneshot.h"
#include "parley/channels/select.h"
#include "parley/channels/shared_channel.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/queues/droppable.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"
#include "tests/support/threads.h"
#include "tests/support/tracked.h"

namespace parley::test {
namespace {

TEST(Capacity, ImpossibleOnesAreRefused) {
  EXPECT_TRUE(says(make_bounded_queue<int>(SIZE_MAX).status(), "capacity must be"));
  EXPECT_CODE(make_bounded_channel<int>(0), kInvalidArgument);
  EXPECT_CODE(make_bounded_mpsc<int>(SIZE_MAX), kInvalidArgument);
  EXPECT_CODE(make_bounded_mpmc<int>(0, {.overflow = Overflow::kDropOldest}), kInvalidArgument);
  EXPECT_EQ(make_bounded_mpmc<int>(0)->first.capacity(), 0U);
  constexpr std::size_t kHuge = std::size_t{1} << (sizeof(std::size_t) < 8 ? 24 : 40);
  EXPECT_EQ(make_bounded_mpmc<int>(kHuge)->first.room(), kHuge);
}

TEST(OneShot, CarriesOneMessageAndThenIsClosed) {
  auto [tx, rx] = make_oneshot<int>();
  EXPECT_OK(tx.send(1));
  EXPECT_CODE(tx.send(2), kFailedPrecondition);
  EXPECT_EQ(rx.recv().value(), 1);
  EXPECT_OK(rx.status());
}

TEST(DropOldest, KeepsTheNewestAndCountsTheRest) {
  auto [tx, rx] = make_bounded_mpsc<Droppable<int>>(3, {.overflow = Overflow::kDropOldest}).value();
  std::vector<int> dropped;
  for (int i = 0; i < 200; ++i) {
    ASSERT_OK(tx.try_send(Droppable(i, [&](int n) { dropped.push_back(n); })));
  }
  EXPECT_EQ(rx.size(), 3U);
  EXPECT_EQ(rx.dropped(), 197U);
  EXPECT_EQ(rx.recv()->get(), 197);
  EXPECT_EQ(dropped.back(), 196);
  rx.cancel();
  EXPECT_EQ(dropped.size(), 199U);
}

TEST(DropOldest, EveryMessageIsReceivedOrCounted) {
  const auto ends = make_bounded_mpmc<int>(2, {.overflow = Overflow::kDropOldest}).value();
  std::atomic<std::uint64_t> received = 0;
  on_threads(4, [&](int thread) {
    for (int i = 0; i < 20'000; ++i) {
      ASSERT_OK(ends.first.send(i));
      if (thread == 0 && ends.second.try_recv().ok()) ++received;
    }
  });
  int left = 0;
  while (ends.second.try_recv().ok()) ++left;
  EXPECT_LE(left, 2);
  EXPECT_EQ(received + ends.first.dropped(), 80'000 - left);
}

template <typename Ends>
void check_throwing_moves(Ends&& ends) {
  auto& [tx, rx] = ends;
  int fuse = 0;
  EXPECT_THROW(tx.send(Fragile(1, &fuse)).IgnoreError(), std::runtime_error);
  EXPECT_EQ(tx.room(), 2U);
  ASSERT_TRUE(tx.send(Fragile(2, &fuse)).ok() && tx.send(Fragile(3, &fuse)).ok());
  fuse = 0;
  EXPECT_THROW(rx.recv().IgnoreError(), std::runtime_error);
  std::vector<Fragile> out;
  out.reserve(2);
  fuse = 1;
  EXPECT_THROW(rx.recv_batch(std::back_inserter(out), 2).IgnoreError(), std::runtime_error);
  EXPECT_EQ(out.at(0).id, 2);
  EXPECT_EQ(rx.recv()->id, 3);
  EXPECT_EQ(tx.room(), 2U);
}

TEST(ThrowingMoves, LoseNeitherAMessageNorRoom) {
  check_throwing_moves(make_bounded_queue<Fragile>(2).value());
  check_throwing_moves(make_bounded_mpmc<Fragile>(2).value());
}

TEST(ThrowingMoves, LeaveThePartnerOfARendezvousWaiting) {
  const auto ends = make_rendezvous<Fragile>();
  int fuse = 0;
  const BlockedThread receiver([&] { EXPECT_EQ(ends.second.recv()->id, 2); });
  EXPECT_THROW(ends.first.send(Fragile(1, &fuse)).IgnoreError(), std::runtime_error);
  EXPECT_OK(ends.first.send(Fragile(2, &fuse)));
}

TEST(ThrowingMoves, DoNotReachAHandlerThatTakesItsResultByValue) {
  const auto ends = make_mpmc<Fragile>();
  int fuse = -1;
  ASSERT_OK(ends.first.send(Fragile(1, &fuse)));
  fuse = 1;
  EXPECT_OK(
      select(on_recv(ends.second, [](absl::StatusOr<Fragile> got) { EXPECT_EQ(got->id, 1); })));
}

TEST(SharedChannel, AFailedAllocationLeavesTheMessageAndTheRoom) {
  auto [tx, rx] = make_bounded_mpmc<std::unique_ptr<int>>(500).value();
  int failures = 0;
  for (int i = 0; i < 500; ++i) {
    auto message = std::make_unique<int>(i);
    try {
      const FailAllocation failure;
      tx.send(std::move(message)).IgnoreError();
    } catch (const std::bad_alloc&) {
      ++failures;
      ASSERT_OK(tx.try_send(std::move(message)));  // NOLINT(bugprone-use-after-move)
    }
  }
  EXPECT_GT(failures, 0);
  for (int i = 0; i < 500; ++i) ASSERT_EQ(*rx.recv().value(), i);
}

TEST(SharedChannel, CarriesHugeAndOverAlignedTypes) {
  using Huge = std::array<char, std::size_t{1} << 20>;
  const auto huge = make_rendezvous<Huge>();
  const auto message = std::make_unique<Huge>();
  message->back() = 'x';
  const BlockedThread sender([&] { EXPECT_OK(huge.first.send(*message)); });
  EXPECT_EQ(huge.second.recv()->back(), 'x');

  struct alignas(256) Wide {
    Wide() = default;
    Wide(Wide&& /*other*/) noexcept { EXPECT_EQ(reinterpret_cast<std::uintptr_t>(this) % 256, 0U); }
  };
  const auto wide = make_mpmc<Wide>();
  for (int i = 0; i < 20; ++i) ASSERT_TRUE(wide.first.send({}).ok() && wide.second.recv().ok());
}

TEST(SharedChannel, AnIteratorThatOnlyLookedGivesItsMessageBack) {
  const auto [tx, rx] = make_mpmc<int>();
  ASSERT_TRUE(tx.send(1).ok() && tx.send(2).ok());
  EXPECT_FALSE(rx.begin() == rx.end());
  EXPECT_EQ(rx.size(), 2U);
  EXPECT_EQ(rx.recv().value(), 1);
}

TEST(SharedChannel, ALongChainOfNestedReceiversNeedsNoStack) {
  struct Link {
    SharedReceiver<Link> inner;
    OneShotSender<int> reply;
  };
  auto [reply, waiting] = make_oneshot<int>();
  Link link = {{}, std::move(reply)};
  for (int i = 0; i < 50'000; ++i) {
    auto [tx, rx] = make_mpmc<Link>();
    ASSERT_OK(tx.send(std::exchange(link, {std::move(rx), {}})));
  }
  link = {};
  EXPECT_CODE(waiting.try_recv(), kCancelled);
}

TEST(SharedChannel, GivesBackWhatABurstTook) {
  std::vector<std::pair<SharedSender<long>, SharedReceiver<long>>> channels(3000);
  const auto used = [before = live_bytes()] {
    reclaim_retired();
    return live_bytes() - before;
  };
  for (auto& ends : channels) ends = make_mpmc<long>();
  const std::int64_t idle = used();
  const std::int64_t idle_blocks = live_blocks();
  EXPECT_LE(idle / std::ssize(channels), 2048);
  for (const auto& [tx, rx] : channels) {
    for (long i = 0; i < 200; ++i) tx.send(i).IgnoreError();
    for (long i = 0; i < 200; ++i) ASSERT_EQ(*rx.recv(), i);
  }
  // Each has another segment now, which malloc pads by up to 32 bytes, depending on where it lies.
  EXPECT_LE(used(), idle + 32 * std::ssize(channels));
  EXPECT_LE(live_blocks(), idle_blocks + 3);
}

TEST(SharedChannel, ASteadyStreamReusesItsMemory) {
  reclaim_retired();
  const auto ends = make_mpmc<long>();
  const auto allocations_in_stream = [&] {
    const std::int64_t before = allocations();
    for (long i = 0; i < 200'000; ++i) {
      ends.first.send(i).IgnoreError();
      if (*ends.second.recv() != i) ADD_FAILURE() << i;
    }
    return allocations() - before;
  };
  EXPECT_GT(allocations_in_stream(), 500);
  EXPECT_LT(allocations_in_stream(), 50);
}

}  // namespace
}  // namespace parley::test

#include "parley/channels/channel.h"

#include <ranges>
#include <string>
#include <thread>

#include "tests/support/outcomes.h"
#include "tests/support/tracked.h"

namespace parley {
namespace {

TEST(Channel, CarriesADifferentTypeEachWay) {
  auto [a, b] = make_channel<int, std::string>();
  static_assert(std::same_as<decltype(b), Endpoint<std::string, int>>);
  ASSERT_OK(a.send(1));
  ASSERT_OK(b.send("one"));
  EXPECT_EQ(*b.peek().value(), 1);
  EXPECT_EQ(b.recv().value(), 1);
  EXPECT_EQ(a.try_recv().value(), "one");
  EXPECT_CODE(a.try_recv(), kUnavailable);
}

TEST(Channel, CloseEndsOnlyTheSendingSide) {
  auto [client, server] = make_channel<int>();
  const std::jthread worker([server = std::move(server)]() mutable {
    int sum = 0;
    for (const int n : server) sum += n;
    EXPECT_OK(server.status());
    EXPECT_OK(server.send(sum));
    server.close();
  });
  EXPECT_OK(client.send_batch(std::views::iota(1, 101)));
  client.close();
  EXPECT_CODE(client.send(0), kFailedPrecondition);
  EXPECT_EQ(client.recv().value(), 5050);
  EXPECT_CODE(client.recv(), kOutOfRange);
}

TEST(Channel, CancelEndsBothSidesWithItsReason) {
  std::atomic<int> alive = 0;
  auto [a, b] = make_channel<int, test::Tracked>();
  ASSERT_OK(a.send(1));
  ASSERT_OK(b.send(test::Tracked(0, alive)));
  a.cancel(absl::DataLossError("oops"));
  EXPECT_EQ(alive, 0);
  EXPECT_CODE(a.send(2), kFailedPrecondition);
  EXPECT_CODE(a.recv(), kFailedPrecondition);
  EXPECT_EQ(b.recv().value(), 1);
  EXPECT_EQ(cancel_reason(b.recv().status()), absl::DataLossError("oops"));
  EXPECT_EQ(cancel_reason(b.send(test::Tracked(1, alive))), absl::DataLossError("oops"));
}

TEST(Channel, DestructionCancelsOnlyWhatWasNotClosed) {
  auto [a, b] = make_channel<int>();
  a.close();
  a = Endpoint<int>();
  EXPECT_CODE(b.recv(), kOutOfRange);
  EXPECT_CODE(b.send(1), kCancelled);
}

TEST(Channel, BothSidesHaveEndedBeforeAMessageIsDropped) {
  auto [a, b] = make_channel<int, test::OnDestroy>();
  absl::Status seen;
  ASSERT_OK(b.send(test::OnDestroy([&] { seen = b.recv().status(); })));
  a.cancel();
  EXPECT_CODE(seen, kCancelled);
}

TEST(Channel, APeerThatSawTheCancellationCannotSend) {
  for (int round = 0; round < 1000; ++round) {
    auto [a, b] = make_channel<int>();
    const std::jthread other([&] { a.cancel(); });
    ASSERT_CODE(b.recv(), kCancelled);
    ASSERT_CODE(b.send(1), kCancelled);
  }
}

TEST(Channel, SplitsForTwoThreadsAndJoinsAgain) {
  constexpr int kCount = 50'000;
  auto [near, far] = make_channel<int>();
  const std::jthread echo([far = std::move(far)]() mutable {
    EXPECT_OK(far.send_batch(far));
    far.close();
  });
  auto [tx, rx] = std::move(near).split();
  std::jthread writer([&] {
    for (int i = 0; i < kCount; ++i) EXPECT_OK(tx.send(i));
  });
  for (int i = 0; i < kCount; ++i) EXPECT_EQ(rx.recv().value(), i);
  writer.join();
  Endpoint<int> joined(std::move(tx), std::move(rx));
  joined.close();
  EXPECT_CODE(joined.recv(), kOutOfRange);
}

TEST(Channel, ARequestThatIsDroppedWakesItsRequester) {
  auto [client, server] = make_channel<Endpoint<int>>();
  auto [mine, theirs] = make_channel<int>();
  ASSERT_OK(client.send(std::move(theirs)));
  const std::jthread other([server = std::move(server)]() mutable { server.cancel(); });
  EXPECT_CODE(mine.recv(), kCancelled);
}

struct Nest {
  Endpoint<Nest> inner;
};

TEST(Channel, ALongChainOfEndpointsIsCancelledToItsEnd) {
  auto [watcher, chain] = make_channel<Nest>();
  for (int i = 0; i < 200'000; ++i) {
    auto [a, b] = make_channel<Nest>();
    ASSERT_OK(a.send({std::exchange(chain, std::move(b))}));
  }
  chain.cancel();
  EXPECT_CODE(watcher.try_recv(), kCancelled);
}

}  // namespace
}  // namespace parley

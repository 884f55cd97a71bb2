// Message types that are awkward to hold, to move or to destroy.

#include <pthread.h>

#include <any>
#include <array>
#include <vector>

#include "parley/queues/droppable.h"
#include "parley/queues/spsc_queue.h"
#include "tests/support/outcomes.h"
#include "tests/support/tracked.h"

namespace parley {
namespace {

using test::Fragile;
using test::OnDestroy;

void run_on_stack(std::size_t bytes, void (*function)()) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, bytes);
  const auto start = [](void* argument) -> void* {
    (*static_cast<void (**)()>(argument))();
    return nullptr;
  };
  pthread_t thread{};
  ASSERT_EQ(pthread_create(&thread, &attributes, start, static_cast<void*>(&function)), 0);
  pthread_join(thread, nullptr);
  pthread_attr_destroy(&attributes);
}

template <std::size_t Size, std::size_t Alignment>
void check_layout() {
  struct alignas(Alignment) Blob {
    std::array<char, Size> bytes;
  };
  auto [tx, rx] = make_queue<Blob>();
  Blob blob{};
  for (char i = 0; i < 127; ++i) {
    blob.bytes.fill(i);
    ASSERT_OK(tx.send(blob));
  }
  for (char i = 0; i < 127; ++i) {
    blob.bytes.fill(i);
    ASSERT_EQ(reinterpret_cast<std::uintptr_t>(rx.peek().value()) % Alignment, 0);
    ASSERT_TRUE(rx.recv()->bytes == blob.bytes);
  }
}

TEST(Messages, OfAnySizeAndAlignment) {
  check_layout<1, 1>();
  check_layout<3, 1>();
  check_layout<16, 16>();
  check_layout<64, 8>();
  check_layout<8, 4096>();
}

TEST(Messages, OfAMebibyteNeedStackForTheResultOnly) {
  run_on_stack(std::size_t{1900} * 1024, [] {
    using Huge = std::array<char, std::size_t{1} << 20>;
    auto [tx, rx] = make_queue<Huge>();
    const auto huge = std::make_unique<Huge>();
    huge->back() = 'z';
    for (int i = 0; i < 3; ++i) ASSERT_OK(tx.send(*huge));
    const std::unique_ptr<absl::StatusOr<Huge>> received(new auto(rx.recv()));
    EXPECT_EQ((*received)->back(), 'z');
    rx.cancel();
    for (int i = 0; i < 3; ++i) EXPECT_CODE(tx.send(static_cast<Huge&&>(*huge)), kCancelled);
  });
}

TEST(Messages, ThatCouldHoldAStatusAreNotMistakenForOne) {
  auto [any_tx, any_rx] = make_queue<std::any>();
  EXPECT_CODE(any_rx.try_recv(), kUnavailable);
  auto [tx, rx] = make_queue<absl::StatusOr<int>>();
  EXPECT_CODE(rx.try_recv(), kUnavailable);
  ASSERT_OK(tx.send(absl::NotFoundError("inner")));
  EXPECT_CODE(rx.recv().value(), kNotFound);
}

TEST(Messages, WhoseMoveThrowsLeaveTheQueueValid) {
  auto [tx, rx] = make_queue<Fragile>();
  int fuse = -1;
  for (int i = 0; i < 100; ++i) {
    fuse = 0;
    EXPECT_THROW(tx.send(Fragile(i, &fuse)).IgnoreError(), std::runtime_error);
    ASSERT_CODE(rx.try_recv(), kUnavailable);
    ASSERT_OK(tx.send(Fragile(i, &fuse)));
    fuse = 0;
    EXPECT_THROW(rx.recv().IgnoreError(), std::runtime_error);
    ASSERT_EQ(rx.recv()->id, i);
  }
}

TEST(Messages, BeforeAThrowInABatchAreSentAndReceived) {
  auto [tx, rx] = make_queue<Fragile>();
  int fuse = -1;
  std::vector<Fragile> batch;
  batch.reserve(50);
  for (int i = 0; i < 50; ++i) batch.emplace_back(i, &fuse);
  fuse = 40;
  EXPECT_THROW(tx.send_batch(batch).IgnoreError(), std::runtime_error);
  batch.clear();
  fuse = 10;
  EXPECT_THROW(rx.recv_batch(std::back_inserter(batch), 50).IgnoreError(), std::runtime_error);
  EXPECT_EQ(rx.recv_batch(std::back_inserter(batch), 50).value(), 30);
  for (int i = 0; i < 40; ++i) EXPECT_EQ(batch.at(static_cast<std::size_t>(i)).id, i);
}

TEST(Messages, MayUseQueuesInTheirDestructors) {
  auto queue = make_queue<OnDestroy>();
  auto log = make_queue<absl::StatusCode>();
  ASSERT_OK(queue.first.send(OnDestroy([&] {
    EXPECT_OK(log.first.send(queue.first.send(OnDestroy(nullptr)).code()));
    EXPECT_OK(log.first.send(queue.second.try_recv().status().code()));
  })));
  queue.second.cancel();
  EXPECT_EQ(log.second.recv().value(), absl::StatusCode::kCancelled);
  EXPECT_EQ(log.second.recv().value(), absl::StatusCode::kFailedPrecondition);
}

TEST(Messages, MayEndTheSenderThatIsDroppingThem) {
  auto queue = make_queue<OnDestroy>();
  queue.second.cancel();
  std::vector<OnDestroy> batch;
  int dropped = 0;
  batch.reserve(3);
  for (int i = 0; i < 3; ++i) {
    batch.emplace_back([&] {
      ++dropped;
      queue.first.cancel();
    });
  }
  EXPECT_FALSE(queue.first.send_batch(std::move(batch)).ok());
  EXPECT_EQ(dropped, 3);
}

struct Link {
  Receiver<Link> inner;
  Sender<int> witness;
};

TEST(Messages, NestedToAnyDepthAreDroppedWithoutOverflow) {
  run_on_stack(std::size_t{1} << 20, [] {
    auto [witness, watcher] = make_queue<int>();
    Link chain = {.inner = {}, .witness = std::move(witness)};
    for (int i = 0; i < 200'000; ++i) {
      auto [tx, rx] = make_queue<Link>();
      ASSERT_OK(tx.send(std::exchange(chain, {.inner = std::move(rx), .witness = {}})));
    }
    EXPECT_CODE(watcher.try_recv(), kUnavailable);
    chain.inner.cancel();
    EXPECT_CODE(watcher.try_recv(), kCancelled);
  });
}

class Dropping : public testing::Test {
 protected:
  Droppable<int> resource(int id) {
    return {id, [this](int& value) { dropped.push_back(value); }};
  }

  std::vector<int> dropped;
};

TEST_F(Dropping, RunsOnlyForMessagesThatAreNeverReceived) {
  auto [tx, rx] = make_queue<Droppable<int>>();
  for (int i = 1; i <= 4; ++i) ASSERT_OK(tx.send(resource(i)));
  EXPECT_EQ(rx.recv()->get(), 1);
  EXPECT_EQ((*rx.begin()).get(), 2);
  std::vector<Droppable<int>> batch;
  ASSERT_OK(rx.recv_batch(std::back_inserter(batch), 1));
  batch.clear();
  EXPECT_EQ(rx.peek().value()->get(), 4);
  rx.cancel();
  EXPECT_CODE(tx.send(resource(5)), kCancelled);
  EXPECT_CODE(tx.send(resource(6)), kCancelled);
  EXPECT_EQ(dropped, (std::vector{4, 5, 6}));
}

TEST_F(Dropping, GuardsAMessageThatIsSentOn) {
  auto [tx, rx] = make_queue<Droppable<int>>();
  ASSERT_OK(tx.send(resource(1)));
  ASSERT_OK(tx.send(rx.recv().value()));
  EXPECT_TRUE(dropped.empty());
  rx.cancel();
  EXPECT_EQ(dropped, std::vector{1});
}

TEST_F(Dropping, CoversAResourceThatIsNeverSentUnlessItIsReleased) {
  EXPECT_EQ(resource(1).release(), 1);
  {
    Droppable<int> held = resource(2);
    held = resource(3);
    EXPECT_EQ(dropped, std::vector{2});
  }
  EXPECT_EQ(dropped, (std::vector{2, 3}));
}

}  // namespace
}  // namespace parley

// Values that arrive later: promises, lazy values and forked threads.

#include "parley/sync/promise.h"

#include <deque>
#include <stdexcept>

#include "parley/sync/fork_thread.h"
#include "parley/sync/lazy.h"
#include "parley/sync/semaphore.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"
#include "tests/support/threads.h"
#include "tests/support/tracked.h"

namespace parley {
namespace {

using namespace std::chrono_literals;
using test::BlockedThread;

TEST(Promise, WakesEveryWaiterWithTheValue) {
  auto [resolver, promise] = make_promise<std::string>();
  EXPECT_FALSE(promise.ready());
  EXPECT_CODE(promise.try_get(), kUnavailable);
  EXPECT_CODE(promise.get(1ms), kDeadlineExceeded);
  EXPECT_CODE(promise.wait(test::stopped_token()), kAborted);
  std::deque<BlockedThread> waiters;
  for (int i = 0; i < 40; ++i) {
    waiters.emplace_back([copy = promise] { EXPECT_EQ(copy.get().value(), "done"); });
  }
  EXPECT_OK(resolver.resolve("done"));
  EXPECT_EQ(*promise.peek(test::stopped_token()).value(), "done");
}

TEST(Promise, ASecondResolveIsAnErrorAndKeepsItsArgument) {
  auto [resolver, promise] = make_promise<std::unique_ptr<int>>();
  EXPECT_OK(resolver.resolve(std::make_unique<int>(1)));
  auto second = std::make_unique<int>(2);
  EXPECT_CODE(resolver.resolve(std::move(second)), kFailedPrecondition);
  EXPECT_NE(second, nullptr);  // NOLINT(bugprone-use-after-move)
  resolver.cancel();
  EXPECT_EQ(**promise.try_peek().value(), 1);
  EXPECT_CODE(Promise<int>().get(), kFailedPrecondition);
}

TEST(Promise, AResolverThatGoesAwayCancelsTheWaiters) {
  auto [resolver, promise] = make_promise<void>();
  const BlockedThread waiter([copy = promise] { EXPECT_CODE(copy.get(), kCancelled); });
  auto [other, with_reason] = make_promise<void>();
  resolver = std::move(other);
  resolver.cancel(absl::NotFoundError("gone"));
  EXPECT_EQ(cancel_reason(with_reason.wait()), absl::NotFoundError("gone"));
}

TEST(Promise, AThrowingValueLeavesItPending) {
  auto [resolver, promise] = make_promise<test::Fragile>();
  int fuse = 0;
  EXPECT_THROW(resolver.resolve(test::Fragile(1, &fuse)).IgnoreError(), std::runtime_error);
  EXPECT_FALSE(promise.ready());
  EXPECT_OK(resolver.resolve(test::Fragile(2, &fuse)));
  EXPECT_EQ(promise.get()->id, 2);
}

TEST(Promise, CallbacksRunOnceInOrderEvenIfThePromiseIsGone) {
  auto [resolver, promise] = make_promise<int>();
  std::vector<int> seen;
  for (int i = 0; i < 3; ++i) {
    promise.when_ready([&seen, i](const absl::StatusOr<int>& n) { seen.push_back(*n + i); });
  }
  promise = {};
  EXPECT_OK(resolver.resolve(10));
  promise.when_ready([&](const absl::StatusOr<int>& n) { seen.push_back(n.status().raw_code()); });
  EXPECT_EQ(seen,
            (std::vector{10, 11, 12, static_cast<int>(absl::StatusCode::kFailedPrecondition)}));
}

TEST(Promise, ALongChainOfCallbacksNeedsNoStack) {
  for (const bool cancel : {false, true}) {
    auto [first, last] = make_promise<int>();
    for (int i = 0; i < 100'000; ++i) {
      auto [resolver, next] = make_promise<int>();
      last.when_ready([out = std::move(resolver)](const absl::StatusOr<int>& n) mutable {
        if (n.ok()) out.resolve(*n + 1).IgnoreError();
      });
      last = std::move(next);
    }
    cancel ? first.cancel() : first.resolve(0).IgnoreError();
    EXPECT_TRUE(last.ready());
    EXPECT_EQ(last.try_get().value_or(-1), cancel ? -1 : 100'000);
  }
}

TEST(Promise, APendingCallbackAndItsPromiseAreSmall) {
  const auto heap = [] { return test::live_bytes() + 8 * test::live_blocks(); };
  auto [first, last] = make_promise<int>();
  const std::int64_t before = heap();
  for (int i = 0; i < 1'000; ++i) {
    auto [resolver, next] = make_promise<int>();
    last.when_ready([out = std::move(resolver)](const absl::StatusOr<int>& /*n*/) {});
    last = std::move(next);
  }
  EXPECT_LT((heap() - before) / 1'000, 170);
}

TEST(Promise, ALongChainOfValuesNeedsNoStack) {
  struct Cell {
    Promise<std::shared_ptr<Cell>> next;
  };
  Cell list;
  for (int i = 0; i < 200'000; ++i) {
    auto [resolver, promise] = make_promise<std::shared_ptr<Cell>>();
    ASSERT_OK(resolver.resolve(std::make_shared<Cell>(list)));
    list = {std::move(promise)};
  }
}

TEST(Promise, AWaitOutlivesItsHandle) {
  auto [resolver, promise] = make_promise<std::string>();
  auto handle = std::make_unique<Promise<std::string>>(std::move(promise));
  const BlockedThread getter([&] { EXPECT_EQ(handle->get().value(), "done"); });
  const BlockedThread waiter([&] { EXPECT_OK(handle->wait()); });
  handle.reset();
  EXPECT_OK(resolver.resolve("done"));
}

TEST(PromiseDeathTest, EndingAHandleUnderAPeekIsExplained) {
  const auto misuse = [] {
    auto ends = make_promise<int>();
    const BlockedThread peeker([&] { ends.second.peek().IgnoreError(); });
    ends.second = {};
  };
  EXPECT_DEATH(misuse(), "while a call waited in it");
}

TEST(Promise, ACallbackAtAnyDepthMayWaitForThoseThatItSetOff) {
  std::vector<std::pair<Resolver<void>, Promise<void>>> chain(30);
  for (auto& ends : chain) ends = make_promise<void>();
  for (std::size_t i = 1; i < chain.size(); ++i) {
    chain[i - 1].second.when_ready([&, i](const absl::Status&) {
      EXPECT_OK(chain[i].first.resolve());
      EXPECT_OK(chain.back().second.wait());
    });
  }
  EXPECT_OK(chain[0].first.resolve());
  EXPECT_TRUE(chain.back().second.ready());
}

TEST(Promise, ACallbackThatBlocksDoesNotRunItsSiblingInsideIt) {
  auto ends = make_promise<void>();
  const Lazy value([] { return Semaphore(0).acquire(1ms).raw_code(); });
  int reads = 0;
  for (int i = 0; i < 2; ++i)
    ends.second.when_ready([&](auto& /*result*/) { reads += *value != 0 ? 1 : 0; });
  EXPECT_OK(ends.first.resolve());
  EXPECT_EQ(reads, 2);
}

TEST(Promise, WaitersAndCallbacksRaceWithTheResolver) {
  constexpr std::size_t kRounds = 3000;
  std::vector<std::pair<Resolver<std::size_t>, Promise<std::size_t>>> pairs(kRounds);
  for (auto& pair : pairs) pair = make_promise<std::size_t>();
  std::atomic<std::size_t> called = 0;
  test::on_threads(3, [&](int thread) {
    for (std::size_t i = 0; i < kRounds; ++i) {
      auto& [resolver, promise] = pairs[i];
      promise.when_ready([&, i](const auto& value) { called += *value == i ? 1 : 0; });
      if (i % 3 == static_cast<std::size_t>(thread)) {
        ASSERT_OK(resolver.resolve(i));
      }
      while (!promise.wait(20us).ok()) continue;
      ASSERT_EQ(promise.try_get().value(), i);
    }
  });
  EXPECT_EQ(called, 3 * kRounds);
}

TEST(Lazy, IsComputedOnceAndThenDropsItsFunction) {
  int calls = 0;
  std::atomic<int> alive = 0;
  const Lazy value([&calls, held = test::Tracked(7, alive)] { return ++calls + held.id(); });
  EXPECT_FALSE(value.ready());
  test::on_threads(8, [&](int) { EXPECT_EQ(*value, 8); });
  EXPECT_EQ(calls, 1);
  EXPECT_EQ(alive, 0);
}

TEST(Lazy, AWaiterTakesOverFromOneThatThrew) {
  Semaphore go(0);
  int calls = 0;
  const Lazy<int> value([&] {
    if (++calls == 1 && go.acquire().ok()) throw std::runtime_error("first");
    return calls;
  });
  const BlockedThread first([&] { EXPECT_THROW(*value, std::runtime_error); });
  EXPECT_CODE(value.peek(1ms), kDeadlineExceeded);
  const BlockedThread second([&] { EXPECT_EQ(*value.peek().value(), 2); });
  go.release();
}

TEST(Lazy, DependingOnItselfIsAnError) {
  const Lazy<absl::StatusCode> value([&] { return value.peek().status().code(); });
  EXPECT_EQ(*value, absl::StatusCode::kFailedPrecondition);
}

// fork_join_client of the Diaframe paper: the child hands a location back through the join.
TEST(ForkJoin, TheJoinReturnsWhatTheChildOwned) {
  Semaphore go(0);
  int cell = 1;
  auto child = fork_thread([&] {
    EXPECT_OK(go.acquire());
    return std::make_unique<int>(++cell);
  });
  EXPECT_CODE(child.join(1ms), kDeadlineExceeded);
  go.release();
  EXPECT_EQ(*child.join().value(), 2);
  EXPECT_EQ(cell, 2);
  EXPECT_CODE(child.join(), kFailedPrecondition);
}

TEST(ForkJoin, PassesOnStatusesAndExceptionsAndJoinsWhenDestroyed) {
  EXPECT_CODE(fork_thread([] { return absl::NotFoundError(""); }).join(), kNotFound);
  EXPECT_EQ(fork_thread([] { return absl::StatusOr<int>(3); }).join().value(), 3);
  EXPECT_THROW(fork_thread([] { throw 1; }).join().IgnoreError(), int);
  bool ran = false;
  static_cast<void>(fork_thread([&] { ran = true; }));
  EXPECT_TRUE(ran);
}

TEST(ForkJoinDeathTest, AnExceptionThatNobodyJoinsDoesNotVanish) {
  EXPECT_DEATH(static_cast<void>(fork_thread([] { throw std::runtime_error("lost"); })), "lost");
}

}  // namespace
}  // namespace parley

#include "parley/channels/watch.h"

#include <deque>
#include <memory>
#include <random>

#include "parley/channels/async.h"
#include "tests/channels/task.h"
#include "tests/support/outcomes.h"
#include "tests/support/threads.h"
#include "tests/support/tracked.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;

void increment(int& n) { ++n; }

TEST(Watch, AgreesWithASequentialModel) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    auto [tx, first] = make_watch(0);
    std::deque<std::pair<WatchReceiver<int>, bool>> all;  // And whether it has a change to see.
    all.emplace_back(std::move(first), false);
    int value = 0;
    for (int step = 0; step < 150; ++step) {
      ASSERT_EQ(tx.get().value(), value);
      ASSERT_EQ(tx.subscribers(), all.size());
      if (const auto choice = random() % 12; choice < 4) {
        const bool changes = choice != 0;
        const absl::Status status =
            choice < 2 ? tx.update([&](int& n) { return ++n, changes; }) : tx.send(step);
        ASSERT_EQ(status.code(), all.empty() ? absl::StatusCode::kCancelled : absl::StatusCode());
        if (!changes) continue;
        value = choice == 1 ? value + 1 : step;
        for (auto& one : all) one.second = true;
      } else if (choice == 4 || all.empty()) {
        all.emplace_back(all.empty() ? tx.subscribe() : all.back().first.subscribe(), false);
      } else if (choice == 5) {
        all.pop_front();
      } else {
        auto& [rx, changed] = all[random() % all.size()];
        ASSERT_EQ(rx.get().value(), value);
        ASSERT_EQ(rx.try_recv().value_or(-1), std::exchange(changed, false) ? value : -1);
      }
    }
  }
}

TEST(Watch, TheLastValueComesBeforeTheEndAndStaysAfterIt) {
  auto [tx, rx] = make_watch(0);
  EXPECT_CODE(rx.recv(0s), kDeadlineExceeded);
  EXPECT_CODE(rx.recv(stopped_token()), kAborted);
  EXPECT_TRUE(tx.send(1).ok() && tx.send(2).ok());
  tx.cancel(absl::NotFoundError("no file"));
  EXPECT_CODE(rx.status(), kUnavailable);
  EXPECT_EQ(rx.recv().value(), 2);
  EXPECT_CODE(cancel_reason(rx.recv().status()), kNotFound);
  EXPECT_EQ(rx.get().value(), 2);

  EXPECT_CODE(tx.send(3), kFailedPrecondition);
  EXPECT_CODE(tx.update(increment), kFailedPrecondition);
  EXPECT_CODE(tx.get(), kFailedPrecondition);
  EXPECT_CODE(tx.subscribe().get(), kFailedPrecondition);
}

TEST(Watch, AValueEndsWithItsSuccessorAndTheLastWithTheLastHandle) {
  const auto token = std::make_shared<int>();
  auto [tx, rx] = make_watch(token);
  ASSERT_OK(tx.send(token));
  ASSERT_OK(tx.send(token));
  tx.close();
  EXPECT_EQ(token.use_count(), 2);
  rx.cancel();
  EXPECT_EQ(token.use_count(), 1);
}

TEST(Watch, WhatThrowsChangesNothing) {
  int fuse = -1;
  auto [tx, rx] = make_watch(Fragile(0, &fuse));
  EXPECT_THROW(tx.update([](Fragile& f) { f.id = 9, throw std::runtime_error(""); }).IgnoreError(),
               std::runtime_error);
  EXPECT_CODE(rx.try_recv(), kUnavailable);
  ASSERT_OK(tx.try_update([](Fragile& f) { ++f.id; }));
  for (const int latest : {1, 2}) {
    fuse = 0;
    EXPECT_THROW(rx.recv().IgnoreError(), std::runtime_error);
    EXPECT_TRUE(latest == 1 || tx.send(Fragile(2, &fuse)).ok());
    EXPECT_EQ(rx.try_recv()->id, latest);
    ASSERT_OK(tx.send(Fragile(5, &fuse)));  // It is replaced before a copy of it succeeds.
  }
}

TEST(Watch, AnUpdateHoldsUpOnlyOtherUpdates) {
  auto ends = make_watch(0);
  const WatchSender<int>& tx = ends.first;
  std::optional<BlockedThread> next;
  ASSERT_OK(tx.update([&](int& n) {
    n = 100;
    EXPECT_TRUE(says(tx.update(increment), "from inside"));
    on_threads(1, [&](int) {
      EXPECT_CODE(tx.try_update(increment), kUnavailable);
      EXPECT_CODE(tx.update(increment, 1us), kDeadlineExceeded);
      EXPECT_EQ(tx.get().value(), 0);
      EXPECT_OK(tx.send(10));
    });
    next.emplace([&] { EXPECT_OK(tx.update(increment)); });
  }));
  next.reset();
  EXPECT_EQ(ends.second.recv().value(), 11);
}

TEST(Watch, WorksInASelectAndInACoroutine) {
  auto ends = make_watch(0);
  int seen = 0;
  const auto follow = [&]() -> Task {
    for (absl::StatusOr<int> n = 0; n.ok(); seen += n.value_or(100)) {
      n = co_await async_recv(InlineExecutor(), ends.second);
    }
  };
  follow().destroy();
  ASSERT_OK(ends.first.send(1));
  const Task task = follow();
  EXPECT_OK(select(on_send(ends.first, 2, [](const absl::Status& sent) { EXPECT_OK(sent); })));
  ends.first.close();
  EXPECT_EQ(seen, 103);
}

TEST(WatchDeathTest, EndingASenderDuringItsUpdate) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  auto ends = make_watch(0);
  EXPECT_DEATH(ends.first.update([&](int&) { ends.first.close(); }).IgnoreError(),
               "while a call waited in it");
}

TEST(Watch, UnderStressNoUpdateIsLostAndNoReceiverGoesBack) {
  constexpr int kEach = 3000;
  auto ends = make_watch(0);
  WatchSender<int> senders[3] = {ends.first, ends.first, std::move(ends.first)};
  WatchReceiver<int> receivers[2] = {ends.second.subscribe(), ends.second.subscribe()};
  on_threads(5, [&](int id) {
    if (id < 3) {
      for (int i = 0; i < kEach; ++i) ASSERT_OK(senders[id].update(increment));
      return senders[id].close();
    }
    int last = 0;
    for (const int n : receivers[id - 3]) {
      ASSERT_LT(std::exchange(last, n), n);
      ASSERT_GE(ends.second.get().value(), n);
    }
    EXPECT_EQ(last, 3 * kEach);
    EXPECT_OK(receivers[id - 3].status());
  });
}

using Hook = std::shared_ptr<OnDestroy>;

TEST(Watch, TheDestructorOfAnOldValueMayChangeTheSelectorThatSends) {
  for (const bool by_priority : {false, true}) {
    Selector selector({.by_priority = by_priority});
    int sent = 0;
    auto ends = make_watch(std::make_shared<OnDestroy>([&] {
      EXPECT_TRUE(selector.remove(0));
      for (int i = 0; i < 100; ++i) selector.add(on_timer(0s, [] {}));
    }));
    Hook none;
    selector.add(on_send_from(ends.first, none, [&sent](const absl::Status&) { ++sent; }));
    EXPECT_EQ(selector.select().value(), 0U);
    EXPECT_EQ(sent, 1);
    EXPECT_EQ(selector.size(), 100U);
  }
}

TEST(Watch, TheDestructorOfAnOldValueCannotSelectAfterItHasRemovedTheSend) {
  Selector selector;
  auto queue = make_queue<int>();
  absl::Status nested;
  auto ends = make_watch(std::make_shared<OnDestroy>([&] {
    EXPECT_TRUE(selector.remove(0) && queue.first.send(1).ok());
    nested = selector.try_select().status();
  }));
  Hook none;
  selector.add(on_send_from(ends.first, none, [](const absl::Status&) {}));
  selector.add(on_recv(queue.second, [](const absl::StatusOr<int>&) {}));
  EXPECT_EQ(selector.select().value(), 0U);
  EXPECT_CODE(nested, kFailedPrecondition);
}

TEST(Watch, TheDestructorOfAnOldValueCannotSelectOnTheSelectorThatSends) {
  for (const bool awaits : {false, true}) {
    Selector selector;
    absl::Status nested;
    const auto await_nested = [&]() -> Task {
      nested = (co_await async_select(InlineExecutor(), selector)).status();
    };
    auto ends = make_watch(std::make_shared<OnDestroy>([&] {
      if (awaits) {
        EXPECT_TRUE(await_nested().done());
      } else {
        nested = selector.select().status();
      }
    }));
    Hook none;
    int sent = 0;
    selector.add(on_send_from(ends.first, none, [&sent](const absl::Status&) { ++sent; }));
    EXPECT_EQ(selector.select().value(), 0U);
    EXPECT_CODE(nested, kFailedPrecondition);
    EXPECT_EQ(sent, 1);
    EXPECT_EQ(selector.add(on_timer(0s, [] {})), 1U);
    EXPECT_EQ(selector.select().value(), 1U);
  }
}

TEST(Watch, AnOldValueGoesBeforeTheCoroutinesThatItsSuccessorWakes) {
  for (const bool updates : {false, true}) {
    bool gone = false;
    auto ends = make_watch(std::make_shared<OnDestroy>([&] { gone = true; }));
    const auto follow = [&]() -> Task {
      const absl::StatusOr<Hook> next = co_await async_recv(InlineExecutor(), ends.second);
      EXPECT_TRUE(next.ok() && gone);
    };
    const Task task = follow();
    EXPECT_OK(updates ? ends.first.update([](Hook& hook) { hook = {}; }) : ends.first.send(Hook()));
    EXPECT_TRUE(task.done());
  }
}

TEST(Watch, ACoroutineThatAnUpdateWakesMayUpdateToo) {
  auto ends = make_watch(0);
  auto log = make_queue<int>();
  const auto follow = [&]() -> Task {
    const absl::StatusOr<int> line = co_await async_recv(InlineExecutor(), log.second);
    EXPECT_OK(line);
    EXPECT_OK(ends.first.update(increment));
  };
  const Task task = follow();
  EXPECT_OK(ends.first.update([&](int& n) { log.first.send(++n).IgnoreError(); }));
  EXPECT_EQ(ends.first.get().value(), 2);
}

}  // namespace
}  // namespace parley::test

#include "parley/channels/broadcast.h"

#include <algorithm>
#include <deque>
#include <list>
#include <memory>
#include <random>
#include <ranges>
#include <set>
#include <vector>

#include "parley/channels/async.h"
#include "tests/channels/task.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"
#include "tests/support/threads.h"
#include "tests/support/tracked.h"

#ifndef _WIN32
#include <poll.h>

#include "parley/channels/pollable.h"
#endif

namespace parley::test {
namespace {

using namespace std::chrono_literals;

// It shows how many copies live, and whether it was moved from.
using Counted = std::shared_ptr<int>;
using Tx = BroadcastSender<Counted>;
using Rx = BroadcastReceiver<Counted>;

static_assert(std::ranges::input_range<Rx> && !std::ranges::sized_range<Rx>);

Counted counted(int n) { return std::make_shared<int>(n); }

std::pair<Tx, Rx> broadcast(std::size_t capacity, Overflow overflow = Overflow::kWait) {
  return make_broadcast<Counted>(capacity, {.overflow = overflow}).value();
}

Task send_later(AnyExecutor executor, const Tx& tx, int n, absl::Status& result, Wait wait = {}) {
  Counted message = counted(n);
  result = absl::UnknownError("waiting");
  result = co_await async_send(executor, tx, std::move(message), wait);
}

Task receive_later(AnyExecutor executor, Rx& rx, std::function<void(int)> then) {
  const absl::StatusOr<Counted> message = co_await async_recv(executor, rx);
  then(message.ok() ? **message : -1);
}

void at_once(const Job& job) { job(); }

TEST(Broadcast, RefusesACapacityThatCannotBeAndTakesNoMemoryForOneThatCan) {
  EXPECT_CODE(make_broadcast<Counted>(0), kInvalidArgument);
  EXPECT_CODE(make_broadcast<Counted>(SIZE_MAX), kInvalidArgument);
  const std::int64_t before = live_bytes();
  auto [tx, rx] = broadcast(std::max<std::size_t>(SIZE_MAX >> 24, 1 << 26));
  for (int i = 0; i < 1000; ++i) ASSERT_OK(tx.send(Counted()));
  EXPECT_LT(live_bytes() - before, 1000 * (96 + std::int64_t{sizeof(Counted)}));
  for (int i = 0; i < 1000; ++i) ASSERT_OK(rx.recv());
  EXPECT_LT(live_bytes() - before, 450);
}

TEST(Broadcast, AgreesWithASequentialModel) {
  struct Follower {
    Rx rx;
    std::deque<int> backlog = {};
    int kept = -1;  // The message after a gap that it has been told of.
    std::uint64_t untold = 0;
    std::uint64_t missed = 0;
  };
  for (unsigned seed = 0; seed < 60; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const std::size_t capacity = 1 + random() % 4;
    const bool drops = seed % 2 == 0;
    auto [tx, first] = broadcast(capacity, drops ? Overflow::kDropOldest : Overflow::kWait);
    std::deque<Follower> all;
    all.push_back({std::move(first)});
    std::vector<std::weak_ptr<int>> sent;
    std::uint64_t dropped = 0;
    for (int step = 0; step < 150; ++step) {
      std::size_t longest = 0;
      std::set<int> wanted;
      for (const Follower& one : all) {
        longest = std::max(longest, one.backlog.size());
        wanted.insert(one.backlog.begin(), one.backlog.end());
        if (one.kept >= 0) wanted.insert(one.kept);
        ASSERT_EQ(one.rx.size(), one.backlog.size() + (one.kept >= 0 ? 1 : 0));
        ASSERT_EQ(one.rx.missed(), one.missed);
      }
      ASSERT_EQ(tx.size(), longest);
      ASSERT_EQ(tx.room(), drops ? SIZE_MAX : capacity - longest);
      ASSERT_EQ(tx.subscribers(), all.size());
      ASSERT_EQ(tx.dropped(), dropped);
      ASSERT_EQ(sent.size() - wanted.size(),
                std::ranges::count_if(sent, &std::weak_ptr<int>::expired));

      const auto choice = random() % 20;
      if (choice < 8) {
        const int id = static_cast<int>(sent.size());
        Counted message = counted(id);
        sent.push_back(message);
        const absl::Status status = tx.try_send(std::move(message));
        const bool full = longest == capacity && !drops;
        ASSERT_EQ(message != nullptr, full);  // NOLINT(bugprone-use-after-move)
        ASSERT_EQ(absl::IsUnavailable(status), full);
        ASSERT_EQ(absl::IsCancelled(status), all.empty());
        if (!status.ok()) continue;
        if (longest == capacity) ++dropped;
        for (Follower& one : all) {
          one.backlog.push_back(id);
          if (one.backlog.size() > capacity) one.backlog.pop_front(), ++one.untold;
        }
      } else if (choice == 8 || all.empty()) {
        all.push_back({all.empty() ? tx.subscribe() : all.front().rx.subscribe()});
      } else if (choice == 9) {
        all.erase(all.begin() + static_cast<std::ptrdiff_t>(random() % all.size()));
      } else {
        Follower& one = all[random() % all.size()];
        const absl::StatusOr<Counted> result = one.rx.try_recv();
        if (one.kept < 0 && one.backlog.empty()) {
          ASSERT_CODE(result, kUnavailable);
          continue;
        }
        if (one.kept < 0) {
          one.kept = one.backlog.front();
          one.backlog.pop_front();
          one.missed += one.untold;
          ASSERT_EQ(missed_messages(result.status()), one.untold);
          if (std::exchange(one.untold, 0) > 0) continue;
        }
        ASSERT_EQ(*result.value(), std::exchange(one.kept, -1));
      }
    }
  }
}

TEST(Broadcast, EndsAsTheGravestOfItsHandlesDid) {
  auto [tx, rx] = broadcast(2);
  Tx second = tx;
  Tx third = tx;
  ASSERT_OK(tx.send(counted(1)));
  second.cancel(absl::NotFoundError("first"));
  third.cancel(absl::InternalError("second"));
  EXPECT_CODE(rx.wait_sender_gone(0s), kDeadlineExceeded);
  tx.close();
  EXPECT_CODE(rx.status(), kUnavailable);
  EXPECT_CODE(rx.subscribe().recv(), kCancelled);
  EXPECT_EQ(*rx.recv().value(), 1);
  EXPECT_CODE(cancel_reason(rx.recv().status()), kNotFound);
  EXPECT_CODE(cancel_reason(rx.status()), kNotFound);
  EXPECT_CODE(rx.wait_sender_gone(), kCancelled);

  EXPECT_CODE(tx.send(counted(2)), kFailedPrecondition);
  EXPECT_CODE(tx.wait_receiver_gone(), kFailedPrecondition);
  EXPECT_CODE(tx.subscribe().recv(), kFailedPrecondition);
  rx.cancel();
  EXPECT_CODE(rx.try_recv(), kFailedPrecondition);
  EXPECT_CODE(rx.status(), kFailedPrecondition);
  EXPECT_TRUE(rx.begin() == rx.end() && !rx.capacity() && !tx.capacity());

  std::tie(tx, rx) = broadcast(1);
  tx = Tx();
  EXPECT_TRUE(says(rx.recv().status(), "destroyed"));
}

TEST(Broadcast, RefusesSendsOnlyWhileNobodySubscribes) {
  auto ends = broadcast(1);
  auto& [tx, rx] = ends;
  ASSERT_OK(tx.send(counted(1)));
  {
    const BlockedThread sender([&] { EXPECT_CODE(ends.first.send(counted(2)), kCancelled); });
    const BlockedThread mourner(
        [&] { EXPECT_CODE(cancel_reason(ends.first.wait_receiver_gone()), kNotFound); });
    rx.cancel(absl::NotFoundError("gone"));
  }
  rx = tx.subscribe();
  EXPECT_CODE(tx.wait_receiver_gone(0s), kDeadlineExceeded);
  EXPECT_OK(tx.send(counted(3)));
  EXPECT_EQ(*rx.recv().value(), 3);
  rx = Rx();
  EXPECT_TRUE(says(tx.send(counted(4)), "destroyed"));
}

TEST(Broadcast, ALoopCrossesGapsAndOneThatStopsEarlyLosesNothing) {
  auto [tx, rx] = broadcast(3, Overflow::kDropOldest);
  for (int i = 0; i < 5; ++i) ASSERT_OK(tx.send(counted(i)));
  tx.close();
  std::vector<int> got;
  for (const Counted& n : rx | std::views::take(1)) got.push_back(*n);
  EXPECT_TRUE(rx.begin() != rx.end());
  got.push_back(*rx.recv().value());
  for (const Counted& n : rx) got.push_back(*n);
  EXPECT_EQ(got, (std::vector{2, 3, 4}));
  EXPECT_EQ(rx.missed(), 2U);
  EXPECT_OK(rx.status());
  EXPECT_EQ(missed_messages(absl::DataLossError("another")), 0U);
}

TEST(Broadcast, AThrowingCopyOrAllocationLosesNothing) {
  int fuse = 0;
  auto [tx, rx] = make_broadcast<Fragile>(1).value();
  const Fragile message(7, &fuse);
  EXPECT_THROW(tx.send(message).IgnoreError(), std::runtime_error);
  ASSERT_OK(tx.try_send(message));
  fuse = 0;
  EXPECT_THROW(rx.recv().IgnoreError(), std::runtime_error);
  fuse = 0;
  EXPECT_THROW(static_cast<void>(*rx.begin()), std::runtime_error);
  tx.close();
  EXPECT_EQ(rx.recv()->id, 7);
  EXPECT_CODE(rx.recv(), kOutOfRange);

  auto ends = broadcast(1);
  for (const int successes : {0, 1}) {
    Counted kept = counted(1);
    const FailAllocation failure(successes);
    EXPECT_THROW(ends.first.send(std::move(kept)).IgnoreError(), std::bad_alloc);
    EXPECT_TRUE(kept != nullptr && ends.first.room() == 1);  // NOLINT(bugprone-use-after-move)
  }
}

TEST(Broadcast, ADestructorMayUseTheChannelOrEndTheHandleThatRunsIt) {
  auto ends = broadcast(1, Overflow::kDropOldest);
  const auto ending = [](const Job& job) { return Counted(nullptr, [job](int*) { job(); }); };
  ASSERT_OK(ends.first.send(ending([&] {
    EXPECT_EQ(ends.first.size(), 1U);
    ends = decltype(ends)();
  })));
  EXPECT_OK(ends.first.send(Counted()));
  EXPECT_FALSE(ends.first.capacity());

  // Each subscriber is in a message that waits for the next.
  Counted chain;
  for (int i = 0; i < 20'000; ++i) {
    auto [tx, rx] = broadcast(1);
    ASSERT_OK(tx.send(std::move(chain)));
    chain = Counted(std::make_shared<Rx>(std::move(rx)), nullptr);
  }
  chain.reset();
}

TEST(Broadcast, RoomGoesToTheOldestSenderAndOneThatGivesUpPassesItOn) {
  const Loop loop;
  auto [tx, rx] = broadcast(1);
  ASSERT_OK(tx.send(counted(0)));
  std::stop_source stop;
  absl::Status results[4];
  const Task stopped = send_later(loop.executor(), tx, 1, results[0], stop.get_token());
  Task destroyed = send_later(loop.executor(), tx, 2, results[1]);
  const Task third = send_later(loop.executor(), tx, 3, results[2]);
  const Task fourth = send_later(loop.executor(), tx, 4, results[3]);
  stop.request_stop();
  EXPECT_EQ(*rx.recv().value(), 0);
  destroyed.destroy();
  for (const int n : {3, 4}) {
    loop.run_pending();
    EXPECT_EQ(*rx.try_recv().value(), n);
  }
  EXPECT_CODE(results[0], kAborted);
  EXPECT_TRUE(results[2].ok() && results[3].ok() && tx.room() == 1);
}

TEST(Broadcast, ASenderIsOvertakenThreeTimesAndThenHandedTheRoom) {
  for (const bool destroyed : {false, true}) {
    const Loop loop;
    auto [tx, rx] = broadcast(1);
    ASSERT_OK(tx.send(counted(0)));
    absl::Status result;
    Task task = send_later(loop.executor(), tx, 1, result);
    int overtakes = 0;
    for (; rx.try_recv().ok() && tx.try_send(counted(0)).ok(); loop.run_pending()) ++overtakes;
    EXPECT_EQ(overtakes, 3);
    if (destroyed) task.destroy();
    loop.run_pending();
    EXPECT_EQ(result.ok(), !destroyed);
    EXPECT_EQ(tx.room(), destroyed ? 1U : 0U);
  }
}

TEST(Broadcast, ServesTenThousandSendersAndThenAsManySubscribers) {
  constexpr int kMany = 10'000;
  auto [tx, rx] = broadcast(1);
  std::deque<Task> tasks;
  absl::Status result;
  for (int i = 0; i < kMany; ++i) tasks.push_back(send_later(at_once, tx, i, result));
  for (int i = 0; i < kMany; ++i) ASSERT_EQ(*rx.try_recv().value(), i);

  std::list<Rx> subscribers;
  int sum = 0;
  for (int i = 0; i < kMany; ++i) {
    tasks.push_back(
        receive_later(at_once, subscribers.emplace_back(tx.subscribe()), [&](int n) { sum += n; }));
  }
  ASSERT_OK(tx.send(counted(2)));
  EXPECT_EQ(sum, 2 * kMany);
}

TEST(Broadcast, ACoroutineMayDestroyTheSenderThatWokeItAndAnotherThatItWoke) {
  auto ends = broadcast(1);
  auto tx = std::make_unique<Tx>(std::move(ends.first));
  Rx other = tx->subscribe();
  std::optional<Task> second;
  const Task first = receive_later(at_once, ends.second, [&](int) { tx.reset(), second.reset(); });
  second.emplace(receive_later(at_once, other, [](int) { ADD_FAILURE(); }));
  EXPECT_OK(tx->send(counted(1)));
  EXPECT_EQ(*other.recv().value(), 1);
  EXPECT_CODE(other.recv(), kCancelled);
}

TEST(Broadcast, OneHandleMayBeInTwoArmsOfASelect) {
  auto ends = broadcast(1);
  std::vector<int> got;
  const auto note = [&](const absl::StatusOr<Counted>& n) { got.push_back(*n.value()); };
  const auto sent = [](const absl::Status& status) { EXPECT_OK(status); };
  const Counted two = counted(2);
  {
    const BlockedThread thread(
        [&] { EXPECT_OK(select(on_recv(ends.second, note), on_recv(ends.second, note))); });
    ASSERT_OK(ends.first.send(counted(1)));
  }
  ASSERT_OK(ends.first.send(counted(3)));
  EXPECT_CODE(try_select(on_send(ends.first, two, sent), on_send(ends.first, two, sent)),
              kUnavailable);
  {
    const BlockedThread thread(
        [&] { EXPECT_OK(select(on_send(ends.first, two, sent), on_send(ends.first, two, sent))); });
    note(ends.second.recv());
  }
  note(ends.second.recv());
  EXPECT_EQ(got, (std::vector{1, 3, 2}));
  EXPECT_EQ(ends.first.room(), 1U);
}

TEST(Broadcast, ASelectorThatChoosesAnotherArmGivesItsRoomBack) {
  const Loop loop;
  auto ends = broadcast(1);
  auto other = broadcast(1);
  ASSERT_OK(ends.first.send(counted(0)));
  Counted message = counted(1);
  Selector selector({.by_priority = true});
  selector.add(on_recv(other.second, [](const absl::StatusOr<Counted>& n) { EXPECT_OK(n); }));
  selector.add(on_send_from(ends.first, message, [](const absl::Status& ok) { EXPECT_OK(ok); }));
  const auto run = [&]() -> Task {
    const absl::StatusOr<std::size_t> id = co_await async_select(loop.executor(), selector);
    EXPECT_EQ(id.value(), 0U);
  };
  const Task task = run();
  absl::Status result;
  const Task behind = send_later(at_once, ends.first, 3, result);
  EXPECT_TRUE(ends.second.recv().ok() && other.first.send(counted(2)).ok());
  EXPECT_FALSE(behind.done());
  loop.run_until_done(task);
  EXPECT_EQ(*ends.second.try_recv().value(), 3);
  EXPECT_TRUE(ends.first.room() == 1 && message != nullptr);
  EXPECT_EQ(selector.try_select().value(), 1U);
  EXPECT_EQ(*ends.second.recv().value(), 1);
}

#ifndef _WIN32
TEST(Broadcast, ADescriptorShowsMessagesGapsAndTheEnd) {
  auto [tx, rx] = broadcast(1, Overflow::kDropOldest);
  Pollable<Rx> events = make_pollable(std::move(rx)).value();
  const auto readable = [&] {
    pollfd entry = {.fd = events.fd(), .events = POLLIN, .revents = 0};
    return poll(&entry, 1, 0) == 1;
  };
  EXPECT_CODE(events.try_recv(), kUnavailable);
  EXPECT_FALSE(readable());
  EXPECT_TRUE(tx.send(counted(1)).ok() && tx.send(counted(2)).ok() && readable());
  EXPECT_EQ(missed_messages(events.try_recv().status()), 1U);
  EXPECT_EQ(*events.try_recv().value(), 2);
  EXPECT_CODE(events.try_recv(), kUnavailable);
  tx.close();
  EXPECT_TRUE(readable());
  EXPECT_CODE(events.try_recv(), kOutOfRange);
}
#endif

TEST(BroadcastDeathTest, EndingAHandleThatACallWaitsIn) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  auto ends = broadcast(1);
  ASSERT_OK(ends.first.send(counted(0)));
  Rx empty = ends.first.subscribe();
  absl::Status result;
  const Task sending = send_later(at_once, ends.first, 1, result);
  const Task receiving = receive_later(at_once, empty, [](int) {});
  EXPECT_DEATH(ends.first.close(), "while a call waited in it");
  EXPECT_DEATH(empty.cancel(), "while a call waited in it");
  EXPECT_DEATH(empty.recv().IgnoreError(), "two calls wait");
  EXPECT_DEATH(Rx(std::move(empty)), "while a call waited in it");
}

TEST(Broadcast, UnderStressEverySubscriberAccountsForEveryMessageInOneOrder) {
  constexpr int kEach = 2000;
  for (const Overflow overflow : {Overflow::kWait, Overflow::kDropOldest}) {
    auto ends = broadcast(3, overflow);
    Tx senders[3] = {ends.first, ends.first, ends.first};
    Rx subscribers[2] = {ends.first.subscribe(), std::move(ends.second)};
    std::vector<int> got[2];
    on_threads(6, [&](int id) {
      if (id < 3) {
        for (int i = 0; i < kEach; ++i) {
          Counted message = counted(3 * i + id);
          const Wait wait = id == 0 ? Wait(1us) : Wait();
          // NOLINTNEXTLINE(bugprone-use-after-move): giving up leaves it alone.
          while (absl::IsDeadlineExceeded(senders[id].send(std::move(message), wait))) continue;
        }
        senders[id].close();
      } else if (id < 5) {
        Rx& rx = subscribers[id - 3];
        std::uint64_t told = 0;
        for (absl::StatusOr<Counted> n; !absl::IsOutOfRange((n = rx.recv(20us)).status());) {
          n.ok() ? got[id - 3].push_back(**n) : void(told += missed_messages(n.status()));
        }
        EXPECT_EQ(told + got[id - 3].size(), 3U * kEach);
      } else {
        for (int i = 0; i < 300; ++i) ends.first.subscribe().recv(1us).IgnoreError();
        ends.first.close();
      }
    });
    EXPECT_TRUE(overflow == Overflow::kDropOldest || got[0] == got[1]);
    int last[3] = {-1, -1, -1};
    for (const int n : got[0]) ASSERT_LT(std::exchange(last[n % 3], n), n);
  }
}

}  // namespace
}  // namespace parley::test

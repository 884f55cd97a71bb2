// Idle arms of large Selectors that contend with others for the messages or the room of a buffer.

#include <algorithm>
#include <atomic>
#include <chrono>
#include <deque>
#include <functional>
#include <string>
#include <vector>

#include "parley/channels/broadcast.h"
#include "parley/channels/shared_channel.h"
#include "tests/channels/crowd.h"
#include "tests/support/outcomes.h"
#include "tests/support/together.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;

constexpr auto kSucceeded = [](const auto& result) { EXPECT_OK(result); };

// `event` makes an arm ready, and `steal` uses that up if it still can.
void expect_to_lose_three_times(const auto& make, const auto& add, const auto& event,
                                const auto& steal) {
  std::vector<decltype(make())> all(20);
  std::ranges::generate(all, make);
  Crowd crowd;
  for (auto& ends : all) add(crowd.selector, ends);
  ASSERT_TRUE(crowd.settle());
  const Loop loop;
  const Task task = crowd.select_later(loop.executor());
  std::size_t losses = 0;
  for (; losses < all.size(); ++losses, loop.run_pending()) {
    event(all[losses]);
    if (!steal(all[losses])) break;
  }
  EXPECT_EQ(losses, 3U);
  loop.run_pending();
  EXPECT_TRUE(task.done());
}

TEST(RivalArms, AreServedAfterThreeLossesOnAnyChannels) {
  expect_to_lose_three_times(
      [] { return make_mpmc<int>(); },
      [](Selector& selector, auto& ends) { selector.add(on_recv(ends.second, kSucceeded)); },
      [](auto& ends) { EXPECT_OK(ends.first.send(1)); },
      [](auto& ends) { return ends.second.try_recv().ok(); });

  const int message = 1;
  const auto add = [&](Selector& selector, auto& ends) {
    EXPECT_OK(ends.first.send(0));
    selector.add(on_send(ends.first, message, kSucceeded));
  };
  const auto make_room = [](auto& ends) { EXPECT_OK(ends.second.try_recv()); };
  const auto fill = [](auto& ends) { return ends.first.try_send(0).ok(); };
  expect_to_lose_three_times([] { return make_bounded_mpmc<int>(1).value(); }, add, make_room,
                             fill);
  expect_to_lose_three_times([] { return make_broadcast<int>(1).value(); }, add, make_room, fill);
}

TEST(RivalArms, AreServedLongestWaitingFirstAndWakeNobodyElse) {
  for (const std::size_t capacity : {0U, 4U}) {
    const auto ends = make_bounded_mpmc<int>(capacity).value();
    std::deque<Crowd> crowds(5);
    for (Crowd& crowd : crowds) {
      crowd.selector.add(on_recv(ends.second, kSucceeded));
      ASSERT_TRUE(crowd.become_owed());
    }
    const Loop loop;
    std::deque<Task> tasks;
    for (const std::size_t who : {3U, 0U, 4U, 2U, 1U}) {
      const auto before = std::chrono::steady_clock::now();
      while (std::chrono::steady_clock::now() == before) continue;
      tasks.push_back(crowds[who].select_later(loop.executor()));
    }
    for (const Task& task : tasks) {
      ASSERT_OK(ends.first.try_send(1));
      EXPECT_EQ(loop.run_pending(), 1);
      EXPECT_TRUE(task.done());
    }
  }
}

TEST(RivalArms, AreGivenNothingWhileTheyDoNotLose) {
  const auto urgent = make_mpmc<int>();
  const auto other = make_mpmc<int>();
  int got = 0;
  Crowd crowd({.by_priority = true});
  for (const auto* ends : {&urgent, &other}) {
    crowd.selector.add(on_recv(ends->second, [&](absl::StatusOr<int> n) { got = n.value(); }));
  }
  const Loop loop;
  for (int round = 0; round < 10; ++round) {
    ASSERT_TRUE(crowd.settle());
    const Task task = crowd.select_later(loop.executor());
    ASSERT_TRUE(other.first.send(2).ok() && urgent.first.send(1).ok());
    loop.run_until_done(task);
    EXPECT_EQ(got, 1);
    EXPECT_OK(other.second.try_recv());
  }
}

TEST(RivalArms, AreGivenNothingAfterAHigherArmHasBecomeReady) {
  for (const std::size_t capacity : {0U, 4U}) {
    auto urgent = make_queue<int>();
    const auto other = make_bounded_mpmc<int>(capacity).value();
    Crowd crowd({.by_priority = true});
    crowd.selector.add(on_recv(urgent.second, kSucceeded));
    crowd.selector.add(on_recv(other.second, [](const auto&) { ADD_FAILURE(); }));
    ASSERT_TRUE(crowd.become_owed());
    const Loop loop;
    const Task task = crowd.select_later(loop.executor());
    ASSERT_OK(urgent.first.send(1));
    EXPECT_EQ(other.first.try_send(2).ok(), capacity != 0);
    loop.run_until_done(task);
  }
}

// It is never ready, and does what another thread might while its select is half withdrawn.
struct Intruder final : internal::Selectable {
  using Result = absl::Status;

  explicit Intruder(const Job& job) : intrude(&job) {}

  bool ready() noexcept override { return false; }
  void arm(internal::Waker& /*waker*/) noexcept override {}
  int disarm(internal::Waker& /*waker*/) noexcept override { return (*intrude)(), 0; }
  const char* what() const noexcept override { return "nothing"; }
  static Result finish() { return absl::OkStatus(); }

  const Job* intrude;
};

TEST(RivalArms, AreGivenNothingWhileAHigherArmIsNoLongerWatched) {
  auto urgent = make_queue<int>();
  const auto other = make_rendezvous<int>();
  const Job intrude = [&] {
    EXPECT_OK(urgent.first.send(1));
    EXPECT_CODE(other.first.try_send(2), kUnavailable);
  };
  Selector selector({.by_priority = true});
  selector.add(on_recv(urgent.second, kSucceeded));
  selector.add(internal::make_arm<internal::ArmKind::kRepeats>(Intruder(intrude), kSucceeded));
  selector.add(on_recv(other.second, kSucceeded));
  const Loop never_run;
  select_later(selector, never_run.executor()).destroy();
  EXPECT_EQ(urgent.second.size(), 1U);
}

Task receive_all(const SharedReceiver<int>& receiver, AnyExecutor executor, int& count) {
  for (bool has_got = true; has_got; count += has_got ? 1 : 0) {
    has_got = (co_await async_recv(executor, receiver)).ok();
  }
}

Task send_all(const SharedSender<int>& sender, AnyExecutor executor, int& count) {
  for (bool has_sent = true; has_sent; count += has_sent ? 1 : 0) {
    has_sent = (co_await async_send(executor, sender, 1)).ok();
  }
}

Task select_for_ever(Selector& selector, AnyExecutor executor) {
  for (;;) (co_await async_select(executor, selector)).IgnoreError();
}

// The select is first in line each time. It passes its wake-up on, and is back before that is used.
TEST(RivalArms, DoNotStarveAPlainCallBehindThem) {
  for (const bool sends : {false, true}) {
    auto urgent = make_queue<int>();
    const auto ends = make_bounded_mpmc<int>(1).value();
    const int message = 1;
    Selector selector({.by_priority = true});
    selector.add(on_recv(urgent.second, kSucceeded));
    const std::function<void()> offer = [&] {
      selector.add(on_send(ends.first, message, [&](const auto&) { offer(); }));
    };
    sends ? offer() : void(selector.add(on_recv(ends.second, kSucceeded)));
    const Loop loop;
    int count = 0;
    const Task selecting = select_for_ever(selector, loop.executor());
    const Task plain = sends ? send_all(ends.first, loop.executor(), count)
                             : receive_all(ends.second, loop.executor(), count);
    for (int round = 0; round < 100; ++round, loop.run_pending()) {
      ASSERT_OK(urgent.first.send(1));
      ASSERT_OK(sends ? ends.second.try_recv().status() : ends.first.try_send(1));
    }
    EXPECT_GE(count, 25) << sends;
  }
}

void expect_few_wake_ups_for_each_place(const auto& make) {
  constexpr int kPlaces = 2000;
  std::vector<decltype(make())> all(100);
  std::ranges::generate(all, make);
  for (auto& ends : all) ASSERT_OK(ends.first.send(0));
  const int message = 1;
  const std::function<void(Selector&, std::size_t)> offer = [&](Selector& to, std::size_t i) {
    to.add(on_send(all[i].first, message, [&, i](const auto&) { offer(to, i); }));
  };
  std::deque<Crowd> crowds(40);
  const Loop loop;
  std::deque<Task> tasks;
  for (Crowd& crowd : crowds) {
    for (std::size_t i = 0; i < all.size(); ++i) offer(crowd.selector, i);
    ASSERT_TRUE(crowd.settle());
    tasks.push_back(select_for_ever(crowd.selector, loop.executor()));
  }
  int wake_ups = 0;
  for (std::size_t i = 0; i < kPlaces; ++i) {
    ASSERT_OK(all[i * 7 % all.size()].second.try_recv());
    wake_ups += loop.run_pending();
  }
  EXPECT_LT(wake_ups, 8 * kPlaces);
  for (Crowd& crowd : crowds) EXPECT_LT(crowd.listed(), 20);
}

TEST(RivalArms, AreWokenInVainOnlyAFewTimesForEachWin) {
  expect_few_wake_ups_for_each_place([] { return make_bounded_mpmc<int>(1).value(); });
  expect_few_wake_ups_for_each_place([] { return make_broadcast<int>(1).value(); });
}

TEST(RivalArms, PassOnAMessageThatTheirAbandonedSelectWasGiven) {
  const auto ends = make_mpmc<int>();
  Crowd crowds[2];
  for (Crowd& crowd : crowds) crowd.selector.add(on_recv(ends.second, kSucceeded));
  ASSERT_TRUE(crowds[0].become_owed() && crowds[1].settle());
  const Loop loop;
  Task first = crowds[0].select_later(loop.executor());
  const Task second = crowds[1].select_later();
  ASSERT_OK(ends.first.send(1));
  ASSERT_FALSE(second.done());
  first.destroy();
  EXPECT_TRUE(second.done());
}

// A copy of a string may throw, so its sender is given the room and makes the send itself.
void expect_room_to_be_passed_on(const auto& make) {
  for (const bool is_abandoned : {false, true}) {
    auto ends = make();
    auto urgent = make_queue<int>();
    const std::string messages[] = {"first", "second"};
    ASSERT_OK(ends.first.send("full"));
    Crowd first({.by_priority = true});
    Crowd second;
    first.selector.add(on_recv(urgent.second, kSucceeded));
    first.selector.add(on_send(ends.first, messages[0], kSucceeded));
    second.selector.add(on_send(ends.first, messages[1], kSucceeded));
    ASSERT_TRUE(first.become_owed() && second.settle());
    const Loop loop;
    Task chosen = first.select_later(loop.executor());
    const Task next = second.select_later();
    ASSERT_OK(ends.second.try_recv());
    ASSERT_CODE(ends.first.try_send("thief"), kUnavailable);
    ASSERT_OK(urgent.first.send(1));
    is_abandoned ? chosen.destroy() : loop.run_until_done(chosen);
    EXPECT_TRUE(next.done());
    EXPECT_EQ(ends.second.try_recv().value_or("none"), "second");
    EXPECT_EQ(ends.first.room(), 1U);
  }
}

TEST(RivalArms, PassOnRoomThatTheyDoNotUse) {
  expect_room_to_be_passed_on([] { return make_bounded_mpmc<std::string>(1).value(); });
  expect_room_to_be_passed_on([] { return make_broadcast<std::string>(1).value(); });
}

// The senders select over all channels. So do the receivers, of which a broadcast has one.
void expect_each_message_once(const auto& make, std::size_t receivers) {
  constexpr std::size_t kSenders = 3;
  constexpr int kEach = 700;
  std::vector<decltype(make())> all(40);
  std::ranges::generate(all, make);
  for (auto& ends : all) ASSERT_OK(ends.first.send("-1"));
  std::vector<std::atomic<int>> copies(kSenders * kEach);
  std::atomic<std::size_t> left = copies.size();
  std::stop_source done;
  const auto run = [&](Selector& selector, int step) {
    (step % 4 == 0 ? selector.select(10us) : selector.select(done.get_token())).IgnoreError();
  };
  const auto send = [&](int next) {
    const auto is_done = [&next, end = next + kEach] { return next == end; };
    std::string message = std::to_string(next);
    Crowd crowd({.by_priority = next == 0});
    std::function<void(std::size_t)> offer = [&](std::size_t i) {
      crowd.selector.add(on_send(all[i].first, std::as_const(message), [&, i](const auto&) {
        message = std::to_string(++next);
        offer(i);
      }));
    };
    for (std::size_t i = 0; i < all.size(); ++i) offer(i);
    for (int step = 0; !is_done(); ++step) run(crowd.selector, step);
  };
  const auto receive = [&] {
    Crowd crowd;
    for (auto& ends : all) {
      crowd.selector.add(on_recv(ends.second, [&](absl::StatusOr<std::string> text) {
        if (*text == "-1") return;
        ++copies[std::stoul(*text)];
        if (--left == 0) done.request_stop();
      }));
    }
    for (int step = 0; !done.stop_requested(); ++step) run(crowd.selector, step);
  };
  std::vector<std::function<void()>> threads(receivers, receive);
  for (int i = 0; i < int{kSenders}; ++i) threads.emplace_back([&, i] { send(i * kEach); });
  together(threads);
  EXPECT_TRUE(std::ranges::all_of(copies, [](const auto& count) { return count == 1; }));
  for (auto& ends : all) EXPECT_EQ(ends.first.room() + ends.second.size(), 1U);
}

TEST(RivalArms, CarryEachMessageOnceBetweenThreadsThatWaitOrGiveUp) {
  expect_each_message_once([] { return make_bounded_mpmc<std::string>(1).value(); }, 1);
  expect_each_message_once([] { return make_bounded_mpmc<std::string>(1).value(); }, 5);
  expect_each_message_once([] { return make_broadcast<std::string>(1).value(); }, 1);
}

}  // namespace
}  // namespace parley::test

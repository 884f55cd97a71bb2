// The arms that a large Selector has stopped visiting behave as those that it visits.

#include "tests/channels/crowd.h"

#include <deque>
#include <random>

#include "parley/channels/broadcast.h"
#include "parley/channels/ticker.h"
#include "parley/channels/watch.h"
#include "tests/channels/flavours.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;

PARLEY_FLAVOUR_SUITE(IdleReceive, 0);
PARLEY_FLAVOUR_SUITE(IdleSend, Flavour::kWaits);
PARLEY_FLAVOUR_SUITE(IdleBuffer, Flavour::kBuffers);
PARLEY_FLAVOUR_SUITE(IdleShared, Flavour::kManyReceivers);

// A handler that keeps the code of its result.
auto code_to(absl::StatusCode& code) {
  return [&code]<typename Result>(const Result& result) {
    if constexpr (std::same_as<Result, absl::Status>) {
      code = result.code();
    } else {
      code = result.status().code();
    }
  };
}

// Lets the Selector go idle, and gives what an arm is told after `change`.
absl::StatusCode told_after(Crowd& crowd, const absl::StatusCode& code, const Job& change) {
  EXPECT_TRUE(crowd.settle());
  change();
  EXPECT_OK(crowd.selector.try_select());
  return code;
}

TEST_P(IdleReceive, WakesASleepingSelectAndHoldsNothingForOneThatIsAway) {
  Crowd crowd;
  int got = 0;
  rx->add_to(crowd.selector, [&](absl::StatusOr<Note> note) { got = note.value().id; });
  ASSERT_TRUE(crowd.settle());
  if (GetParam().capacity == 0) {
    EXPECT_CODE(tx->try_send(1), kUnavailable);
    ASSERT_TRUE(crowd.settle());
  }
  const Task task = crowd.select_later();
  ASSERT_OK(tx->try_send(7));
  EXPECT_TRUE(task.done());
  EXPECT_EQ(got, 7);
}

TEST_P(IdleReceive, SeesEitherHandleEnd) {
  for (const bool own : {false, true}) {
    const Ends ends = make();
    Crowd crowd;
    absl::StatusCode code = {};
    ends.rx->add_to(crowd.selector, code_to(code));
    EXPECT_EQ(told_after(crowd, code, [&] { own ? ends.rx->cancel() : ends.tx->cancel(); }),
              own ? absl::StatusCode::kFailedPrecondition : absl::StatusCode::kCancelled);
  }
}

TEST_P(IdleReceive, LeavesItsHandleFreeForADirectWait) {
  Crowd crowd;
  absl::StatusCode code = {};
  rx->add_to(crowd.selector, code_to(code));
  ASSERT_TRUE(crowd.settle());
  int got = 0;
  const Task task = rx->async_recv([](const Job& job) { job(); }, {},
                                   [&](absl::StatusOr<Note> note) { got = note.value().id; });
  ASSERT_OK(tx->try_send(7));
  EXPECT_EQ(got, 7);
  tx->close();
  EXPECT_OK(crowd.selector.try_select());
  EXPECT_EQ(code, absl::StatusCode::kOutOfRange);
}

TEST_P(IdleReceive, MayBeOneOfManyOnItsHandle) {
  Crowd crowd;
  int got = 0;
  for (int i = 0; i < 30; ++i) {
    rx->add_to(crowd.selector, [&](absl::StatusOr<Note> note) { got += note.value().id; });
    EXPECT_CODE(crowd.selector.select(10us), kDeadlineExceeded);
  }
  const Task task = crowd.select_later();
  ASSERT_OK(tx->try_send(7));
  EXPECT_EQ(got, 7);
}

TEST_P(IdleReceive, KeepsItsMessageWhenTheSelectIsAbandoned) {
  Crowd crowd;
  int got = 0;
  rx->add_to(crowd.selector, [&](absl::StatusOr<Note> note) { got = note.value().id; });
  ASSERT_TRUE(crowd.settle());
  const Loop loop;
  Task task = crowd.select_later(loop.executor());
  ASSERT_OK(tx->try_send(7));
  task.destroy();
  EXPECT_OK(crowd.selector.try_select());
  EXPECT_EQ(got, 7);
}

TEST_P(IdleSend, GoesOutWhenAReceiverComes) {
  const int held = fill();
  Crowd crowd;
  Note note(held);
  absl::StatusCode code = absl::StatusCode::kUnknown;
  tx->add_to(crowd.selector, note, code_to(code));
  ASSERT_TRUE(crowd.settle());
  const Task task = crowd.select_later();
  for (int i = 0; i <= held; ++i) EXPECT_EQ(rx->try_recv().value().id, i);
  EXPECT_EQ(code, absl::StatusCode::kOk);
}

TEST_P(IdleSend, SeesEitherHandleEnd) {
  for (const bool own : {false, true}) {
    const Ends ends = make();
    while (ends.tx->try_send(0).ok()) continue;
    Crowd crowd;
    Note note(1);
    absl::StatusCode code = {};
    ends.tx->add_to(crowd.selector, note, code_to(code));
    EXPECT_EQ(told_after(crowd, code, [&] { own ? ends.tx->close() : ends.rx->cancel(); }),
              own ? absl::StatusCode::kFailedPrecondition : absl::StatusCode::kCancelled);
  }
}

TEST_P(IdleShared, TakesTurnsWithAPlainWaiterAndWithOtherSelectors) {
  std::deque<Crowd> crowds(3);
  int got = 0;
  const auto count = [&](const absl::StatusOr<Note>& note) { got += note.ok(); };
  std::deque<Task> tasks;
  for (Crowd& crowd : crowds) {
    rx->add_to(crowd.selector, count);
    ASSERT_TRUE(crowd.settle());
    tasks.push_back(crowd.select_later());
    tasks.push_back(rx->async_recv([](const Job& job) { job(); }, {}, count));
  }
  for (int i = 1; i <= 6; ++i) {
    ASSERT_OK(tx->try_send(i));
    EXPECT_EQ(got, i);
  }
}

TEST_P(IdleBuffer, AgreesWithASequentialModel) {
  for (const bool by_priority : {false, true}) {
    struct Channel {
      Ends ends = make();
      std::deque<int> held = {};
      std::size_t id = 0;
    };
    std::vector<Channel> all(60);
    Crowd crowd({.by_priority = by_priority});
    const auto take = [](Channel& from, const absl::StatusOr<Note>& note) {
      ASSERT_EQ(note.ok() ? note->id : -1, from.held.empty() ? -1 : from.held.front());
      if (note.ok()) from.held.pop_front();
    };
    const auto add = [&](Channel& channel) {
      channel.id =
          channel.ends.rx->add_to(crowd.selector, std::bind_front(take, std::ref(channel)));
    };
    std::ranges::for_each(all, add);
    std::minstd_rand random;
    for (int step = 0; step < 4000; ++step) {
      Channel& channel = all[random() % all.size()];
      const auto choice = random() % 10;
      if (choice < 3 && channel.ends.tx->try_send(step).ok()) channel.held.push_back(step);
      if (choice == 3) take(channel, channel.ends.rx->recv(1us));
      if (choice == 4 && crowd.selector.remove(channel.id)) add(channel);
      if (choice < 5) continue;
      std::size_t first = SIZE_MAX;
      for (const Channel& each : all) first = each.held.empty() ? first : std::min(first, each.id);
      const auto id = choice == 5 ? crowd.selector.select(1us) : crowd.selector.try_select();
      ASSERT_EQ(id.ok(), first != SIZE_MAX);
      ASSERT_TRUE(!by_priority || id.value_or(SIZE_MAX) == first);
    }
  }
}

TEST(IdleArms, ThatBecomeReadyTogetherWinAboutEquallyOften) {
  constexpr int kRounds = 900;
  std::pair<Sender<int>, Receiver<int>> all[] = {make_queue<int>(), make_queue<int>(),
                                                 make_queue<int>()};
  Crowd crowd;
  int last = 0;
  for (auto& ends : all) {
    crowd.selector.add(on_recv(ends.second, [&](const absl::StatusOr<int>& n) { last = *n; }));
  }
  int wins[3] = {};
  for (int round = 0; round < kRounds; ++round) {
    ASSERT_TRUE(crowd.settle());
    for (int i = 0; i < 3; ++i) ASSERT_OK(all[i].first.send(i));
    ASSERT_OK(crowd.selector.try_select());
    ++wins[last];
    while (crowd.selector.try_select().ok()) continue;
  }
  for (const int count : wins) EXPECT_GT(count, kRounds / 5);
}

// `make` gives two ends, of which a send would not wait.
template <typename Make>
void expect_arm_to_follow_its_variable(Make make) {
  auto old_ends = make();
  auto new_ends = make();
  Crowd crowd;
  absl::StatusCode code = {};
  crowd.selector.add(on_recv(old_ends.second, code_to(code)));
  ASSERT_OK(new_ends.first.send(1));
  EXPECT_EQ(told_after(crowd, code, [&] { std::swap(old_ends.second, new_ends.second); }),
            absl::StatusCode::kOk);
  EXPECT_EQ(told_after(crowd, code, [&] { new_ends.first.send(2).IgnoreError(); }),
            absl::StatusCode::kOk);
  EXPECT_EQ(told_after(crowd, code, [&] { new_ends.second = std::move(old_ends.second); }),
            absl::StatusCode::kFailedPrecondition);
}

TEST(IdleArms, FollowAVariableThatIsGivenAnotherReceiver) {
  expect_arm_to_follow_its_variable([] { return make_queue<int>(); });
  expect_arm_to_follow_its_variable([] { return make_channel<int>(); });
  expect_arm_to_follow_its_variable([] { return make_mpmc<int>(); });
  expect_arm_to_follow_its_variable([] { return make_broadcast<int>(4).value(); });
  expect_arm_to_follow_its_variable([] { return make_watch(0); });
}

// `make` gives two ends with room for one message.
template <typename Make>
void expect_send_to_follow_its_variable(Make make) {
  auto full = make();
  auto empty = make();
  ASSERT_OK(full.first.send(1));
  Crowd crowd;
  absl::StatusCode code = absl::StatusCode::kUnknown;
  int message = 2;
  crowd.selector.add(on_send_from(full.first, message, code_to(code)));
  EXPECT_EQ(told_after(crowd, code, [&] { std::swap(full.first, empty.first); }),
            absl::StatusCode::kOk);
  crowd.selector.add(on_send_from(full.first, message, code_to(code)));
  EXPECT_EQ(told_after(crowd, code, [&] { EXPECT_EQ(empty.second.try_recv().value(), 2); }),
            absl::StatusCode::kOk);
  crowd.selector.add(on_send_from(full.first, message, code_to(code)));
  EXPECT_EQ(told_after(crowd, code, [&] { empty.second.cancel(); }), absl::StatusCode::kCancelled);
}

TEST(IdleArms, FollowAVariableThatIsGivenAnotherSender) {
  expect_send_to_follow_its_variable([] { return make_bounded_queue<int>(1).value(); });
  expect_send_to_follow_its_variable([] { return make_bounded_mpmc<int>(1).value(); });
  expect_send_to_follow_its_variable([] { return make_broadcast<int>(1).value(); });
}

TEST(IdleArms, OnPromisesSeeThemResolvedOrCancelled) {
  for (const bool resolves : {false, true}) {
    auto ends = make_promise<int>();
    Crowd crowd;
    absl::StatusCode code = absl::StatusCode::kUnknown;
    crowd.selector.add(on_ready(ends.second, code_to(code)));
    ASSERT_TRUE(crowd.settle());
    const Task task = crowd.select_later();
    resolves ? ends.first.resolve(1).IgnoreError() : ends.first.cancel();
    EXPECT_EQ(code, resolves ? absl::StatusCode::kOk : absl::StatusCode::kCancelled);
  }
}

TEST(IdleArms, OnBothEndsOfARendezvousDoNotPair) {
  auto ends = make_rendezvous<int>();
  Crowd crowd;
  int message = 1;
  crowd.selector.add(on_recv(ends.second, [](const absl::StatusOr<int>&) { ADD_FAILURE(); }));
  crowd.selector.add(on_send_from(ends.first, message, [](const absl::Status&) {}));
  for (int i = 0; i < 40; ++i) EXPECT_CODE(crowd.selector.select(10us), kDeadlineExceeded);
  EXPECT_EQ(crowd.listed(), 0);
  const Task task = crowd.select_later();
  EXPECT_EQ(ends.second.try_recv().value(), 1);
  EXPECT_TRUE(task.done());
}

TEST(IdleArms, IncludeATickerThatNeverTicksUntilItIsReplaced) {
  Ticker ticker = make_ticker(absl::InfiniteDuration()).value();
  Crowd crowd;
  const std::size_t id = crowd.selector.add(on_recv(ticker, [](const auto&) {}));
  EXPECT_TRUE(crowd.settle());
  ticker = make_ticker(1ms).value();
  EXPECT_EQ(crowd.selector.select().value(), id);
}

TEST(IdleArms, MayBeThoseOfAnotherSelectorThatIsAway) {
  auto ends = make_queue<int>();
  Crowd crowds[2];
  for (Crowd& crowd : crowds) crowd.selector.add(on_recv(ends.second, [](const auto&) {}));
  for (const int turn : {0, 1, 1, 0}) {
    EXPECT_TRUE(crowds[1 - turn].settle());
    EXPECT_TRUE(crowds[0].settle());
    ASSERT_OK(ends.first.send(turn));
    EXPECT_OK(crowds[turn].selector.try_select());
  }
}

TEST(IdleArms, StayIdleWhileTwoSelectorsTakeTurnsToWait) {
  auto queue = make_queue<int>();
  auto watch = make_watch(0);
  auto full = make_bounded_queue<int>(1).value();
  ASSERT_OK(full.first.send(0));
  const int message = 1;
  Crowd crowds[2];
  for (Crowd& crowd : crowds) {
    crowd.selector.add(on_recv(queue.second, [](const auto&) {}));
    crowd.selector.add(on_recv(watch.second, [](const auto&) {}));
    crowd.selector.add(on_send(full.first, message, [](const auto&) {}));
    ASSERT_TRUE(crowd.settle());
  }
  for (int round = 0; round < 3; ++round) {
    for (int i = 0; i < 30; ++i) crowds[i % 2].select_later().destroy();
    EXPECT_EQ(crowds[0].listed() + crowds[1].listed(), 0);
    const Task task = crowds[round % 2].select_later();
    ASSERT_OK(round == 0   ? queue.first.send(1)
              : round == 1 ? watch.first.send(1)
                           : full.second.try_recv().status());
    EXPECT_TRUE(task.done());
  }
}

TEST(IdleArms, StayListedIfThereIsNoMemoryToLodgeThem) {
  for (int successes = 0; successes < 3; ++successes) {
    auto ends = make_mpmc<int>();
    Crowd crowd;
    EXPECT_CODE(ends.second.try_recv(), kUnavailable);
    ASSERT_TRUE(crowd.settle());
    absl::StatusCode code = absl::StatusCode::kUnknown;
    crowd.selector.add(on_recv(ends.second, code_to(code)));
    {
      const FailAllocation failure(successes);
      for (int i = 0; i < 3; ++i) EXPECT_CODE(crowd.selector.try_select(), kUnavailable);
      EXPECT_TRUE(failure.happened());
    }
    EXPECT_EQ(crowd.listed(), 1);
    EXPECT_EQ(told_after(crowd, code, [&] { ends.first.close(); }), absl::StatusCode::kOutOfRange);
  }
}

TEST(IdleArmsDeathTest, AreGuardedWhileTheirSelectorWaits) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  auto queue = make_bounded_queue<int>(1).value();
  auto full = make_bounded_queue<int>(1).value();
  auto shared = make_mpmc<int>();
  auto watch = make_watch(0);
  ASSERT_OK(full.first.send(0));
  Crowd crowd;
  const auto ignore = [](const auto&) {};
  int message = 1;
  crowd.selector.add(on_recv(queue.second, ignore));
  crowd.selector.add(on_send_from(full.first, message, ignore));
  crowd.selector.add(on_recv(shared.second, ignore));
  crowd.selector.add(on_recv(watch.second, ignore));
  ASSERT_TRUE(crowd.settle());
  const Task task = crowd.select_later();
  EXPECT_DEATH(queue.second.cancel(), "while a call waited in it");
  EXPECT_DEATH(Receiver<int>(std::move(queue.second)), "while a call waited in it");
  EXPECT_DEATH(full.first.close(), "while a call waited in it");
  EXPECT_DEATH(shared.second.cancel(), "while a call waited in it");
  EXPECT_DEATH(watch.second.cancel(), "while a call waited in it");
  EXPECT_DEATH(queue.second.recv().IgnoreError(), "two calls wait");
  EXPECT_DEATH(full.first.send(1).IgnoreError(), "two calls wait");
  EXPECT_DEATH(watch.second.recv().IgnoreError(), "two calls wait");
  Crowd other;
  other.selector.add(on_recv(queue.second, ignore));
  EXPECT_DEATH(other.selector.select().IgnoreError(), "two calls wait");
  other.selector.add(on_send_from(full.first, message, ignore));
  other.selector.add(on_recv(watch.second, ignore));
  ASSERT_TRUE(other.settle());
  const Task second = other.select_later();
  EXPECT_DEATH(queue.first.send(1).IgnoreError(), "two calls wait");
  EXPECT_DEATH(full.second.recv().IgnoreError(), "two calls wait");
  EXPECT_DEATH(watch.first.send(1).IgnoreError(), "two calls wait");
}

TEST(IdleArmsDeathTest, AreGuardedThoughTheyFollowAnother) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  std::vector copies(3, make_mpmc<int>());
  Crowd crowd;
  for (auto& ends : copies) crowd.selector.add(on_recv(ends.second, [](const auto&) {}));
  ASSERT_TRUE(crowd.settle());
  const Task task = crowd.select_later();
  for (auto& ends : copies) EXPECT_DEATH(ends.second.cancel(), "while a call waited in it");
}

}  // namespace
}  // namespace parley::test

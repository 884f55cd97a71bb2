#include "parley/channels/select.h"

#include <array>
#include <memory>
#include <random>
#include <set>
#include <stdexcept>
#include <vector>

#include "parley/channels/async.h"
#include "parley/channels/broadcast.h"
#include "parley/memory/hazard_pointer.h"
#include "tests/channels/crowd.h"
#include "tests/channels/flavours.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"
#include "tests/support/threads.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;
using enum Flavour::Trait;

PARLEY_FLAVOUR_SUITE(SelectAny, 0);
PARLEY_FLAVOUR_SUITE(SelectBuffered, kBuffers);
PARLEY_FLAVOUR_SUITE(SelectBounded, kWaits);
PARLEY_FLAVOUR_SUITE(SelectShared, kManyReceivers | kBuffers);

constexpr auto kIgnore = [](const auto&...) {};
constexpr auto kNever = [](const auto&...) { ADD_FAILURE(); };

TEST_P(SelectAny, AClosedArmWinsWithoutWaiting) {
  const Ends idle = make();
  Selector selector;
  idle.rx->add_to(selector, kNever);
  const std::size_t closed =
      rx->add_to(selector, [](absl::StatusOr<Note> note) { EXPECT_CODE(note, kOutOfRange); });
  EXPECT_CODE(selector.try_select(), kUnavailable);
  EXPECT_CODE(selector.select(1ms), kDeadlineExceeded);
  EXPECT_CODE(selector.select(stopped_token()), kAborted);
  tx->close();
  EXPECT_EQ(selector.try_select().value(), closed);
}

TEST_P(SelectAny, TwoArmsMayShareAReceiver) {
  Selector selector;
  int received = 0;
  for (int i = 0; i < 2; ++i) {
    rx->add_to(selector, [&](absl::StatusOr<Note> note) { received += note->id; });
  }
  EXPECT_CODE(selector.select(1ms), kDeadlineExceeded);
  {
    const BlockedThread waiter([&] { EXPECT_OK(selector.select()); });
    EXPECT_OK(tx->send(5));
  }
  EXPECT_EQ(received, 5);
}

TEST_P(SelectBuffered, TheLoserKeepsItsMessageForTheNextSelect) {
  const Ends other = make();
  ASSERT_OK(tx->send(1));
  ASSERT_OK(other.tx->send(2));
  Selector selector;
  int sum = 0;
  rx->add_to(selector, [&](absl::StatusOr<Note> note) { sum += note->id; });
  other.rx->add_to(selector, [&](absl::StatusOr<Note> note) { sum += note->id; });
  EXPECT_EQ(selector.select().value() + selector.select().value(), 1U);
  EXPECT_EQ(sum, 3);
}

TEST_P(SelectBounded, ASendArmWaitsForRoomAndIsThenRemoved) {
  const int held = fill();
  Note note(held);
  Selector selector;
  tx->add_to(selector, note, [](const absl::Status& sent) { EXPECT_OK(sent); });
  EXPECT_CODE(selector.select(1ms), kDeadlineExceeded);
  EXPECT_EQ(note.id, held);
  {
    const BlockedThread sender([&] { EXPECT_OK(selector.select()); });
    EXPECT_EQ(rx->iterate(held + 1).back(), held);
  }
  EXPECT_TRUE(selector.empty());
}

// The wake-up for the shared message goes to the select, which then picks its other arm.
TEST_P(SelectShared, ALoserPassesItsWakeUpOn) {
  const Ends urgent = make();
  const Loop loop;
  Selector selector({.by_priority = true});
  urgent.rx->add_to(selector, kIgnore);
  rx->add_to(selector, kNever);
  const Task task = [](AnyExecutor executor, Selector& set) -> Task {
    auto selecting = async_select(std::move(executor), set);
    const absl::StatusOr<std::size_t> arm = co_await selecting;
    EXPECT_EQ(arm.value(), 0U);
  }(loop.executor(), selector);
  const BlockedThread second([&] { EXPECT_EQ(rx->recv()->id, 1); });
  ASSERT_OK(tx->send(1));
  ASSERT_OK(urgent.tx->send(2));
  loop.run_until_done(task);
}

TEST(AbandonedSelect, GivesBackAMessageThatItWasHanded) {
  for (const bool is_idle : {false, true}) {
    const auto ends = make_rendezvous<int>();
    Crowd crowd;
    crowd.selector.add(on_recv(ends.second, [](const auto&) { ADD_FAILURE(); }));
    ASSERT_TRUE(!is_idle || crowd.settle());
    const Loop loop;
    Task selecting = crowd.select_later(loop.executor());
    ASSERT_OK(ends.first.try_send(7));
    selecting.destroy();
    EXPECT_EQ(ends.second.try_recv().value(), 7);
    EXPECT_TRUE(crowd.settle());
  }
}

// The sender that it makes room for destroys the coroutine.
TEST(AbandonedSelect, GivesBackAMessageThatItHasTaken) {
  const auto ends = make_bounded_mpmc<int>(1).value();
  const auto captured = std::make_shared<int>();
  Selector selector;
  const std::size_t id =
      selector.add(on_recv(ends.second, [captured](const auto&) { ADD_FAILURE(); }));
  const Loop loop;
  Task selecting = select_later(selector, loop.executor());
  ASSERT_OK(ends.first.send(1));
  const Task sending = [](const SharedSender<int>& to, Task& victim) -> Task {
    const absl::Status sent = co_await async_send(InlineExecutor(), to, 2);
    EXPECT_OK(sent);
    victim.destroy();
  }(ends.first, selecting);
  loop.run_pending();
  ASSERT_TRUE(sending.done());
  EXPECT_EQ(ends.second.try_recv().value(), 1);
  EXPECT_EQ(ends.second.try_recv().value(), 2);
  EXPECT_TRUE(selector.remove(id));
  EXPECT_EQ(captured.use_count(), 1);
}

TEST(RemovedArm, IsDestroyedAtOnceThoughItsLastAttemptThrew) {
  struct Unlucky {
    operator int() const { throw std::runtime_error("no"); }  // NOLINT(*-explicit-*)
  } const message;
  const auto ends = make_mpmc<int>();
  const auto captured = std::make_shared<int>();
  Selector selector;
  const std::size_t id = selector.add(on_send(ends.first, message, [captured](const auto&) {}));
  EXPECT_THROW(selector.select().IgnoreError(), std::runtime_error);
  EXPECT_TRUE(selector.remove(id));
  EXPECT_EQ(captured.use_count(), 1);
}

TEST(SelectorDeathTest, CannotBeDestroyedInTheMiddleOfItsSend) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  using Message = std::shared_ptr<void>;
  auto selector = std::make_unique<Selector>();
  const auto ends = make_bounded_mpmc<Message>(1, {.overflow = Overflow::kDropOldest}).value();
  ASSERT_OK(ends.first.send(Message(nullptr, [&](const void*) { selector.reset(); })));
  Message next;
  selector->add(on_send_from(ends.first, next, [](const auto&) {}));
  EXPECT_DEATH(selector->select().IgnoreError(), "while a call waited in it");
}

TEST(SelectorDeathTest, CannotSelectBetweenTheWinOfACoroutineAndItsHandler) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto ends = make_bounded_mpmc<int>(1).value();
  Selector selector;
  selector.add(on_recv(ends.second, [](const auto&) {}));
  const Loop loop;
  const Task selecting = select_later(selector, loop.executor());
  ASSERT_OK(ends.first.send(1));
  const Task sending = [](const SharedSender<int>& to, Selector& in_use) -> Task {
    (co_await async_send(InlineExecutor(), to, 2)).IgnoreError();
    in_use.try_select().IgnoreError();
  }(ends.first, selector);
  EXPECT_DEATH(loop.run_pending(), "two calls wait");
}

TEST(Selector, WithManyOffersOnBothSidesStillSleepsAndIsMet) {
  std::vector<std::pair<SharedSender<int>, SharedReceiver<int>>> all(10);
  std::ranges::generate(all, [] { return make_rendezvous<int>(); });
  const int message = 1;
  Selector selector;
  for (std::size_t i = 0; i < 3 * all.size(); ++i) {
    selector.add(on_send(all[i % all.size()].first, message, [](const auto&) {}));
    if (i % 2 == 0) selector.add(on_recv(all[i % all.size()].second, [](const auto&) {}));
  }
  for (const auto& ends : all) {
    const Task task = select_later(selector, [](const Job& job) { job(); });
    EXPECT_FALSE(task.done());
    EXPECT_OK(ends.second.try_recv());
    EXPECT_TRUE(task.done());
  }
}

// The receiver of the message destroys the coroutine, before that has run the handler.
template <typename Ends>
void expect_one_send_though_abandoned(Ends ends) {
  ASSERT_OK(ends.first.send(0));
  const int message = 7;
  Selector selector;
  selector.add(on_send(ends.first, message, [](const absl::Status& sent) { EXPECT_OK(sent); }));
  const Loop loop;
  Task selecting = select_later(selector, loop.executor());
  ASSERT_OK(ends.second.try_recv());
  const Task receiving = [](Ends& from, Task& victim) -> Task {
    const absl::StatusOr<int> got = co_await async_recv(InlineExecutor(), from.second);
    EXPECT_EQ(got.value(), 7);
    victim.destroy();
  }(ends, selecting);
  loop.run_pending();
  ASSERT_TRUE(receiving.done());
  EXPECT_OK(selector.try_select());
  EXPECT_CODE(ends.second.try_recv(), kUnavailable);
}

TEST(Selector, DoesNotRepeatASendThatAnAbandonedSelectHasMade) {
  expect_one_send_though_abandoned(make_bounded_mpmc<int>(1).value());
  expect_one_send_though_abandoned(make_broadcast<int>(1).value());
}

TEST(Selector, KeepsItsArmsStraightAsTheyComeAndGo) {
  for (const bool by_priority : {false, true}) {
    std::minstd_rand random;
    std::vector<Receiver<int>> ended(3000);
    Selector selector({.by_priority = by_priority});
    std::set<std::size_t> ready;
    std::set<std::size_t> idle;
    for (Receiver<int>& receiver : ended) {
      const auto kind = random() % 3;
      if (kind == 0) ready.insert(selector.add(on_recv(receiver, kIgnore)));
      if (kind == 1)
        ready.insert(selector.add(
            on_timer(std::chrono::steady_clock::now() - 1ms * (random() % 99), kIgnore)));
      if (kind == 2) idle.insert(selector.add(on_timer(1h, kNever)));
      if (random() % 3 == 0) {
        const std::size_t id = random() % ended.size();
        ASSERT_EQ(selector.remove(id), ready.erase(id) + idle.erase(id) == 1);
      }
      if (random() % 3 == 0 && !ready.empty()) {
        const std::size_t id = selector.try_select().value();
        ASSERT_TRUE(by_priority ? id == *ready.begin() : ready.contains(id));
        selector.remove(id);
        ready.erase(id);
      }
      ASSERT_EQ(selector.size(), ready.size() + idle.size());
    }
    for (const std::size_t id : ready) EXPECT_TRUE(selector.remove(id));
    EXPECT_CODE(selector.select(1ms), kDeadlineExceeded);
  }
}

TEST(Selector, OfManyIdleArmsDoesNotPollThemPastItsLimit) {
  struct Idle : internal::Selectable {
    using Result = absl::Status;

    explicit Idle(int& count) : polls(&count) {}
    Idle(const Idle&) = default;
    virtual ~Idle() = default;

    bool ready() noexcept override { return ++*polls < 0; }
    void arm(internal::Waker& /*waker*/) noexcept override {}
    int disarm(internal::Waker& /*waker*/) noexcept override { return 0; }
    const char* what() const noexcept override { return "nothing"; }
    static Result finish() { return absl::OkStatus(); }

    int* polls;
  };
  constexpr int kArms = 1000;
  int polls = 0;
  Selector selector;
  for (int i = 0; i < kArms; ++i) {
    selector.add(internal::make_arm<internal::ArmKind::kRepeats>(Idle(polls), kNever));
  }
  // A new thread has not yet learnt to sleep at once.
  std::jthread([&] { EXPECT_CODE(selector.select(5ms), kDeadlineExceeded); }).join();
  EXPECT_LE(polls, 5 * kArms);
}

// Stands for a wait that is armed and then lost, without the cost of a context switch.
TEST(Select, AMillionThatIdleChannelsLoseLeaveMemoryFlat) {
  struct Answer final : internal::Parker {
    void wake() noexcept override {}
    internal::WaitResult park(const internal::Parking& /*parking*/) noexcept override {
      ends.first.send(1).IgnoreError();
      return internal::WaitResult::kReady;
    }
    void await_wake() noexcept override { ADD_FAILURE(); }
    std::pair<Sender<int>, Receiver<int>> ends = make_queue<int>();
  } busy;
  const auto idle = make_mpmc<Note>();
  const auto promise = make_promise<void>();
  Selector selector;
  selector.add(on_recv(busy.ends.second, kIgnore));
  selector.add(on_recv(idle.second, kNever));
  selector.add(on_ready(promise.second, kNever));
  internal::install_parker(&busy);
  reclaim_retired();
  const std::int64_t before = live_bytes();
  int wins = 0;
  while (wins < 1'000'000 && selector.select().value() == 0) ++wins;
  internal::install_parker(nullptr);
  EXPECT_EQ(wins, 1'000'000);
  reclaim_retired();
  EXPECT_LT(live_bytes() - before, 8192);
}

TEST(Select, ReadyArmsWinAboutEquallyOftenUnlessByPriority) {
  auto [tx, ready] = make_queue<int>();
  auto idle = make_queue<int>();
  tx.close();
  std::array<int, 5> wins = {};
  for (int i = 0; i < 6000; ++i) {
    ++wins.at(select(on_recv(ready, kIgnore), on_recv(idle.second, kIgnore),
                     on_recv(idle.second, kIgnore), on_recv(ready, kIgnore),
                     on_recv(ready, kIgnore))
                  .value());
    ASSERT_EQ(select_by_priority(on_recv(idle.second, kIgnore), on_recv(ready, kIgnore),
                                 on_recv(ready, kIgnore))
                  .value(),
              1U);
  }
  for (const std::size_t arm : {0U, 3U, 4U}) EXPECT_NEAR(wins.at(arm), 2000, 300);
}

TEST(Selector, ReadyArmsWinAboutEquallyOften) {
  auto [tx, ready] = make_queue<int>();
  auto idle = make_queue<int>();
  Selector selector;
  for (auto* rx : {&ready, &idle.second, &idle.second, &ready, &ready}) {
    selector.add(on_recv(*rx, kIgnore));
  }
  std::array<int, 5> wins = {};
  for (int i = 0; i < 6000; ++i) {
    ASSERT_OK(tx.send(i));
    ++wins.at(selector.select().value());
  }
  for (const std::size_t arm : {0U, 3U, 4U}) EXPECT_NEAR(wins.at(arm), 2000, 300);
}

TEST_P(SelectBuffered, AnArmThatIsReadyAtOnceMayRemoveItself) {
  ASSERT_OK(tx->send(7));
  Selector selector;
  int received = 0;
  rx->add_to(selector, [&, kept = std::vector{1}](absl::StatusOr<Note> note) {
    EXPECT_TRUE(selector.remove(0));
    received = note->id * kept.front();
  });
  EXPECT_EQ(selector.select().value(), 0U);
  EXPECT_EQ(received, 7);
  EXPECT_TRUE(selector.empty());
}

TEST(Select, IsFairOnItsFirstUseInAThread) {
  std::size_t second = 0;
  for (int i = 0; i < 200; ++i) {
    on_threads(
        1, [&](int) { second += select(on_timer(0s, kIgnore), on_timer(0s, kIgnore)).value(); });
  }
  EXPECT_TRUE(second > 40 && second < 160) << second;
}

TEST(Select, NeverMeetsItselfButMeetsAnother) {
  const auto channel = make_rendezvous<Note>();
  std::atomic<int> sent = 0;
  std::atomic<int> received = 0;
  const auto both = [&](int id, const Wait& wait) {
    return select(wait, on_send(channel.first, Note(id), [&](const absl::Status&) { ++sent; }),
                  on_recv(channel.second, [&](absl::StatusOr<Note> note) {
                    EXPECT_NE(note->id, id);
                    ++received;
                  }));
  };
  EXPECT_CODE(both(0, 2ms), kDeadlineExceeded);
  on_threads(2, [&](int id) {
    for (int i = 0; i < 2000; ++i) ASSERT_OK(both(id, {}));
  });
  EXPECT_EQ(sent, 2000);
  EXPECT_EQ(received, 2000);
}

TEST(Select, TimersFireInOrderAndDifferFromTheLimit) {
  const auto start = std::chrono::steady_clock::now();
  EXPECT_EQ(select(on_timer(1h, kNever), on_timer(start + 5ms, kIgnore)).value(), 1U);
  EXPECT_GE(std::chrono::steady_clock::now(), start + 5ms);
  EXPECT_CODE(select(1ms, on_timer(absl::Hours(1), kNever)), kDeadlineExceeded);
  EXPECT_CODE(try_select(on_timer(1h, kNever)), kUnavailable);
}

TEST(Select, APromiseLendsItsValueOrSaysThatItWasCancelled) {
  auto pair = make_promise<std::unique_ptr<int>>();
  const BlockedThread waiter([promise = pair.second] {
    EXPECT_OK(select(on_ready(promise, [](const auto& value) { EXPECT_EQ(**value, 4); })));
  });
  EXPECT_OK(pair.first.resolve(std::make_unique<int>(4)));
  const Promise<void> broken = make_promise<void>().second;
  EXPECT_OK(try_select_by_priority(
      on_ready(broken, [](const absl::Status& status) { EXPECT_CODE(status, kCancelled); })));
}

TEST(Select, ArmsThatAreSwitchedOffKeepTheirPosition) {
  auto [tx, rx] = make_queue<std::string>();
  std::string kept = "a message that is too long to be stored inline";
  EXPECT_EQ(select(on_send(tx, std::move(kept), kNever).when(false), on_send(tx, "sent", kIgnore))
                .value(),
            1U);
  EXPECT_FALSE(kept.empty());  // NOLINT(bugprone-use-after-move)
  EXPECT_CODE(select(on_recv(rx, kNever).when(false)), kFailedPrecondition);
  EXPECT_CODE(Selector().select(), kFailedPrecondition);
  EXPECT_EQ(rx.recv().value(), "sent");
}

TEST(Selector, HandlersMayChangeTheSetAndThrow) {
  Selector selector({.by_priority = true});
  auto ends = make_queue<int>();
  selector.add(on_timer(0s, [&] {
    selector.add(on_recv(ends.second, [&, id = std::make_unique<std::size_t>(1)](const auto&) {
      EXPECT_TRUE(selector.remove(*id));
      throw std::size_t{*id};
    }));
  }));
  EXPECT_EQ(selector.select().value(), 0U);
  ends.second.cancel();
  EXPECT_THROW(selector.select().IgnoreError(), std::size_t);
  EXPECT_FALSE(selector.remove(1));
  EXPECT_TRUE(selector.empty());
}

}  // namespace
}  // namespace parley::test

// Everyone who waits is served, and a wait that is cancelled takes nothing.

#include <algorithm>
#include <mutex>
#include <vector>

#include "parley/channels/async.h"
#include "parley/channels/pollable.h"
#include "parley/channels/shared_channel.h"
#include "parley/fibers/suspend.h"
#include "parley/sync/condition_variable.h"
#include "parley/sync/mutex.h"
#include "parley/sync/semaphore.h"
#include "parley/sync/spin_lock.h"
#include "tests/channels/crowd.h"
#include "tests/channels/task.h"
#include "tests/fibers/in_fibers.h"
#include "tests/support/threads.h"

namespace parley::fibers {
namespace {

using namespace std::chrono_literals;

constexpr auto kIgnore = [](const auto&...) {};

// Runs `turn` in a loop in each of `count` daemons, until `drive` returns.
void expect_equal_shares(std::size_t count, const Job& turn, const std::function<void()>& drive) {
  std::vector<int> shares(count);
  in_fibers([&](Scope& scope) {
    for (int& share : shares) {
      EXPECT_OK(scope.fork_daemon([&] {
        while (turn().ok() && !cancelled()) ++share;
      }));
    }
    drive();
  });
  const auto [least, most] = std::ranges::minmax(shares);
  EXPECT_GT(least, most * 2 / 3) << count << " fibers";
}

TEST(Fairness, FibersThatContendForAChannelGetAboutEqualShares) {
  constexpr int kMessages = 8000;
  for (const std::size_t capacity : {0U, 1U, 3U, 16U}) {
    for (const std::size_t count : {2U, 4U, 7U, 20U}) {
      for (const bool selects : {false, true}) {
        SCOPED_TRACE(testing::Message() << "capacity " << capacity << ", select " << selects);
        const auto ends = make_bounded_mpmc<int>(capacity).value();
        const Job send = [&] {
          return selects ? select(on_send(ends.first, 1, kIgnore)).status() : ends.first.send(1);
        };
        const Job receive = [&] {
          return selects ? select(on_recv(ends.second, kIgnore)).status()
                         : ends.second.recv().status();
        };
        const auto repeat = [](const Job& job) {
          for (int i = 0; i < kMessages; ++i) ASSERT_OK(job());
        };
        expect_equal_shares(count, send, [&] { repeat(receive); });
        expect_equal_shares(count, receive, [&] { repeat(send); });
      }
    }
  }
}

TEST(Fairness, LargeSelectorsTakeTurnsWithoutVisitingTheirOtherArms) {
  const auto ends = make_bounded_mpmc<int>(3).value();
  const Job receive = [&] {
    int visits = 0;
    Selector selector({.by_priority = true});
    selector.add(on_recv(ends.second, kIgnore));
    test::add_counted_arms(selector, visits);
    absl::Status status = selector.select().status();
    EXPECT_EQ(visits, 0);
    return status;
  };
  expect_equal_shares(4, receive, [&] {
    for (int i = 0; i < 800; ++i) ASSERT_OK(ends.first.send(i));
  });
}

TEST(Fairness, FibersTakeEqualTurnsAtALargeBufferAndAgainstSeveralOthers) {
  for (const std::size_t capacity : {0U, 1U, 64U, 300U}) {
    for (const std::size_t count : {3U, 8U}) {
      SCOPED_TRACE(capacity);
      const auto ends = make_bounded_mpmc<int>(capacity).value();
      const Job send = [&] { return ends.first.send(1); };
      const Job receive = [&] { return ends.second.recv().status(); };
      const auto repeat_in_three = [](const Job& job) {
        const Job repeat = [&] {
          for (int i = 0; i < 4000; ++i) EXPECT_OK(job());
          return absl::OkStatus();
        };
        EXPECT_OK(scope([&](Scope& three) {
          for (int i = 0; i < 3; ++i) EXPECT_OK(three.fork(repeat));
        }));
      };
      expect_equal_shares(count, send, [&] { repeat_in_three(receive); });
      expect_equal_shares(count, receive, [&] { repeat_in_three(send); });
    }
  }
}

TEST(Fairness, HundredsOfFibersOnBothSidesGetAboutEqualShares) {
  constexpr std::size_t kFibers = 200;
  for (const std::size_t capacity : {0U, 1U}) {
    const auto ends = make_bounded_mpmc<int>(capacity).value();
    expect_equal_shares(
        kFibers, [&] { return ends.first.send(1); },
        [&] {
          EXPECT_OK(scope([&](Scope& receivers) {
            for (std::size_t i = 0; i < kFibers; ++i) {
              start(receivers, [&] {
                for (int n = 0; n < 60; ++n) EXPECT_OK(ends.second.recv());
              });
            }
          }));
        });
  }
}

// A conversion consumes its argument, so it could not be undone if the queue then failed to grow.
TEST(Fairness, AWaitingSenderMakesItsOwnConversion) {
  struct Source {
    explicit(false) operator int() const noexcept { return *running; }
    const int* running;
  };
  int running = 0;
  const auto ends = make_bounded_mpmc<int>(1).value();
  EXPECT_OK(ends.first.send(0));
  in_fibers([&](Scope& scope) {
    for (int i = 0; i < 3; ++i) {
      start(scope, [&] { EXPECT_OK(select(on_send(ends.first, Source{&running}, kIgnore))); });
    }
    for (int i = 0; i < 4; ++i) {
      EXPECT_OK(sleep(1ms));
      running = 1;
      EXPECT_EQ(ends.second.try_recv().value(), 0);
      running = 0;
    }
  });
}

TEST(Fairness, AReceiverMakesOnlyThoseCopiesForAWaitingSenderThatCannotThrow) {
  struct Copied {
    explicit Copied(const int* of) : running(of) {}
    Copied(const Copied& from) : running(from.running), copied_by(*running) {}
    Copied(Copied&&) noexcept = default;
    const int* running;
    int copied_by = 0;
  };
  int running = 0;
  const auto ends = make_bounded_mpmc<Copied>(1).value();
  const Copied message(&running);
  EXPECT_OK(ends.first.send(message));
  in_fibers([&](Scope& scope) {
    for (int i = 0; i < 3; ++i) start(scope, [&] { EXPECT_OK(ends.first.send(message)); });
    for (int i = 0; i < 4; ++i) {
      EXPECT_OK(sleep(1ms));
      running = 1;
      EXPECT_EQ(ends.second.try_recv().value().copied_by, 0);
      running = 0;
    }
  });
}

TEST(Fairness, FibersThatContendForAMutexGetAboutEqualShares) {
  for (const std::size_t count : {2U, 3U, 8U, 33U}) {
    for (const Job& pause : {Job(yield), Job([] { return sleep(1ms); })}) {
      for (const int pauses_outside : {0, 1, 2}) {
        SCOPED_TRACE(pauses_outside);
        Mutex mutex;
        int turns = 0;
        const Job turn = [&] {
          for (int i = 0; i < pauses_outside; ++i) pause().IgnoreError();
          const std::lock_guard hold(mutex);
          ++turns;
          return pause();
        };
        expect_equal_shares(count, turn, [&] {
          while (turns < 3000) ASSERT_OK(pause());
        });
      }
    }
  }
}

// The thief never waits, and comes before the waiter each time.
TEST(Fairness, AWaiterIsServedThoughAnotherKeepsTakingWhatItWasWokenFor) {
  const auto ends = make_bounded_mpmc<int>(1).value();
  const auto rounds_until_served = [](const Job& wait,
                                      const std::function<void()>& offer_and_steal) {
    int rounds = 0;
    bool served = false;
    in_fibers([&](Scope& scope) {
      start(scope, [&] { served = wait().ok(); });
      for (; !served && rounds < 100 && sleep(1ms).ok() && !served; ++rounds) offer_and_steal();
      scope.cancel();
    });
    return rounds;
  };
  const auto send = [&] { ends.first.try_send(1).IgnoreError(); };
  const auto receive = [&] { ends.second.try_recv().IgnoreError(); };
  EXPECT_EQ(
      rounds_until_served([&] { return ends.second.recv().status(); }, [&] { send(), receive(); }),
      2);
  send();
  EXPECT_EQ(rounds_until_served([&] { return ends.first.send(1); }, [&] { receive(), send(); }), 2);
}

TEST(Fairness, ACoroutineIsServedAfterThreeLosses) {
  const auto ends = make_mpmc<int>();
  const test::Loop loop;
  const auto listen = [&]() -> test::Task {
    const absl::StatusOr<int> message = co_await async_recv(loop.executor(), ends.second);
    EXPECT_EQ(message.value(), 3);
  };
  const test::Task task = listen();
  for (int i = 0; i <= 3; ++i) {
    EXPECT_OK(ends.first.send(i));
    EXPECT_EQ(ends.second.try_recv().ok(), i < 3);
    loop.run_pending();
  }
  EXPECT_TRUE(task.done());
}

TEST(Fairness, AnIdlePollableHoldsUpNoOtherReceiver) {
  for (const std::size_t capacity : {0U, 4U}) {
    const auto ends = make_bounded_mpmc<int>(capacity).value();
    auto idle = make_pollable(SharedReceiver<int>(ends.second)).value();
    EXPECT_CODE(idle.try_recv(), kUnavailable);
    in_fibers([&](Scope& scope) {
      start(scope, [&] { EXPECT_EQ(ends.second.recv().value(), 1); });
      EXPECT_OK(sleep(1s));
      EXPECT_OK(ends.first.send(1));
    });
  }
}

template <typename Lock>
void unlock_for_another(Lock& lock) {
  lock.assert_held();
  lock.unlock();
}

// Each of these makes one wait, an event that would end it, and a check that the event's gift is
// still to be had.
struct Gift {
  const char* name;
  std::function<absl::Status(const Wait&)> wait;
  std::function<void()> give;
  std::function<bool()> take;
};

void for_each_gift(const std::function<void(const Gift&)>& test) {
  auto queue = make_queue<int>();
  test({"queue", [&](const Wait& wait) { return queue.second.recv(wait).status(); },
        [&] { EXPECT_OK(queue.first.send(1)); }, [&] { return queue.second.try_recv().ok(); }});
  const auto shared = make_bounded_mpmc<int>(1).value();
  const auto send = [&] { EXPECT_OK(shared.first.try_send(1)); };
  const auto receive = [&] { return shared.second.try_recv().ok(); };
  test({"message", [&](const Wait& wait) { return shared.second.recv(wait).status(); }, send,
        receive});
  test({"select",
        [&](const Wait& wait) { return select(wait, on_recv(shared.second, kIgnore)).status(); },
        send, receive});
  send();
  test({"room", [&](const Wait& wait) { return shared.first.send(1, wait); }, receive,
        [&] { return shared.first.try_send(1).ok(); }});
  const auto meeting = make_rendezvous<int>();
  bool met = false;
  test({"rendezvous", [&](const Wait& wait) { return meeting.first.send(1, wait); },
        [&] { met = meeting.second.try_recv().ok(); }, [&] { return !met; }});
  Semaphore permits(0);
  test({"permit", [&](const Wait& wait) { return permits.acquire(wait); },
        [&] { permits.release(); }, [&] { return permits.try_acquire(); }});
  Mutex mutex;
  EXPECT_OK(mutex.lock(0s));
  test({"mutex", [&](const Wait& wait) { return mutex.lock(wait); },
        [&] { unlock_for_another(mutex); }, [&] { return mutex.try_lock(); }});
  unlock_for_another(mutex);
  ConditionVariable changed;
  test({"notification",
        [&](const Wait& wait) {
          std::unique_lock lock(mutex);
          return changed.wait(lock, wait);
        },
        [&] { changed.notify_one(); }, nullptr});
  Waker<void> waker;
  test({"waker",
        [&](const Wait& wait) {
          return suspend([&](Waker<void> made) { waker = std::move(made); }, wait);
        },
        [&] { met = waker.wake().ok(); }, [&] { return !met; }});
}

void expect_order_decides(const Gift& gift, const absl::Status& status, bool cancels_first) {
  SCOPED_TRACE(gift.name);
  EXPECT_EQ(status.code(), cancels_first ? absl::StatusCode::kAborted : absl::StatusCode::kOk);
  if (gift.take) {
    EXPECT_EQ(gift.take(), cancels_first);
  }
}

TEST(CancelledWait, OfAFiberGetsWhatCameBeforeAndNothingLater) {
  for (int variant = 0; variant < 8; ++variant) {
    SCOPED_TRACE(variant);
    const bool cancels_first = (variant & 1) != 0;
    const bool by_token = (variant & 2) != 0;
    const bool has_parked = (variant & 4) != 0;
    for_each_gift([&](const Gift& gift) {
      absl::Status status;
      std::stop_source stop;
      in_fibers([&](Scope& scope) {
        start(scope, [&] { status = gift.wait(by_token ? stop.get_token() : std::stop_token()); });
        if (has_parked) {
          EXPECT_OK(sleep(1s));
        }
        if (!cancels_first) gift.give();
        by_token ? void(stop.request_stop()) : scope.cancel();
        if (cancels_first) gift.give();
      });
      expect_order_decides(gift, status, cancels_first);
    });
  }
}

TEST(CancelledWait, ThatWasWokenInVainGetsNothingLater) {
  for (const bool by_token : {false, true}) {
    const auto ends = make_mpmc<int>();
    const auto meeting = make_rendezvous<int>();
    std::stop_source stop;
    in_fibers([&](Scope& scope) {
      start(scope, [&] {
        EXPECT_CODE(select(stop.get_token(), on_recv(ends.second, kIgnore),
                           on_recv(meeting.second, kIgnore)),
                    kAborted);
      });
      EXPECT_TRUE(ends.first.send(1).ok() && ends.second.try_recv().ok());
      by_token ? void(stop.request_stop()) : scope.cancel();
      EXPECT_OK(ends.first.send(2));
    });
    EXPECT_EQ(ends.second.try_recv().value(), 2);
  }
}

TEST(CancelledWait, ForASpinningLockLeavesItFree) {
  SpinLock lock;
  EXPECT_OK(lock.lock(0s));
  in_fibers([&](Scope& scope) {
    start(scope, [&] { EXPECT_CODE(lock.lock(1h), kAborted); });
    scope.cancel();
    unlock_for_another(lock);
  });
  EXPECT_OK(lock.lock(0s));
}

TEST(CancelledWait, OfAThreadGetsWhatCameBeforeAndNothingLater) {
  for (const bool cancels_first : {false, true}) {
    for_each_gift([&](const Gift& gift) {
      absl::Status status;
      std::stop_source stop;
      {
        const test::BlockedThread thread([&] { status = gift.wait(stop.get_token()); });
        if (!cancels_first) gift.give();
        stop.request_stop();
        if (cancels_first) gift.give();
      }
      expect_order_decides(gift, status, cancels_first);
    });
  }
}

TEST(CancelledWait, OfACoroutineLeavesALaterMessage) {
  const auto ends = make_mpmc<int>();
  const test::Loop loop;
  std::stop_source stop;
  const auto listen = [&]() -> test::Task {
    const absl::StatusOr<int> message =
        co_await async_recv(loop.executor(), ends.second, stop.get_token());
    EXPECT_CODE(message, kAborted);
  };
  const test::Task task = listen();
  stop.request_stop();
  EXPECT_OK(ends.first.send(1));
  loop.run_until_done(task);
  EXPECT_OK(ends.second.try_recv());
}

TEST(CancelledWait, OfADaemonIsFollowedByNoFork) {
  in_fibers([](Scope& scope) {
    EXPECT_OK(scope.fork_daemon([&] {
      EXPECT_CODE(sleep_for_ever(), kAborted);
      EXPECT_CODE(scope.fork([] { ADD_FAILURE(); }), kAborted);
    }));
  });
}

TEST(Race, ReportsTheFailureThatEndsItUnlessAValueWouldBeLost) {
  in_fibers([](Scope&) {
    const Job fails = [] { return sleep(1s).ok() ? absl::DataLossError("") : absl::OkStatus(); };
    EXPECT_CODE(first(fails, [] { sleep_for_ever().IgnoreError(); }), kDataLoss);
    auto ends = make_queue<int>();
    const auto sends_and_fails = [&]() -> absl::StatusOr<int> {
      EXPECT_TRUE(sleep(1s).ok() && ends.first.send(7).ok());
      return absl::DataLossError("");
    };
    EXPECT_EQ(first(sends_and_fails, [&] { return ends.second.recv(); }).value(), std::vector{7});
    const auto receives_in_scopes = [&] {
      EXPECT_CODE(scope(sleep_for_ever, 1ms), kDeadlineExceeded);
      return scope([&] { return ends.second.recv(); }, 1h);
    };
    EXPECT_EQ(first(sends_and_fails, receives_in_scopes).value(), std::vector{7});
    EXPECT_CODE(first(sends_and_fails, [] { return sleep_for_ever().ok() ? 1 : 0; }), kDataLoss);
  });
}

TEST(Coroutine, KeepsRealTimeThoughItStartsOnAVirtualClock) {
  auto ends = make_queue<int>();
  const test::Loop loop;
  const auto listen = [&]() -> test::Task {
    const absl::StatusOr<int> message = co_await async_recv(loop.executor(), ends.second, 1ms);
    EXPECT_CODE(message, kDeadlineExceeded);
  };
  const auto tick = [&]() -> test::Task {
    auto selecting = async_select(loop.executor(), on_timer(1ms, kIgnore));
    const absl::StatusOr<std::size_t> arm = co_await selecting;
    EXPECT_OK(arm);
  };
  std::vector<test::Task> tasks;
  in_fibers([&](Scope&) {
    EXPECT_OK(sleep(1000h));
    tasks.push_back(listen());
    tasks.push_back(tick());
  });
  for (const test::Task& task : tasks) loop.run_until_done(task);
}

}  // namespace
}  // namespace parley::fibers

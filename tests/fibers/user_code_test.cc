// Callbacks, destructors and coroutines may block, call Parley and end handles; and what fibers
// leave behind them does not pile up.

#include <unistd.h>

#include <algorithm>
#include <memory>
#include <mutex>
#include <thread>
#include <tuple>
#include <vector>

#include <iterator>
#include "parley/channels/async.h"
#include "parley/channels/select.h"
#include "parley/channels/shared_channel.h"
#include "parley/fibers/internal/stacks.h"
#include "parley/maps/sorted_list.h"
#include "parley/sync/mutex.h"
#include "tests/channels/task.h"
#include "tests/fibers/in_fibers.h"
#include "tests/support/tracked.h"

namespace parley::fibers {
namespace {

using namespace std::chrono_literals;

// Each callback resolves the next promise, and then calls `block` with the last one.
int run_chain(std::size_t links, const std::function<void(const Promise<void>&)>& block) {
  std::vector<Resolver<void>> resolvers(links + 1);
  std::vector<Promise<void>> promises(links + 1);
  for (std::size_t i = 0; i <= links; ++i)
    std::tie(resolvers[i], promises[i]) = make_promise<void>();
  int ran = 0;
  for (std::size_t i = 0; i < links; ++i) {
    promises[i].when_ready([&, i](const absl::Status&) {
      EXPECT_OK(resolvers[i + 1].resolve());
      block(promises.back());
      ++ran;
    });
  }
  EXPECT_OK(resolvers[0].resolve());
  return ran;
}

TEST(Callbacks, MayEachWaitForTheRestOfALongChain) {
  const auto wait = [](const Promise<void>& last) { EXPECT_OK(last.wait()); };
  in_fibers([&](Scope&) { EXPECT_EQ(run_chain(3000, wait), 3000); });
#ifndef __SANITIZE_THREAD__  // It cannot record more than 65,535 frames.
  EXPECT_EQ(run_chain(30'000, wait), 30'000);
#endif
}

TEST(Callbacks, ThatWerePutOffRunWhenAScopeIsJoinedOrAFiberYields) {
  in_fibers([](Scope&) {
    run_chain(
        20, [](const Promise<void>& last) { EXPECT_OK(both([&] { return last.wait(); }, [] {})); });
    run_chain(20, [](const Promise<void>& last) {
      for (int i = 0; i < 100 && !last.ready(); ++i) EXPECT_OK(yield());
      EXPECT_TRUE(last.ready());
    });
  });
}

TEST(StopCallbacks, OfAScopeThatTimesOutMayBlockAndNeedNoSpareFiber) {
  Mutex mutex;
  int stopped = 0;
  const auto body = [&](Scope& outer) {
    start(outer, [&] {
      const std::lock_guard hold(mutex);
      EXPECT_OK(sleep(2s));
    });
    const auto wait_for_stop = [&](Scope& inner) {
      const std::stop_callback on_stop(inner.stop_token(), [&] {
        const std::lock_guard hold(mutex);
        ++stopped;
      });
      EXPECT_OK(protect([] { return sleep(5s); }));
    };
    EXPECT_OK(scope(wait_for_stop, 1s));
  };
  EXPECT_OK(run(body, {.max_fibers = 2, .virtual_clock = true, .isolated = true}));
  EXPECT_EQ(stopped, 1);
}

TEST(StopCallbacks, ThatBlockEndBeforeTheirScopeDoes) {
  in_fibers([](Scope&) {
    bool returned = false;
    std::optional<std::stop_callback<std::function<void()>>> on_stop;
    const auto body = [&](Scope& inner) {
      on_stop.emplace(inner.stop_token(), [&] { returned = sleep(1h).ok(); });
      inner.on_release([&] { EXPECT_TRUE(returned); });
      return sleep_for_ever();
    };
    EXPECT_CODE(scope(body, 1s), kDeadlineExceeded);
  });
}

TEST(StopCallbacks, HaveRunWhenAFiberLearnsThatItsScopeHasTimedOut) {
  const auto poll = [](Scope& inner) {
    const std::stop_token token = inner.stop_token();
    while (!cancelled()) continue;
    EXPECT_TRUE(token.stop_requested());
  };
  EXPECT_OK(run([&] { return scope(poll, 1ms); }));
}

TEST(Coroutines, ThatACallWakesMayDestroyItsHandle) {
  for (const std::size_t capacity : {0U, 1U}) {
    for (int call = 0; call < 3; ++call) {
      auto ends = make_bounded_mpmc<int>(capacity).value();
      ends.first.try_send(1).IgnoreError();
      auto receiver = std::make_unique<SharedReceiver<int>>(std::move(ends.second));
      const auto send = [&]() -> test::Task {
        const absl::Status sent = co_await async_send(InlineExecutor(), ends.first, 1);
        EXPECT_OK(sent);
        receiver.reset();
      };
      const test::Task task = send();
      int got[2] = {};
      const auto keep = [&](absl::StatusOr<int> message) { got[0] = message.value(); };
      if (call == 0) keep(receiver->recv());
      if (call == 1) {
        EXPECT_OK(select(on_recv(*receiver, keep)));
      }
      if (call == 2) {
        EXPECT_OK(receiver->recv_batch(+got, 2));
      }
      EXPECT_TRUE(got[0] == 1 && task.done());
    }
  }
}

template <typename Ends>
void send_batch_to_one_that_destroys_the_sender(Ends ends) {
  auto sender = std::make_unique<decltype(ends.first)>(std::move(ends.first));
  const auto listen = [&]() -> test::Task {
    for (int expected = 1; expected <= 5; ++expected) {
      const absl::StatusOr<int> message = co_await async_recv(InlineExecutor(), ends.second);
      EXPECT_EQ(message.value(), expected);
      if (expected == 4) sender.reset();
    }
  };
  const test::Task task = listen();
  EXPECT_OK(sender->send_batch(std::vector{1, 2, 3, 4, 5}, 0s));
  EXPECT_TRUE(task.done());
}

TEST(Coroutines, ThatABatchWakesMakeRoomForItAndMayDestroyItsSender) {
  send_batch_to_one_that_destroys_the_sender(make_bounded_queue<int>(3).value());
  send_batch_to_one_that_destroys_the_sender(make_bounded_mpmc<int>(3).value());
}

TEST(Coroutines, ThatATimeLimitResumesMayWaitForAnother) {
  const auto idle = make_mpmc<int>();
  const test::Loop inner_loop;
  const auto time_out = [&](test::AnyExecutor executor, Job then) -> test::Task {
    const absl::StatusOr<int> none = co_await async_recv(executor, idle.second, 20ms);
    EXPECT_CODE(none, kDeadlineExceeded);
    EXPECT_OK(then());
  };
  auto ended = make_promise<void>();
  const test::AnyExecutor in_line =
      [resolver = std::make_shared<Resolver<void>>(std::move(ended.first))](const test::Job& job) {
        job();
        resolver->resolve().IgnoreError();
      };
  const test::Task outer = time_out(in_line, [&] {
    inner_loop.run_until_done(time_out(inner_loop.executor(), absl::OkStatus));
    return absl::OkStatus();
  });
  EXPECT_OK(ended.second.wait());
  EXPECT_TRUE(outer.done());
}

TEST(Coroutines, MayBeDestroyedWhileAPostToTheirExecutorIsBlocked) {
  auto ends = make_queue<int>();
  const auto jobs = make_rendezvous<test::Job>();
  std::atomic<bool> posting = false;
  const test::AnyExecutor executor = [&](test::Job job) {
    posting = true;
    EXPECT_OK(jobs.first.send(std::move(job)));
  };
  const auto listen = [&]() -> test::Task {
    const absl::StatusOr<int> message = co_await async_recv(executor, ends.second);
    ADD_FAILURE() << message.status();
  };
  test::Task task = listen();
  const std::jthread sender([&] { EXPECT_OK(ends.first.send(1)); });
  while (!posting) std::this_thread::yield();
  task.destroy();
  jobs.second.recv().value()();
  EXPECT_EQ(ends.second.try_recv().value(), 1);
}

TEST(HandlesDeathTest, EndingOneWhileAnyWaitIsInItSaysSo) {
  const auto expect_message = [](const Job& wait, const std::function<void()>& end) {
    const auto body = [&](Scope& scope) {
      EXPECT_OK(scope.fork(wait));
      end();
    };
    EXPECT_DEATH(run(body).IgnoreError(), "while a call waited in it");
  };
  auto queue = make_queue<int>();
  expect_message([&] { return queue.first.wait_receiver_gone(); }, [&] { queue.first.close(); });
  expect_message([&] { return queue.second.wait_sender_gone(); }, [&] { queue.second.cancel(); });
  auto shared = make_bounded_mpmc<int>(0).value();
  expect_message([&] { return shared.first.wait_receiver_gone(); }, [&] { shared.first.close(); });
  expect_message([&] { return shared.first.send(1); }, [&] { shared.first = {}; });
  expect_message([&] { return shared.second.recv().status(); }, [&] { shared.second.cancel(); });
  const auto ignore = [](const auto& /*result*/) {};
  expect_message([&] { return select(on_recv(queue.second, ignore)).status(); },
                 [&] { const auto moved = std::move(queue.second); });
  auto full = make_bounded_queue<int>(1).value();
  ASSERT_OK(full.first.send(1));
  expect_message([&] { return select(on_send(full.first, 2, ignore)).status(); },
                 [&] { const auto moved = std::move(full.first); });
}

// As when a vector of connections grows.
TEST(Handles, ThoseOfAQueueMayMoveWhileTheirOwnCallsWait) {
  auto [tx, rx] = make_bounded_queue<int>(1).value();
  auto sender = std::make_unique<Sender<int>>(std::move(tx));
  auto receiver = std::make_unique<Receiver<int>>(std::move(rx));
  std::vector<int> got;
  EXPECT_OK(run([&](Scope& scope) {
    EXPECT_OK(
        scope.fork([&] { return receiver->recv_batch(std::back_inserter(got), 9).status(); }));
    receiver = std::make_unique<Receiver<int>>(std::move(*receiver));
    EXPECT_OK(sender->send(1));
    EXPECT_OK(sender->send(2));
    EXPECT_OK(scope.fork([&] { EXPECT_CODE(sender->send(3), kCancelled); }));
    sender = std::make_unique<Sender<int>>(std::move(*sender));
    receiver->cancel();
  }));
  EXPECT_EQ(got, std::vector{1});
}

TEST(SortedList, AVisitorThatSleepsShutsNobodyOut) {
  SortedList<int, int> list;
  list.insert(1, 1);
  int visits = 0;
  in_fibers([&](Scope& scope) {
    EXPECT_OK(scope.fork_daemon([&] {
      for (; visits < 100 && !cancelled(); ++visits)
        list.visit(1, [](int) { sleep(1ms).IgnoreError(); });
    }));
    list.insert(0, 0);
    EXPECT_LT(visits, 3);
  });
}

TEST(FiberLocal, KeepsTheLatestValuesThatItHidesAndNoMore) {
  const FiberLocal<test::Tracked> attempt;
  const FiberLocal<int> other;
  std::atomic<int> alive = 0;
  std::function<void(Scope&, int)> step = [&](Scope& scope, int left) {
    EXPECT_TRUE(yield().ok() && alive > std::min(32, 1000 - left) && alive <= 66 &&
                attempt.get()->id() == left + 1);
    if (left == 0) return;
    attempt.with({left, alive}, [&] {
      other.with(left, [&] { start(scope, [&, left] { step(scope, left - 1); }); });
    });
  };
  attempt.with({1001, alive}, [&] { in_fibers([&](Scope& scope) { step(scope, 1000); }); });
  EXPECT_EQ(alive, 0);
}

TEST(Stacks, ThatStayUnusedAreUnmappedHoweverBusyTheRestAre) {
  internal::fibers::Stacks stacks(internal::fibers::Stacks::kSmallest);
  std::vector<std::byte*> burst(200);
  for (std::byte*& stack : burst) stack = stacks.take();
  for (std::byte* stack : burst) stacks.give_back(stack);
  while (stacks.spare() > 64) {
    stacks.give_back(stacks.take());
    stacks.trim_unused();
    std::this_thread::sleep_for(1ms);
  }
  EXPECT_EQ(stacks.spare(), 64);
}

}  // namespace
}  // namespace parley::fibers

// What a coroutine Task waits for, and what ends those waits.

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <stop_token>

#include "parley/channels/broadcast.h"
#include "parley/channels/shared_channel.h"
#include "parley/channels/ticker.h"
#include "parley/fibers/fibers.h"
#include "parley/pool/task.h"
#include "parley/protocols/select.h"
#include "tests/channels/crowd.h"
#include "tests/channels/task.h"
#include "tests/pool/fixture.h"
#include "tests/support/heap.h"
#include "tests/support/thread_count.h"

// g++ 12 takes a joined file for a header, and then warns of each frame that holds a lambda.
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wsubobject-linkage"
#endif

namespace parley::test {
namespace {

using namespace std::chrono_literals;
template <typename T = void>
using Co = parley::Task<T>;

template <typename A>
Co<absl::Status> status_after(A awaitable) {
  const auto outcome = co_await std::move(awaitable);
  co_return status_of(outcome);
}

TEST_P(PoolTest, OneStopRequestEndsEveryKindOfWaitBelowATask) {
  Pool pool = make(2);
  auto [tx, rx] = make_rendezvous<int>();
  auto [other_tx, other_rx] = make_mpmc<int>();
  auto [client, server] = make_session(proto::send<int>());
  auto [resolver, promise] = make_promise<void>();
  Mutex mutex;
  const std::lock_guard held(mutex);
  Semaphore none(0);
  const std::stop_source unused;
  const Future<void> unfinished = pool.async(Check([promise = promise] { return promise.wait(); }));

  std::vector<Co<absl::Status>> waits;
  waits.push_back(status_after(async_recv(other_rx)));
  waits.push_back(status_after(async_recv(other_rx, {1h, unused.get_token()})));
  waits.push_back(status_after(async_recv(pool.executor(), other_rx)));
  const int message = 1;
  waits.push_back(status_after(async_send(tx, message)));
  waits.push_back(status_after(async_recv<int>(server)));
  waits.push_back(status_after(async_get(promise)));
  waits.push_back(status_after(unfinished));
  waits.push_back(status_after(async_select(on_timer(1h, [] {}))));
  waits.push_back(status_after(async_lock(mutex)));
  waits.push_back(status_after(async_acquire(none)));
  waits.push_back(status_after(async_sleep(1h)));
  const std::size_t count = waits.size();

  std::stop_source stop;
  Semaphore begun(0);
  const auto all = [&]() -> Co<std::vector<absl::Status>> {
    begun.release();
    co_return co_await when_all(std::move(waits));
  };
  const auto future = pool.async(all, stop.get_token());
  EXPECT_OK(begun.acquire());
  EXPECT_CODE(future.wait(5ms), kDeadlineExceeded);
  stop.request_stop();
  EXPECT_EQ(future.get().value(), std::vector(count, absl::AbortedError("")));
  EXPECT_OK(resolver.resolve());
  EXPECT_OK(other_tx.send(2));
  EXPECT_EQ(other_rx.try_recv().value(), 2);
}

TEST(TaskWaits, KeepTheirOwnLimitsToo) {
  auto [tx, rx] = make_queue<int>();
  std::stop_source own;
  const std::stop_source outer;
  EXPECT_CODE(sync_wait(async_recv(rx, 1ms), outer.get_token()), kDeadlineExceeded);
  const auto request = [&]() -> Co<> {
    own.request_stop();
    co_return;
  };
  const auto both = sync_wait(when_all(async_recv(rx, own.get_token()), request()), 1h);
  EXPECT_CODE(std::get<0>(both.value()), kAborted);
}

TEST(TaskWaits, TheLimitOfSyncWaitReachesATaskThatNeverSuspends) {
  const auto busy = []() -> Co<absl::Status> {
    const std::stop_token stop = co_await current_stop_token();
    while (!stop.stop_requested()) std::this_thread::yield();
    co_return absl::AbortedError("");
  };
  EXPECT_CODE(sync_wait(busy(), 1ms), kDeadlineExceeded);
  EXPECT_CODE(sync_wait(async_sleep(1h), 0s), kDeadlineExceeded);
  const std::stop_source stopped;
  stopped.request_stop();
  EXPECT_CODE(sync_wait(async_sleep(1h), {1h, stopped.get_token()}), kAborted);
  EXPECT_OK(sync_wait(async_sleep(0s), stopped.get_token()));
}

TEST(TaskWaits, InAFiberSuspendOnlyThatAndFollowItsCancellation) {
  auto ends = make_queue<int>();
  const auto body = [&](fibers::Scope& scope) {
    EXPECT_OK(scope.fork([&] { EXPECT_EQ(sync_wait(async_recv(ends.second)).value(), 1); }));
    EXPECT_OK(ends.first.send(1));
    EXPECT_OK(fibers::yield());
    auto idle = make_queue<int>();
    EXPECT_CODE(sync_wait(async_recv(idle.second), 1ms), kDeadlineExceeded);
    EXPECT_CODE(fibers::scope([&] { return sync_wait(async_recv(idle.second)); }, 1ms),
                kDeadlineExceeded);
  };
  EXPECT_OK(fibers::run(body));
}

TEST_P(PoolTest, TasksHoldAConversation) {
  Pool pool = make(2);
  auto [client, server] = make_session(
      proto::choose({{"add", proto::send<int>().then(proto::recv<void>())}, {"no", proto::end()}}));
  const auto ask = [](Session end) -> Co<absl::Status> {
    absl::Status status = co_await async_choose(end, "add");
    status.Update(co_await async_send(end, 41, 1h));
    status.Update(co_await async_recv<void>(end));
    co_return status;
  };
  const auto answer = [](Session end) -> Co<int> {
    const absl::StatusOr<std::string> label = co_await async_offer(end);
    const absl::StatusOr<int> n = co_await async_recv<int>(end);
    const absl::Status sent = co_await async_send<void>(end, 1h);
    co_return label.value() == "add" && sent.ok() ? n.value() : -1;
  };
  const Future<int> answered = pool.async(answer(std::move(server)));
  EXPECT_OK(sync_wait(ask(std::move(client))));
  EXPECT_EQ(answered.get().value(), 41);
}

TEST_P(PoolTest, ATaskTakesAFutureThatCannotBeCopied) {
  Pool pool = make(1);
  using Box = std::unique_ptr<int>;
  const Thunk<Box> box = [] { return std::make_unique<int>(2); };
  const auto take = [&]() -> Co<int> {
    Future<Box> kept = pool.async(box);
    const absl::StatusOr<Box> first = co_await kept;
    const absl::StatusOr<Box> second = co_await pool.async(box);
    const absl::StatusOr<Box> again = co_await kept;
    co_return absl::IsFailedPrecondition(again.status()) ? **first + **second : -1;
  };
  EXPECT_EQ(sync_wait(take()).value(), 4);
}

TEST_P(PoolTest, TasksAndAThreadShareLocksAcrossWaitsAndTimeOuts) {
  Pool pool = make(2);
  Mutex mutex;
  Semaphore permits(2);
  int total = 0;
  const auto add = [&](int id) -> Co<> {
    for (int done = 0; done < 100;) {
      const Wait wait = id % 2 == 0 ? Wait() : Wait(20us);
      const absl::Status permit = co_await async_acquire(permits, wait);
      if (!permit.ok()) continue;
      if (const auto lock = co_await async_lock(mutex, wait); lock.ok()) {
        const int seen = total;
        co_await pool.schedule();
        total = seen + 1;
        ++done;
      }
      permits.release();
    }
  };
  std::vector<Co<>> tasks;
  tasks.reserve(8);
  for (int id = 0; id < 8; ++id) tasks.push_back(add(id));
  const Future<void> all = pool.async(when_all(std::move(tasks)));
  for (int i = 0; i < 200; ++i) {
    const std::lock_guard guard(mutex);
    ++total;
  }
  EXPECT_OK(all.wait());
  EXPECT_EQ(total, 1000);
  EXPECT_EQ(permits.available(), 2U);
}

// Each of three never has to wait, and ends only when all have had a turn.
Co<> take_turns() {
  int begun = 0;
  int finished = 0;
  const auto one = [&]() -> Co<> {
    ++begun;
    while (begun < 3) (co_await async_sleep(0s)).IgnoreError();
    ++finished;
    while (finished < 3) (co_await async_sleep(0s)).IgnoreError();
  };
  co_await when_all(one(), one(), one());
}

TEST_P(PoolTest, TasksWhoseWaitsCompleteAtOnceTakeTurns) {
  Pool pool = make(1);
  EXPECT_OK(pool.async(take_turns()).wait());
  EXPECT_OK(sync_wait(take_turns()));
  const auto stranger = []() -> test::Task { co_await take_turns(); };
  EXPECT_TRUE(stranger().done());
}

TEST(TaskWaits, ThatAreManyNeedNoThreadAndUnderAKibibyteEach) {
  constexpr int kMany = 20'000;
  Pool pool = make_pool({.workers = 1}).value();
  auto [tx, rx] = make_mpmc<int>();
  const auto receive = [](const SharedReceiver<int>& from) -> Co<int> {
    const absl::StatusOr<int> n = co_await async_recv(from);
    co_return n.value();
  };
  const int threads = thread_count();
  const std::int64_t before = live_bytes();
  const std::stop_source stop;
  std::vector<Future<int>> futures;
  futures.reserve(kMany);
  for (int i = 0; i < kMany; ++i) futures.push_back(pool.async(receive(rx), stop.get_token()));
  EXPECT_OK(pool.async(Action([] {})).wait());
  EXPECT_LT((live_bytes() - before) / kMany, 1024);
  EXPECT_LE(thread_count(), threads);
  for (int i = 0; i < kMany; ++i) EXPECT_OK(tx.send(1));
  const std::vector<int> received = when_all(futures).get().value();
  EXPECT_EQ(received, std::vector(kMany, 1));
}

TEST(TaskWaits, ATickerThatIsAlwaysDueDoesNotOutlastTheLimit) {
  Ticker ticker = make_ticker(1ns).value();
  const auto tick = [&]() -> Co<absl::Status> {
    absl::Status status;
    while (status.ok()) status = (co_await async_recv(ticker)).status();
    co_return status;
  };
  EXPECT_CODE(sync_wait(tick(), 1ms), kDeadlineExceeded);
}

TEST(TaskWaits, AnInlineCoroutineThatBlocksHoldsUpNoTaskThatWasWokenWithIt) {
  Pool pool = make_pool({.workers = 1}).value();
  auto ends = make_broadcast<int>(1).value();
  BroadcastReceiver<int> second = ends.first.subscribe();
  Future<int> received;
  const auto first = [&]() -> test::Task {
    const absl::StatusOr<int> n = co_await async_recv(InlineExecutor(), ends.second);
    EXPECT_EQ(n.value(), received.get().value());
  };
  const test::Task blocking = first();
  received = pool.async([&]() -> Co<int> { co_return *co_await async_recv(second); });
  EXPECT_OK(pool.async(Action([] {})).wait());
  EXPECT_OK(ends.first.send(3));
  EXPECT_TRUE(blocking.done());
}

TEST_P(PoolTest, ATaskThatPollsGivesWayToSiblingsAndToTheJobsOfOtherThreads) {
  Pool pool = make(1);
  auto idle = make_queue<int>();
  std::atomic<bool> told = false;
  Semaphore polling(0);
  const auto poll = [&]() -> Co<> {
    for (polling.release(); !told;) (co_await async_recv(idle.second, 0s)).IgnoreError();
  };
  const Future<void> teller = pool.async(Action([&] {
    EXPECT_OK(polling.acquire());
    EXPECT_OK(pool.async(Action([&] { told = true; })).wait(1h));
  }));
  EXPECT_OK(pool.async(poll).wait());
  EXPECT_OK(teller.wait());

  told = false;
  const auto tell = [&]() -> Co<> {
    told = true;
    co_return;
  };
  EXPECT_OK(pool.async([&] { return when_all(poll(), tell()); }).wait());
  EXPECT_TRUE(told);
}

TEST(TaskWaits, ATaskNeverGivesWayWithALockThatItHasJustTaken) {
  Mutex mutex;
  const auto lock_often = [&]() -> Co<> {
    for (int i = 0; i < 500; ++i) {
      EXPECT_TRUE(std::unique_lock(mutex, std::try_to_lock).owns_lock());
      (co_await async_lock(mutex)).IgnoreError();
    }
  };
  EXPECT_OK(sync_wait(when_all(lock_often(), lock_often())));
}

TEST_P(PoolTest, ForeignWaitsMoveNeitherTheCallerOfATaskNorAStrangerOnAPool) {
  Pool pool = make(1);
  const auto away = [&]() -> Co<> {
    const Future<void> slow = pool.async(Action([] { std::this_thread::sleep_for(1ms); }));
    (co_await async_get(InlineExecutor(), slow)).IgnoreError();
  };
  const auto caller = [&]() -> Co<bool> {
    co_await away();
    co_return pool.worker_index().has_value();
  };
  EXPECT_FALSE(sync_wait(caller()).value());

  bool stayed = false;
  const auto stranger = [&]() -> test::Task {
    co_await pool.schedule();
    (co_await status_after(async_sleep(1ms))).IgnoreError();
    stayed = pool.worker_index().has_value();
  };
  const test::Task running = stranger();
  EXPECT_OK(pool.close());
  EXPECT_TRUE(stayed);
}

// The first attempt of a select that gives way comes only after that.
Co<int> select_many(Pool& pool, int count, std::size_t idle_arms) {
  co_await pool.schedule();
  auto ends = make_queue<int>();
  auto shared = make_mpmc<int>();
  int sum = 0;
  const auto add = [&](const absl::StatusOr<int>& n) { sum += n.value(); };
  Crowd crowd;
  for (int i = 0; i < count; ++i) {
    EXPECT_OK(ends.first.send(1));
    auto selecting = async_select(on_recv(ends.second, add), on_recv(shared.second, add));
    const auto fixed = co_await std::move(selecting);
    EXPECT_OK(fixed);
  }
  for (std::size_t i = 0; i < idle_arms; ++i) crowd.selector.add(on_recv(shared.second, add));
  for (int i = 0; i < count; ++i) {
    EXPECT_OK(ends.first.send(1));
    const std::size_t id = crowd.selector.add(on_recv(ends.second, add));
    const auto won = co_await async_select(crowd.selector);
    EXPECT_TRUE(won.ok() && crowd.selector.remove(id));
  }
  co_return sum;
}

Co<int> count_visits_past_a_due_timer(Pool& pool) {
  co_await pool.schedule();
  auto ends = make_queue<int>();
  int visits = 0;
  Selector selector({.by_priority = true});
  selector.add(on_recv(ends.second, [](const absl::StatusOr<int>& n) { EXPECT_OK(n); }));
  add_counted_arms(selector, visits);
  selector.add(on_timer(0s, [] {}));
  for (int i = 0; i < 1000; ++i) {
    EXPECT_OK(ends.first.send(i));
    const auto won = co_await async_select(selector);
    EXPECT_EQ(won.value(), 0U);
  }
  co_return visits;
}

TEST(TaskWaits, ALargeSelectorGivesWayWithoutVisitingItsArms) {
  Pool pool = make_pool({.workers = 1}).value();
  EXPECT_EQ(sync_wait(count_visits_past_a_due_timer(pool)).value(), 0);
}

TEST_P(PoolTest, TasksThatSelectWithoutWaitingGiveWayToEachOther) {
  Pool pool = make(1);
  std::vector<Co<int>> tasks;
  for (const std::size_t idle_arms : {0U, 0U, 300U})
    tasks.push_back(select_many(pool, 600, idle_arms));
  EXPECT_EQ(sync_wait(when_all(std::move(tasks))).value(), std::vector(3, 1200));
}

Co<int> select_until(Pool& pool, Selector& selector, std::stop_token stop) {
  co_await pool.schedule();
  for (int wins = 0;; ++wins) {
    const auto won = co_await async_select(selector, stop);
    if (!won.ok()) co_return wins;
  }
}

TEST_P(PoolTest, TasksWithLargeSelectorsOnBothSidesOfTheSameChannelsLoseNothing) {
  for (const std::size_t capacity : {0U, 1U}) {
    Pool pool = make(2);
    std::vector<std::pair<SharedSender<int>, SharedReceiver<int>>> all(50);
    for (auto& ends : all) ends = make_bounded_mpmc<int>(capacity).value();
    std::stop_source stop;
    std::atomic<int> received = 0;
    const int message = 1;
    Selector selectors[5];
    const std::function<void(Selector&, std::size_t)> offer = [&](Selector& to, std::size_t i) {
      to.add(on_send(all[i].first, message, [&, i](const auto&) { offer(to, i); }));
    };
    const auto count = [&](const absl::StatusOr<int>& n) {
      if (received.fetch_add(n.value()) >= 1500) stop.request_stop();
    };
    std::vector<Co<int>> tasks;
    for (Selector& selector : selectors) {
      for (std::size_t i = 0; i < all.size(); ++i) {
        tasks.size() < 2 ? offer(selector, i) : void(selector.add(on_recv(all[i].second, count)));
      }
      tasks.push_back(select_until(pool, selector, stop.get_token()));
    }
    const std::vector<int> wins = sync_wait(when_all(std::move(tasks))).value();
    for (const auto& ends : all) received += ends.second.try_recv().value_or(0);
    EXPECT_EQ(wins[0] + wins[1], received);
  }
}

}  // namespace
}  // namespace parley::test

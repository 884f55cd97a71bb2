// Coroutine Tasks, executors, groups and pipelines on the model checker.

#include <memory>
#include <stop_token>

#include "parley/pool/internal/door.h"
#include "parley/pool/internal/group_core.h"
#include "parley/pool/internal/ordered_core.h"
#include "parley/pool/task.h"
#include "parley/queues/spsc_queue.h"
#include "tests/pool/rig.h"

namespace parley::model {
namespace {

namespace tasks = internal::tasks;

parley::Task<int> bump(Plain<int>& value) {
  value = value + 1;
  co_return 1;
}

parley::Task<int> bump_on(Scheduler& pool, Plain<int>& value) {
  co_await tasks::Scheduling(&pool);
  co_return co_await bump(value);
}

parley::Task<int> bump_all(Scheduler& pool, Plain<int>* values) {
  for (int i = 0; i < 3; ++i) values[i] = 0;
  parley::Task<int> second = choose(2) == 0 ? bump(values[1]) : bump_on(pool, values[1]);
  co_await when_all(bump(values[0]), std::move(second), bump(values[2]));
  co_return values[0] + values[1] + values[2];
}

parley::Task<int> bump_once_stopped(Plain<int>& value) {
  Flag never;
  Flag::Source source(never, "nothing");
  auto waiting = tasks::in_task(tasks::Until(source));
  const absl::Status waited = co_await waiting;
  MODEL_CHECK(absl::IsAborted(waited));
  co_return co_await bump(value);
}

TEST_P(PoolModel, AJoinResumesItsWaiterOnceAndAfterEveryChild) {
  check(seeded(700), 2, 0, [](Rig& rig) {
    Plain<int> values[3];
    rig.run([&] {
      const Future<int> sum = tasks::launch(&rig.pool(), bump_all(rig.pool(), values), {}).second;
      MODEL_CHECK(sum.get().value() == 3);
    });
  });
}

TEST_P(PoolModel, ARaceStopsOrSkipsEachLoser) {
  check(seeded(400), 2, 0, [](Rig& rig) {
    Plain<int> values[3];
    rig.run([&] {
      auto race = when_any(bump_once_stopped(values[0]), bump(values[1]), bump(values[2]));
      const auto [winner, results] =
          tasks::launch(&rig.pool(), std::move(race), {}).second.get().value();
      MODEL_CHECK(winner > 0 && values[0] == 1 && values[1] == 1);
      MODEL_CHECK(values[2] == std::get<2>(results).value_or(0));
    });
  });
}

TEST_P(PoolModel, TasksThatHaveMovedComeBackToSyncWait) {
  check(seeded(400), 2, 0, [](Rig& rig) {
    Plain<int> values[2];
    rig.run([&] {
      auto both = when_all(bump_on(rig.pool(), values[0]), bump_on(rig.pool(), values[1]));
      MODEL_CHECK(sync_wait(std::move(both)).ok() && values[0] + values[1] == 2);
    });
  });
}

// Moves a Task to a pool, and keeps the thread that it leaves until it is nearly done. That orders
// nothing.
struct Dawdling {
  static bool await_ready() { return false; }
  bool await_suspend(std::coroutine_handle<tasks::Promise<int>> coroutine) {
    const Atomic<bool>& flag = done;
    MODEL_CHECK(scheduling.await_suspend(coroutine));
    while (!flag.load(std::memory_order_relaxed)) internal::spin_hint();
    return true;
  }
  void await_resume() {}

  tasks::Scheduling scheduling;
  const Atomic<bool>& done;
};

parley::Task<int> bump_early(Scheduler& pool, Plain<int>& value, Atomic<bool>& done) {
  Dawdling moving = {tasks::Scheduling(&pool), done};
  co_await moving;
  value = value + 1;
  done.store(true, std::memory_order_relaxed);
  co_return 1;
}

TEST_P(PoolModel, ATaskThatEndsBeforeSyncWaitSleepsIsSeenWhole) {
  check(seeded(300), 1, 0, [](Rig& rig) {
    Plain<int> value = 0;
    Atomic<bool> bumped{false};
    rig.run(
        [&] { MODEL_CHECK(sync_wait(bump_early(rig.pool(), value, bumped)).ok() && value == 1); });
  });
}

// It starts at once, and destroys itself.
struct Stranger {
  struct promise_type {  // NOLINT(readability-identifier-naming)
    Stranger get_return_object() { return {}; }
    std::suspend_never initial_suspend() noexcept { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() {}
  };
};

Stranger await_bump(parley::Task<int> task, Plain<int>& value, Flag& done) {
  const int bumped = co_await task;
  MODEL_CHECK(bumped == 1 && value == 1);
  done.set();
}

TEST_P(PoolModel, AnotherKindOfCoroutineIsResumedByWhoeverComesSecond) {
  check(seeded(600), 1, 0, [](Rig& rig) {
    Plain<int> value = 0;
    Atomic<bool> bumped{false};
    Flag done;
    rig.run([&] {
      await_bump(
          choose(2) == 0 ? bump_on(rig.pool(), value) : bump_early(rig.pool(), value, bumped),
          value, done);
      await(done);
    });
  });
}

parley::Task<int> bump_under(Mutex& mutex, Plain<int>& value, std::stop_token stop) {
  auto locking = async_lock(mutex, std::move(stop));
  const absl::StatusOr<std::unique_lock<Mutex>> held = co_await locking;
  if (absl::IsAborted(held.status())) co_return 0;
  co_return co_await bump(value);
}

// The first to wait may be stopped just as it is woken or handed the lock.
TEST_P(PoolModel, TasksShareAMutexWithAThreadAndAStoppedOnePassesItOn) {
  check(seeded(600), 2, 0, [](Rig& rig) {
    Mutex mutex;
    Plain<int> value = 0;
    std::stop_source stop;
    rig.run([&] {
      mutex.lock();
      const auto start = [&](const std::stop_token& token) {
        return tasks::launch(&rig.pool(), bump_under(mutex, value, token), {}).second;
      };
      const Future<int> stopped = start(stop.get_token());
      const Future<int> patient = start({});
      for (int i = 0; i < 2; ++i) {
        if (i > 0) mutex.lock();
        value = value + 1;
        internal::spin_hint();
        mutex.unlock();
      }
      stop.request_stop();
      const int bumps = stopped.get().value() + patient.get().value();
      MODEL_CHECK(bumps >= 1 && value == 2 + bumps && mutex.try_lock());
      mutex.unlock();
    });
  });
}

parley::Task<int> pass_permit_on(Semaphore& semaphore, Plain<int>& value, std::stop_token stop) {
  auto acquiring = async_acquire(semaphore, std::move(stop));
  const absl::Status acquired = co_await acquiring;
  if (absl::IsAborted(acquired)) co_return 0;
  value = value + 1;
  semaphore.release();
  co_return 1;
}

TEST_P(PoolModel, AStoppedTaskLosesNoPermitAndMakesNone) {
  check(seeded(600), 2, 0, [](Rig& rig) {
    Semaphore semaphore(0);
    Plain<int> value = 0;
    std::stop_source stop;
    rig.run([&] {
      const auto start = [&](const std::stop_token& token) {
        return tasks::launch(&rig.pool(), pass_permit_on(semaphore, value, token), {}).second;
      };
      const Future<int> stopped = start(stop.get_token());
      const Future<int> patient = start({});
      value = 1;
      internal::spin_hint();
      const bool stops_first = choose(2) == 0;
      if (stops_first) stop.request_stop();
      semaphore.release();
      stop.request_stop();
      const int bumps = stopped.get().value() + patient.get().value();
      MODEL_CHECK(bumps >= 1 && value == 1 + bumps && semaphore.available() == 1);
    });
  });
}

TEST_P(PoolModel, AnExecutorRunsEachFunctionOnceWhileItsPoolIsDestroyed) {
  check(seeded(1500), 1, 0, [](Rig& rig) {
    using internal::pooling::Door;
    const std::shared_ptr<Door> door = rig.pool().door();
    Plain<int> runs = 0;
    auto inner = [&] { runs = runs + 1; };
    auto outer = [&] {
      runs = runs + 1;
      Door::enter(door.get(), inner);
    };
    const auto outsider = [&] {
      for (unsigned pauses = choose(4) * 8; pauses > 0; --pauses) internal::spin_hint();
      Door::enter(door.get(), outer);
    };
    const Job other = outsider;
    rig.run([] {}, &other);
    MODEL_CHECK(runs == 2);
  });
}

TEST_P(PoolModel, EachTaskOfAGroupRunsOrIsDroppedBeforeItsWaitEnds) {
  check(seeded(500), 2, 0, [](Rig& rig) {
    const bool fails = choose(2) == 0;
    Plain<int> runs[3];
    const auto body = [&] {
      const internal::Ref<tasks::GroupCore> group(new tasks::GroupCore(&rig.pool(), 2));
      for (Plain<int>& run : runs) {
        const auto task = [&] {
          run = run + 1;
          return absl::Status(fails ? absl::StatusCode::kNotFound : absl::StatusCode::kOk, "");
        };
        group->spawn(tasks::make_member(task, *group));
      }
      MODEL_CHECK(group->wait({}).ok() != fails);
      const int total = runs[0] + runs[1] + runs[2];
      MODEL_CHECK(fails ? total == 1 || total == 2 : total == 3);
    };
    rig.run([&] { choose(2) == 0 ? body() : void(rig.spawn(body)); });
  });
}

// Its moves are checked for races.
struct Parcel {
  explicit Parcel(int given) : number(given) {}
  Parcel(Parcel&& from) noexcept : number(int{from.number}) { from.number = -1; }
  ~Parcel() { number = -2; }

  Plain<int> number;
};

TEST_P(PoolModel, APipelineSendsEachResultOnceAndInOrderUntilEitherEndStops) {
  check(seeded(400), 2, 0, [](Rig& rig) {
    constexpr int kItems = 4;
    const int wanted = choose(3) == 0 ? 1 : kItems;
    const int failing = choose(3) == 0 ? 2 : kItems;
    const auto pass = [failing](Parcel parcel) -> absl::StatusOr<Parcel> {
      if (parcel.number == failing) return absl::Status(absl::StatusCode::kNotFound, "");
      return parcel;
    };
    rig.run([&] {
      auto [tx, rx] = make_queue<Parcel>({.streaming = false});
      auto [out, results] = make_bounded_queue<Parcel>(1 + choose(3), {.streaming = false}).value();
      tasks::OrderedCore::start(
          std::make_unique<tasks::OrderedMap<Receiver<Parcel>, std::decay_t<decltype(pass)>>>(
              out, std::move(rx), std::decay_t<decltype(pass)>(pass)),
          rig.pool());
      for (int n = 0; n < kItems; ++n) tx.send(Parcel(n)).IgnoreError();
      if (wanted == kItems) tx.close();
      for (int n = 0; n < std::min(wanted, failing); ++n) MODEL_CHECK(results.recv()->number == n);
      if (wanted < kItems) {
        results.cancel();
        MODEL_CHECK(absl::IsCancelled(tx.wait_receiver_gone()));
      } else {
        MODEL_CHECK(absl::IsOutOfRange(results.recv().status()) == (failing == kItems));
      }
    });
  });
}

// The first item ends only once the second has begun, so the two lanes race to send.
TEST_P(PoolModel, APipelineSendsAResultThatAnotherLaneHasComputed) {
  check(seeded(200), 2, 0, [](Rig& rig) {
    Atomic<bool> second_has_begun{false};
    const auto pass = [&](Parcel parcel) {
      if (parcel.number == 1) second_has_begun.store(true, std::memory_order_relaxed);
      for (internal::SpinWait spin("the second item");
           !second_has_begun.load(std::memory_order_relaxed);) {
        spin.pause();
      }
      return parcel;
    };
    rig.run([&] {
      auto [tx, rx] = make_queue<Parcel>({.streaming = false});
      auto [out, results] = make_bounded_queue<Parcel>(2, {.streaming = false}).value();
      for (int n = 0; n < 2; ++n) tx.send(Parcel(n)).IgnoreError();
      tx.close();
      tasks::OrderedCore::start(
          std::make_unique<tasks::OrderedMap<Receiver<Parcel>, std::decay_t<decltype(pass)>>>(
              out, std::move(rx), std::decay_t<decltype(pass)>(pass)),
          rig.pool());
      for (int n = 0; n < 2; ++n) MODEL_CHECK(results.recv()->number == n);
      MODEL_CHECK(absl::IsOutOfRange(results.recv().status()));
    });
  });
}

}  // namespace
}  // namespace parley::model

// The CQS and what is built on it, on the model checker. A segment has two cells here.

#include <mutex>

#include "parley/base/internal/flag.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/sync/barrier.h"
#include "parley/sync/condition_variable.h"
#include "parley/sync/lazy.h"
#include "parley/sync/mutex.h"
#include "parley/sync/promise.h"
#include "parley/sync/semaphore.h"
#include "tests/model/ledger.h"

namespace parley::model {
namespace {

using namespace std::chrono_literals;
using internal::Atomic;
using internal::Plain;

struct Chime final : Cqs::Waiter {
  void signal() noexcept override { rings = rings + 1; }
  Plain<int> rings = 0;
};

TEST(Cqs, ASignalFindsTheWaiterOrTheWaiterSeesTheState) {
  for (int earlier = 0; earlier < 3; ++earlier) {
    verify(bounded(2), [&] {
      Chime chime;
      Cqs cqs;
      for (int i = 0; i < earlier; ++i) MODEL_CHECK(cqs.register_waiter(chime) && cqs.signal_one());
      Atomic<bool> open{false};
      bool cancelled = false;
      parallel(
          [&] {
            chime.rings = 0;
            MODEL_CHECK(cqs.register_waiter(chime));
            cancelled = open.load() && cqs.try_cancel(chime);
          },
          [&] {
            open.store(true);
            cqs.signal_all();
          });
      MODEL_CHECK(chime.rings == (cancelled ? 0 : 1));
    });
  }
}

TEST(Cqs, SweepsRaceWithTheHeadAndTheTail) {
  verify(seeded(6000), [] {
    Chime chimes[12];
    Cqs cqs;
    for (int i = 0; i < 8; ++i) MODEL_CHECK(cqs.register_waiter(chimes[i]));
    int cancelled = 0;
    int signalled = 0;
    parallel(
        [&] {
          for (const int i : {2, 3, 5, 4}) cancelled += cqs.try_cancel(chimes[i]) ? 1 : 0;
          reclaim_retired();
        },
        [&] {
          for (int i = 0; i < 4; ++i) MODEL_CHECK(cqs.signal_one());
          signalled += 4;
          reclaim_retired();
        },
        [&] {
          for (int i = 8; i < 12; ++i) MODEL_CHECK(cqs.register_waiter(chimes[i]));
          for (const int i : {8, 9}) cancelled += cqs.try_cancel(chimes[i]) ? 1 : 0;
        });
    while (cqs.signal_one()) ++signalled;
    MODEL_CHECK(cancelled + signalled == 12);
    for (const int i : {0, 1, 6, 7, 10, 11}) MODEL_CHECK(chimes[i].rings == 1);
  });
}

TEST(Cqs, AFrozenThreadHoldsNobodyUp) {
  verify(seeded(1500), [] {
    Chime chimes[4];
    Cqs cqs;
    freeze(0, choose(40));
    parallel(
        [&] {
          MODEL_CHECK(cqs.register_waiter(chimes[0]));
          cqs.signal_one();
        },
        [&] {
          for (int i = 1; i < 4; ++i) MODEL_CHECK(cqs.register_waiter(chimes[i]));
          cqs.signal_all();
        });
    for (const Chime& chime : chimes) MODEL_CHECK(chime.rings == 1);
  });
}

TEST(Flag, WakesItsWaiterWhichMayDestroyIt) {
  verify(bounded(4), [] {
    auto flag = std::make_unique<internal::Flag>();
    internal::Flag* raw = flag.get();
    Plain<int> data = 0;
    parallel(
        [&] {
          data = 1;
          raw->set();
        },
        [&] {
          internal::Flag::Source source(*raw, "");
          if (block_on(source, 1ms) != internal::WaitResult::kReady) block_until_ready(source);
          MODEL_CHECK(data == 1);
          flag.reset();
        });
  });
}

TEST(Promise, ACallbackSeesWhatPrecededItAndTheValue) {
  verify(bounded(3), [] {
    auto ends = make_promise<void>();
    Plain<int> by_resolver = 0;
    Plain<int> by_caller = 0;
    parallel(
        [&] {
          by_resolver = 1;
          MODEL_CHECK(ends.first.resolve().ok());
        },
        [&] {
          by_caller = 1;
          ends.second.when_ready([&](const absl::Status& status) {
            by_caller = by_caller + (status.ok() ? int{by_resolver} : 0);
          });
        });
    MODEL_CHECK(by_caller == 2);
  });
}

TEST(Promise, AWaiterAndACallbackGetTheValueOrTheCancellation) {
  verify(seeded(4000), [] {
    int alive = 0;
    auto [resolver, promise] = make_promise<Item>();
    const bool cancel = choose(2) == 1;
    int calls = 0;
    parallel([&] { cancel ? resolver.cancel() : resolver.resolve({5, alive}).IgnoreError(); },
             [&, mine = promise] {
               const auto value = mine.peek();
               MODEL_CHECK(cancel ? absl::IsCancelled(value.status()) : (*value)->id() == 5);
             },
             [&] {
               std::exchange(promise, {}).when_ready([&](const auto& value) {
                 MODEL_CHECK(cancel ? !value.ok() : value->id() == 5);
                 ++calls;
               });
             });
    MODEL_CHECK(calls == 1);
  });
}

TEST(Semaphore, MayBeDestroyedByWhoeverGetsThePermit) {
  verify(bounded(3), [] {
    auto semaphore = std::make_unique<Semaphore>(0);
    Semaphore* raw = semaphore.get();
    Plain<int> data = 0;
    parallel(
        [&] {
          data = 1;
          raw->release();
        },
        [&] {
          MODEL_CHECK(raw->acquire().ok() && data == 1);
          semaphore.reset();
        });
  });
}

TEST(Semaphore, AnAbandonedWaitLosesNoPermit) {
  verify(seeded(8000), [] {
    Semaphore semaphore(0);
    const unsigned releases = 1 + choose(2);
    parallel(
        [&] {
          for (unsigned i = 0; i < releases; ++i) semaphore.release();
        },
        [&] {
          if (semaphore.acquire(1ms).ok()) semaphore.release();
        },
        [&] { MODEL_CHECK(semaphore.acquire().ok()); });
    MODEL_CHECK(semaphore.available() == releases - 1);
  });
}

// In the model one loss is enough to be handed the lock.
TEST(Mutex, IsHandedToAWaiterThatHasLostEvenIfThatGivesUp) {
  verify(seeded(6000), [] {
    Mutex mutex;
    Plain<int> data = 0;
    const auto use = [&] {
      data = data + 1;
      internal::spin_hint();
      mutex.unlock();
    };
    parallel(
        [&] {
          for (int i = 0; i < 3; ++i) mutex.lock(), use();
        },
        [&] {
          if (mutex.lock(1ms).ok()) use();
        },
        [&] { mutex.lock(), use(); });
    MODEL_CHECK(data >= 4 && mutex.try_lock());
  });
}

TEST(ConditionVariable, AnAbandonedWaitLosesNoSignal) {
  verify(seeded(8000), [] {
    Mutex mutex;
    ConditionVariable changed;
    Plain<bool> set = false;
    parallel(
        [&] {
          mutex.lock();
          set = true;
          mutex.unlock();
          changed.notify_one();
        },
        [&] {
          const std::lock_guard hold(mutex);
          if (changed.wait(mutex, 1ms).ok()) changed.notify_one();
        },
        [&] {
          const std::lock_guard hold(mutex);
          MODEL_CHECK(changed.wait(mutex, [&] { return bool{set}; }).ok());
        });
  });
}

TEST(Lazy, RunsOnceAndPublishes) {
  verify(bounded(2), [] {
    int calls = 0;
    int alive = 0;
    const Lazy value([&] { return Item(++calls, alive); });
    const auto read = [&] { MODEL_CHECK(value->id() == 1); };
    parallel(read, read);
  });
}

TEST(Barrier, IsReusedAtOnceAndSurvivesATimeout) {
  verify(seeded(6000), [] {
    Barrier barrier(2);
    Plain<int> cells[2] = {0, 0};
    const auto party = [&](int me) {
      for (int round = 0; round < 3; ++round) {
        Plain<int>& cell = cells[(me + round) % 2];
        MODEL_CHECK(cell == round);
        cell = round + 1;
        MODEL_CHECK((me == 0 && barrier.arrive_and_wait(1ms).ok()) ||
                    barrier.arrive_and_wait().ok());
      }
    };
    parallel([&] { party(0); }, [&] { party(1); });
  });
}

}  // namespace
}  // namespace parley::model

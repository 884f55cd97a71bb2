// The locks and counters on the model checker. Tickets start two short of their wrap-around.

#include <gtest/gtest.h>

#include <array>
#include <chrono>
#include <mutex>
#include <stop_token>

#include "parley/sync/counters.h"
#include "tests/model/ledger.h"
#include "tests/model/model.h"
#include "tests/sync/locks/subjects.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;
using model::bounded;
using model::parallel;
using model::seeded;
using model::verify;

enum class Way { kLock, kTry, kTimed };

// Two holders that the lock does not order race on the data.
struct Guarded {
  explicit Guarded(const LockKind& kind) : lock(kind.make()), seats(kind.readers) {}
  ~Guarded() {
    Access& access = lock->writer(0);
    MODEL_CHECK(access.try_lock());
    access.unlock();
  }

  static bool take(Access& access, Way way) {
    if (way == Way::kTry) return access.try_lock();
    if (way == Way::kTimed) return access.lock(40us).ok();
    access.lock();
    return true;
  }

  void write(int party, Way way = Way::kLock) {
    Access& access = lock->writer(party);
    if (!take(access, way)) return;
    data.write();
    access.unlock();
  }

  void read(Way way = Way::kLock) {
    Access& access = lock->reader();
    if (!take(access, way)) return;
    MODEL_CHECK(++readers <= seats);
    data.read();
    access.assert_held();  // A step at which others may run.
    --readers;
    access.unlock();
  }

  void act_at_random(int party) {
    const Way way = std::array{Way::kLock, Way::kLock, Way::kTry, Way::kTimed}[model::choose(4)];
    seats > 0 && model::choose(2) == 0 ? read(way) : write(party, way);
  }

  std::unique_ptr<AnyLock> lock;
  model::RaceDetector data;
  int seats;
  int readers = 0;
};

using LockModel = testing::TestWithParam<LockKind>;
INSTANTIATE_TEST_SUITE_P(, LockModel, testing::ValuesIn(kLockKinds),
                         testing::PrintToStringParamName());

TEST_P(LockModel, TwoWriters) {
  verify(bounded(2), [] {
    Guarded guarded(GetParam());
    parallel(
        [&] {
          guarded.write(0);
          guarded.write(0);
        },
        [&] { guarded.write(1); });
  });
}

TEST_P(LockModel, ATryOrALimitAgainstALock) {
  for (const Way way : {Way::kTry, Way::kTimed}) {
    verify(bounded(2), [way] {
      Guarded guarded(GetParam());
      parallel([&] { guarded.write(0, way); }, [&] { guarded.write(1); });
    });
  }
}

TEST_P(LockModel, AStopEndsAWait) {
  verify(seeded(200), [] {
    Guarded guarded(GetParam());
    std::stop_source stop;
    guarded.lock->writer(0).lock();
    parallel([&] { stop.request_stop(); },
             [&] { MODEL_CHECK(absl::IsAborted(guarded.lock->reader().lock(stop.get_token()))); });
    guarded.lock->writer(0).unlock();
  });
}

TEST_P(LockModel, TheNextHolderDestroysIt) {
  for (const bool timed : {false, true}) {
    verify(bounded(2), [timed] {
      std::unique_ptr<AnyLock> lock = GetParam().make();
      Access& holder = model::choose(2) == 0 ? lock->reader() : lock->writer(1);
      holder.lock();
      parallel([&] { holder.unlock(); },
               [&] {
                 if (!Guarded::take(lock->writer(0), timed ? Way::kTimed : Way::kLock)) return;
                 lock->writer(0).unlock();
                 lock.reset();
               });
    });
  }
}

// Once the waiter has closed the gate, the holder cannot come back before it.
TEST(GateModel, TheHeadOfTheLineIsNotOvertaken) {
  verify(seeded(500), [] {
    SpinLock lock;
    Writing access(lock);
    internal::Plain<bool> served = false;
    access.lock();
    parallel(
        [&] {
          while (internal::gate_is_open(&lock)) internal::spin_hint();
          access.unlock();
          const std::lock_guard again(access);
          MODEL_CHECK(served);
        },
        [&] {
          const std::lock_guard hold(access);
          served = true;
        });
  });
}

TEST_P(LockModel, ALineGoesOnWhenSomeGiveUp) {
  if (GetParam().parties == 2) return;
  verify(seeded(500), [] {
    Guarded guarded(GetParam());
    guarded.lock->writer(0).lock();
    parallel([&] { guarded.write(1, Way::kTimed); }, [&] { guarded.write(2, Way::kTimed); },
             [&] { guarded.write(3); }, [&] { guarded.lock->writer(0).unlock(); });
  });
}

TEST_P(LockModel, RandomPrograms) {
  verify(seeded(3'000), [] {
    Guarded guarded(GetParam());
    const auto party = [&](int index) {
      return [&, index] {
        for (int i = 0; i < 3 && index < GetParam().parties; ++i) guarded.act_at_random(index);
      };
    };
    parallel(party(0), party(1), party(2), party(3));
  });
}

using SharedLockModel = LockModel;
INSTANTIATE_TEST_SUITE_P(, SharedLockModel, kinds_where(has_readers),
                         testing::PrintToStringParamName());

TEST_P(SharedLockModel, AReaderAgainstAWriter) {
  verify(bounded(2), [] {
    Guarded guarded(GetParam());
    const Way reading = model::choose(2) == 0 ? Way::kLock : Way::kTry;
    const Way writing = model::choose(2) == 0 ? Way::kLock : Way::kTry;
    parallel([&] { guarded.read(reading); }, [&] { guarded.write(0, writing); });
  });
}

TEST_P(SharedLockModel, ReadersComeAndGoBesideOneThatStays) {
  verify(seeded(500), [] {
    Guarded guarded(GetParam());
    guarded.lock->reader().lock();
    ++guarded.readers;
    parallel([&] { guarded.read(); }, [&] { guarded.read(); }, [&] { guarded.read(); });
    guarded.lock->reader().unlock();
  });
}

TEST_P(SharedLockModel, AWriterDestroysItAfterTwoReaders) {
  verify(seeded(500), [] {
    std::unique_ptr<AnyLock> lock = GetParam().make();
    Access& reader = lock->reader();
    reader.lock();
    reader.lock();
    parallel([&] { reader.unlock(); }, [&] { reader.unlock(); },
             [&] {
               lock->writer(0).lock();
               lock->writer(0).unlock();
               lock.reset();
             });
  });
}

// The one that gives up may have been woken already, and must pass that on.
TEST(MutexModel, ASleeperIsWokenThoughTheOneAheadGivesUp) {
  verify(seeded(5'000), [] {
    Guarded guarded(kLockKinds[0]);
    guarded.lock->writer(0).lock();
    parallel(
        [&] {
          guarded.lock->writer(0).unlock();
          guarded.write(0);
        },
        [&] { guarded.write(1, Way::kTimed); }, [&] { guarded.write(2); });
  });
}

TEST(MutexModel, ANewSleeperIsWokenAfterAnotherHasGivenUp) {
  verify(bounded(2), [] {
    Guarded guarded(kLockKinds[0]);
    Access& holder = guarded.lock->writer(0);
    holder.lock();
    MODEL_CHECK(!Guarded::take(holder, Way::kTimed));
    parallel(
        [&] {
          guarded.data.write();
          holder.unlock();
        },
        [&] { guarded.write(1); });
  });
}

// No increment is lost, the later one sees what preceded the earlier, and calls are seq_cst.
template <typename Counter, auto... Args>
void verify_counter() {
  verify(model::exhaustive(), [] {
    Counter counter(Args...);
    model::RaceDetector data[2];
    int first = 0;
    const auto party = [&](int me) {
      return [&, me] {
        data[me].write();
        counter.increment() == 0 ? void(++first) : data[1 - me].read();
      };
    };
    parallel(party(0), party(1));
    MODEL_CHECK(first == 1 && counter.value() == (sizeof...(Args) == 0 ? 2 : 0));
  });
  verify(model::exhaustive(), [] {
    Counter left(Args...);
    Counter right(Args...);
    int unseen = 0;
    const auto party = [&](Counter& mine, Counter& other) {
      return [&] {
        mine.increment();
        if (other.value() == 0) ++unseen;
      };
    };
    parallel(party(left, right), party(right, left));
    MODEL_CHECK(unseen < 2);
  });
}

TEST(CounterModel, Cas) { verify_counter<CasCounter>(); }
TEST(CounterModel, Bounded) { verify_counter<BoundedCounter, 2U>(); }
TEST(CounterModel, IncDec) {
  verify_counter<IncDecCounter>();
  verify(model::exhaustive(), [] {
    IncDecCounter counter;
    std::int64_t up = 0;
    std::int64_t down = 0;
    parallel([&] { up = counter.increment(); }, [&] { down = counter.decrement(); });
    MODEL_CHECK(counter.value() == 0 && down == up + 1 && (up == 0 || up == -1));
  });
  verify(model::exhaustive(), [] {
    IncDecCounter counters[2];
    std::int64_t seen = 0;
    const auto party = [&](int me) {
      return [&, me] {
        counters[me].decrement();
        const std::int64_t other = counters[1 - me].value();
        seen += other;
      };
    };
    parallel(party(0), party(1));
    MODEL_CHECK(seen < 0);
  });
}

}  // namespace
}  // namespace parley::test

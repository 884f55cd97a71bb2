// What one thread can check of every lock and counter.

#include <gtest/gtest.h>

#include <chrono>
#include <cstdint>
#include <functional>
#include <limits>
#include <mutex>
#include <random>
#include <shared_mutex>
#include <stop_token>
#include <tuple>
#include <utility>

#include "parley/base/internal/parking.h"
#include "parley/sync/counters.h"
#include "tests/support/outcomes.h"
#include "tests/sync/locks/subjects.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;

// Stands for a fiber's scheduler, with a clock of its own. At each sleep it runs `others`.
class Scheduler final : public internal::Parker {
 public:
  Scheduler() { internal::install_parker(this); }
  ~Scheduler() { internal::install_parker(nullptr); }

  void wake() noexcept override { ++wake_ups_; }
  void await_wake() noexcept override { --wake_ups_; }
  void yield() noexcept override {}
  internal::Deadline time() noexcept override { return now; }

  internal::WaitResult park(const internal::Parking& parking) noexcept override {
    if (cancelled && parking.interruptible) return internal::WaitResult::kAborted;
    if (others) std::exchange(others, nullptr)();
    if (wake_ups_ > 0) {
      --wake_ups_;
      return internal::WaitResult::kReady;
    }
    now = parking.deadline;
    return internal::WaitResult::kTimedOut;
  }

  std::function<void()> others;
  bool cancelled = false;
  internal::Deadline now = {};

 private:
  int wake_ups_ = 0;
};

class EveryLock : public testing::TestWithParam<LockKind> {
 protected:
  std::unique_ptr<AnyLock> lock = GetParam().make();
  Access& first = lock->writer(0);
  Access& second = lock->writer(1);
};
INSTANTIATE_TEST_SUITE_P(, EveryLock, testing::ValuesIn(kLockKinds),
                         testing::PrintToStringParamName());

TEST_P(EveryLock, AgreesWithASequentialModel) {
  std::mt19937 random(1);
  Access* writer = nullptr;
  int readers = 0;
  for (int step = 0; step < 5'000; ++step) {
    const bool read = GetParam().readers > 0 && random() % 2 == 0;
    Access& access = read ? lock->reader() : writer == &first || random() % 2 == 0 ? second : first;
    const bool free = writer == nullptr && readers < (read ? GetParam().readers : 1);
    const auto action = random() % 6;
    if (action >= 3) {
      if (writer != nullptr) {
        std::exchange(writer, nullptr)->unlock();
      } else if (readers > 0) {
        lock->reader().unlock();
        --readers;
      }
      continue;
    }
    if (&access == writer && GetParam().parties == 2) continue;
    if (action == 0 && free) {
      access.lock();
    } else {
      ASSERT_EQ(action == 1 ? access.lock(0s).ok() : access.try_lock(), free) << "step " << step;
    }
    if (!free) continue;
    access.assert_held();
    read ? void(++readers) : void(writer = &access);
  }
}

TEST_P(EveryLock, SeveralAreHeldAndReleasedInAnyOrder) {
  std::mt19937 random(2);
  std::vector<std::unique_ptr<AnyLock>> locks(20);
  for (auto& each : locks) each = GetParam().make();
  for (int round = 0; round < 20; ++round) {
    for (auto& each : locks) each->writer(0).lock();
    std::ranges::shuffle(locks, random);
    for (auto& each : locks) {
      ASSERT_FALSE(each->writer(1).try_lock());
      each->writer(0).unlock();
      ASSERT_TRUE(std::unique_lock(each->writer(1), std::try_to_lock).owns_lock());
    }
  }
}

TEST_P(EveryLock, AWaitThatRunsOutLeavesItUsable) {
  std::stop_source stop;
  stop.request_stop();
  for (Access* waiter : {&second, &lock->reader()}) {
    first.lock();
    const auto start = std::chrono::steady_clock::now();
    EXPECT_CODE(waiter->lock(2ms), kDeadlineExceeded);
    EXPECT_GE(std::chrono::steady_clock::now() - start, 2ms);
    EXPECT_CODE(waiter->lock(stop.get_token()), kAborted);
    first.unlock();
    ASSERT_OK(waiter->lock({0s, stop.get_token()}));  // A free lock beats both.
    waiter->unlock();
  }
}

TEST_P(EveryLock, ALimitFollowsTheSchedulersClock) {
  Scheduler scheduler;
  const std::lock_guard hold(first);
  EXPECT_CODE(second.lock(10s), kDeadlineExceeded);
  EXPECT_EQ(scheduler.now, internal::Deadline(10s));
}

TEST_P(EveryLock, CancellingAFiberEndsOnlyTheWaitThatCanFail) {
  Scheduler scheduler;
  scheduler.cancelled = true;
  for (Access* waiter : {&second, &lock->reader()}) {
    first.lock();
    EXPECT_CODE(waiter->lock(Wait()), kAborted);
    scheduler.others = [&] { first.unlock(); };
    const std::lock_guard hold(*waiter);
    EXPECT_FALSE(scheduler.others);
  }
}

TEST_P(EveryLock, FibersOfOneThreadWaitForEachOther) {
  const std::unique_ptr<AnyLock> inner = GetParam().make();
  Scheduler scheduler;
  first.lock();
  inner->writer(0).lock();
  scheduler.others = [&] {
    scheduler.others = [&] { inner->writer(0).unlock(); };
    inner->writer(1).lock();
    first.unlock();
  };
  second.lock();
  EXPECT_FALSE(first.try_lock());
  EXPECT_FALSE(inner->writer(0).try_lock());
  inner->writer(1).unlock();
  second.unlock();
}

TEST_P(EveryLock, UsingItUnlockedEndsTheProgram) {
  first.lock();
  first.unlock();
  EXPECT_DEATH(first.unlock(), "unlock.. of .* not locked");
  EXPECT_DEATH(first.assert_held(), "assert_held.. of .* not locked");
}

using SharedLock = EveryLock;
INSTANTIATE_TEST_SUITE_P(, SharedLock, kinds_where(has_readers), testing::PrintToStringParamName());

TEST_P(SharedLock, UsingItInTheWrongModeEndsTheProgram) {
  Access& reader = lock->reader();
  first.lock();
  EXPECT_DEATH(reader.unlock(), "unlock_shared.. of .* not locked by a reader");
  EXPECT_DEATH(reader.assert_held(), "assert_held_shared.. of .* not locked by a reader");
  first.unlock();
  const std::lock_guard hold(reader);
  EXPECT_DEATH(first.unlock(), "unlock.. of .* not locked by a writer");
}

TEST_P(SharedLock, OnlyDuoLockLetsAReaderLockAgainPastAWaitingWriter) {
  Access& reader = lock->reader();
  Scheduler scheduler;
  bool passed = false;
  reader.lock();
  scheduler.others = [&] {
    passed = reader.try_lock();
    if (passed) reader.unlock();
    reader.unlock();
  };
  const std::lock_guard hold(first);
  EXPECT_EQ(passed, GetParam().make == make_erased<DuoLock>);
}

TEST(Locks, WorkWithTheStandardGuards) {
  static constinit SpinLock spin;
  static constinit TicketLock ticket;
  static constinit ClhLock clh;
  static constinit McsLock mcs;
  static constinit PetersonLock peterson;
  static constinit Mutex mutex;
  static constinit DuoLock duo;
  static constinit FaaRwLock faa;
  static constinit TicketRwLock fair;
  BoundedTicketRwLock bounded(1);
  const std::scoped_lock write(spin, ticket, clh, mcs, peterson.left(), mutex);
  const std::tuple read{std::shared_lock(duo), std::shared_lock(faa), std::shared_lock(fair),
                        std::shared_lock(bounded)};
  const auto any_is_free = [](auto&... locks) {
    return (std::unique_lock(locks, std::try_to_lock).owns_lock() || ...);
  };
  EXPECT_FALSE(
      any_is_free(spin, ticket, clh, mcs, peterson.right(), mutex, duo, faa, fair, bounded));
  EXPECT_FALSE(std::shared_lock(bounded, std::try_to_lock).owns_lock());
}

TEST(Locks, BadArgumentsAndASideInUseEndTheProgram) {
  EXPECT_DEATH(BoundedTicketRwLock(0), "max_readers must be");
  EXPECT_DEATH(BoundedTicketRwLock(-1), "max_readers must be");
  EXPECT_DEATH(BoundedTicketRwLock(std::int64_t{1} << 32), "max_readers must be");
  EXPECT_DEATH(BoundedCounter(0), "at least 1");
  PetersonLock lock;
  const std::lock_guard hold(lock.left());
  EXPECT_DEATH(Writing(lock.left()).lock(), "already in use");
}

TEST(Counters, AgreeWithPlainIntegers) {
  std::mt19937 random(3);
  CasCounter cas;
  BoundedCounter seven(7);
  BoundedCounter one(1);
  IncDecCounter both;
  std::uint64_t sum = 0;
  std::int64_t balance = 0;
  for (std::uint64_t step = 0; step < 1'000; ++step) {
    const auto amount = static_cast<std::uint8_t>(random());
    ASSERT_EQ(cas.increment(amount), std::exchange(sum, sum + amount));
    ASSERT_EQ(seven.increment(), step % 7);
    ASSERT_EQ(one.increment(), 0U);
    const bool up = random() % 3 == 0;
    ASSERT_EQ(up ? both.increment(amount) : both.decrement(amount), balance);
    balance += up ? amount : -amount;
    ASSERT_TRUE(cas.value() == sum && seven.value() == (step + 1) % 7 && both.value() == balance);
  }
  EXPECT_LT(balance, 0);
}

TEST(Counters, AtTheEndOfTheRangeOneStopsAndOneWraps) {
  constexpr auto kLargest = std::numeric_limits<std::uint64_t>::max();
  CasCounter cas;
  cas.increment(kLargest - 1);
  EXPECT_EQ(cas.increment(5), kLargest - 1);
  EXPECT_EQ(cas.increment(), kLargest);
  EXPECT_EQ(cas.value(), kLargest);

  IncDecCounter both;
  both.increment(std::numeric_limits<std::int64_t>::max());
  both.increment();
  EXPECT_EQ(both.value(), std::numeric_limits<std::int64_t>::min());
}

}  // namespace
}  // namespace parley::test

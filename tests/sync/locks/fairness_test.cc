// Who is served when, among fibers, whose order of running is fixed.

#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <functional>
#include <mutex>
#include <vector>

#include "parley/fibers/fibers.h"
#include "tests/support/outcomes.h"
#include "tests/sync/locks/subjects.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;

void on_fibers(int count, const std::function<void(int)>& job) {
  EXPECT_OK(fibers::run([&](fibers::Scope& scope) {
    for (int i = 0; i < count; ++i) EXPECT_OK(scope.fork([&job, i] { job(i); }));
  }));
}

void take(Access& access, bool limited) { limited ? access.lock(1h).IgnoreError() : access.lock(); }

class Spinning : public testing::TestWithParam<LockKind> {
 protected:
  std::unique_ptr<AnyLock> lock = GetParam().make();
};
INSTANTIATE_TEST_SUITE_P(, Spinning, kinds_where([](const LockKind& kind) {
                           return kind.make != make_erased<Mutex>;
                         }),
                         testing::PrintToStringParamName());

TEST_P(Spinning, FibersGetEqualShares) {
  const int parties = std::min(4, GetParam().parties);
  // One bit for each party that waits with a limit. The last party reads, if the lock has readers.
  for (const int limited : {0b0000, 0b0010, 0b1001, 0b1111}) {
    std::vector<int> turns(static_cast<std::size_t>(parties));
    int left = 50 * parties;
    on_fibers(parties, [&](int party) {
      Access& access = party == parties - 1 ? lock->reader() : lock->writer(party);
      for (; left > 0; --left) {
        take(access, (limited >> party & 1) != 0);
        ++turns[static_cast<std::size_t>(party)];
        EXPECT_OK(fibers::yield());
        access.unlock();
      }
    });
    EXPECT_GE(std::ranges::min(turns), 45) << limited;
  }
}

TEST_P(Spinning, TryLockDoesNotShutOutAWaiter) {
  for (const bool limited : {false, true}) {
    bool served = false;
    int turns = 0;
    on_fibers(2, [&](int party) {
      Access& access = lock->writer(party);
      if (party == 1) {
        take(access, limited);
        served = true;
        return access.unlock();
      }
      for (; turns < 100 && access.try_lock(); ++turns) {
        EXPECT_OK(fibers::yield());
        access.unlock();
      }
    });
    EXPECT_TRUE(served && turns <= 2) << turns;
  }
}

TEST_P(Spinning, ReadersThatOverlapDoNotShutOutAWriter) {
  if (GetParam().readers == 0) return;
  const bool nests = GetParam().make == make_erased<DuoLock>;
  for (const bool limited : {false, true}) {
    bool served = false;
    int reads = 0;
    on_fibers(3, [&](int party) {
      if (party == 2) {
        take(lock->writer(0), limited);
        served = true;
        return lock->writer(0).unlock();
      }
      for (; !served && reads < 1'000; ++reads) {
        const std::lock_guard hold(lock->reader());
        for (int i = 0; i < 2 + party; ++i) EXPECT_OK(fibers::yield());
        if (nests) const std::lock_guard again(lock->reader());
      }
    });
    EXPECT_LT(reads, 20);
  }
}

TEST(DuoLock, AReaderMayWaitForAnotherWhileAWriterWaits) {
  Erased<DuoLock> duo;
  bool helped = false;
  on_fibers(3, [&](int party) {
    for (int i = 0; i < party; ++i) EXPECT_OK(fibers::yield());
    const std::lock_guard hold(party == 1 ? duo.writer(0) : duo.reader());
    helped |= party == 2;
    while (!helped) EXPECT_OK(fibers::sleep(1ms));
  });
}

}  // namespace
}  // namespace parley::test

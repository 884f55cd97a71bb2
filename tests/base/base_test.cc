#include <sched.h>

#include <climits>
#include <filesystem>
#include <fstream>
#include <limits>
#include <thread>

#include "absl/strings/cord.h"
#include "parley/base/cpu.h"
#include "parley/base/internal/cgroup.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/parking.h"
#include "parley/base/status.h"
#include "parley/base/wait.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
using internal::Ending;
using internal::kNever;
using internal::WaitResult;

TEST(Wait, ADurationCountsFromEachCall) {
  for (const Wait& wait : {Wait(1h), Wait(absl::Hours(1)), Wait(3600.0s)}) {
    const auto before = Clock::now();
    const auto deadline = wait.deadline();
    EXPECT_GE(deadline, before + 1h);
    EXPECT_LE(deadline, Clock::now() + 1h);
  }
}

TEST(Wait, ATimePointStaysPut) {
  const auto point = Clock::now() + 1h;
  EXPECT_EQ(Wait(point).deadline(), point);
}

TEST(Wait, HugeLimitsMeanNever) {
  for (const Wait& wait : {Wait(), Wait(std::chrono::hours::max()), Wait(Clock::time_point::max()),
                           Wait(absl::InfiniteDuration()), Wait(1e300s)}) {
    EXPECT_EQ(wait.deadline(), kNever);
  }
}

TEST(Wait, NegativeLimitsHavePassed) {
  const std::chrono::duration<double> nan(std::numeric_limits<double>::quiet_NaN());
  for (const Wait& wait : {Wait(-1s), Wait(std::chrono::hours::min()), Wait(nan),
                           Wait(Clock::time_point::min()), Wait(-absl::InfiniteDuration())}) {
    const auto deadline = wait.deadline();
    EXPECT_LE(deadline, Clock::now());
  }
}

absl::Status as_the_peer_sees(const absl::Status& reason) {
  Ending ending;
  ending.set(Ending::Kind::kCancelled, reason);
  return ending.status();
}

TEST(CancelReason, GivesBackCodeMessageAndPayloads) {
  absl::Status reason = absl::NotFoundError("the peer cancelled: twice");
  reason.SetPayload("mine", absl::Cord(absl::string_view(std::string(1000, 'x'))));
  const absl::Status seen = as_the_peer_sees(reason);
  EXPECT_CODE(seen, kCancelled);
  EXPECT_EQ(cancel_reason(seen), reason);
  // With a recent Abseil, this shows where it was made.
  EXPECT_EQ(cancel_reason(seen).ToString(absl::StatusToStringMode::kWithEverything),
            reason.ToString(absl::StatusToStringMode::kWithEverything));
}

TEST(CancelReason, ForwardingKeepsTheFirstCause) {
  const absl::Status once = as_the_peer_sees(absl::DataLossError("disk"));
  EXPECT_EQ(as_the_peer_sees(as_the_peer_sees(once)), once);
}

TEST(CancelReason, OtherStatusesPassThrough) {
  for (const absl::Status& status : {absl::OkStatus(), absl::CancelledError("plain"),
                                     absl::AbortedError(""), as_the_peer_sees(absl::OkStatus())}) {
    EXPECT_EQ(cancel_reason(status), status);
  }
}

TEST(ThreadParker, CountsWakeUps) {
  internal::ThreadParker parker;
  parker.wake();
  parker.wake();
  EXPECT_EQ(parker.park({}), WaitResult::kReady);
  EXPECT_EQ(parker.park({Clock::now()}), WaitResult::kReady);
  EXPECT_EQ(parker.park({Clock::now() + 1ms}), WaitResult::kTimedOut);
  const std::jthread other([&] { parker.wake(); });
  EXPECT_EQ(parker.park({}), WaitResult::kReady);
}

#ifdef __linux__
TEST(AvailableCpus, FollowsTheAffinityMask) {
  EXPECT_GE(available_cpus(), 1);
  std::jthread([] {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(static_cast<unsigned>(sched_getcpu()), &one);
    ASSERT_EQ(sched_setaffinity(0, sizeof one, &one), 0);
    EXPECT_EQ(available_cpus(), 1);
  }).join();
}
#endif

TEST(AvailableCpus, ReadsTheTightestCgroupQuota) {
  const std::string root = testing::TempDir() + "/cgroup";
  const auto write = [&](const std::string& path, const char* text) {
    std::filesystem::create_directories(std::filesystem::path(root + path).parent_path());
    std::ofstream(root + path) << text;
    return root + path;
  };
  write("/a/cpu.max", "250000 100000\n");
  write("/a/b/cpu.max", "max 100000\n");
  write("/cpu/c/cpu.cfs_quota_us", "50000\n");
  write("/cpu/c/cpu.cfs_period_us", "100000\n");
  EXPECT_EQ(internal::cgroup_cpu_limit(write("/v2", "0::/a/b\n"), root), 3);
  EXPECT_EQ(internal::cgroup_cpu_limit(write("/v1", "2:cpu,cpuacct:/c\n"), root), 1);
  EXPECT_EQ(internal::cgroup_cpu_limit(write("/none", "junk\n2:cpuset:/c\n0::/\n"), root), INT_MAX);
}

}  // namespace
}  // namespace parley

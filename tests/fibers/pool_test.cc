// A scheduler inside a task of a pool that has no thread to spare.

#include "parley/pool/pool.h"

#include <unistd.h>

#include <stdexcept>
#include <thread>

#include "parley/queues/spsc_queue.h"
#include "tests/fibers/in_fibers.h"

namespace parley::fibers {
namespace {

using namespace std::chrono_literals;

// A stalled pool refuses a wait well before this.
constexpr auto kLong = 600ms;

absl::Status with_work_queued(const Job& task) {
  Pool pool = make_pool({.workers = 1, .max_spare_threads = 0}).value();
  return pool.async(Job([&] { return pool.spawn([] {}).ok() ? task() : absl::UnknownError(""); }))
      .wait();
}

TEST(InAFullPool, FibersAreNotRefusedWhileOneSleeps) {
  auto ends = make_queue<int>();
  const Job sender = [&] {
    return sleep(kLong).ok() ? ends.first.send(1) : absl::UnknownError("");
  };
  const Job receiver = [&] { return ends.second.recv().status(); };
  EXPECT_OK(with_work_queued([&] { return run(Job([&] { return both(sender, receiver); })); }));
}

// The task that would write may be the one that is queued.
TEST(InAFullPool, AFiberThatWaitsForASilentDescriptorIsRefused) {
  int ends[2];
  ASSERT_EQ(pipe(ends), 0);
  Rcfd reading(ends[0]);
  const Rcfd writing(ends[1]);
  EXPECT_CODE(with_work_queued([&] { return run(Job([&] { return wait_readable(reading); })); }),
              kResourceExhausted);
}

TEST(InAFullPool, AFiberThatKeepsReadingIsNotRefused) {
  constexpr int kBytes = 60;
  int ends[2];
  ASSERT_EQ(pipe(ends), 0);
  Rcfd reading(ends[0]);
  const Rcfd writing(ends[1]);
  const std::jthread writer([&] {
    for (int i = 0; i < kBytes; ++i) {
      std::this_thread::sleep_for(kLong / kBytes);
      EXPECT_EQ(write(ends[1], "x", 1), 1);
    }
  });
  const Job reader = [&] {
    absl::Status status;
    char byte = 0;
    for (int i = 0; i < kBytes && (status = wait_readable(reading)).ok(); ++i) {
      EXPECT_EQ(read(ends[0], &byte, 1), 1);
    }
    return status;
  };
  EXPECT_OK(with_work_queued([&] { return run(reader); }));
}

TEST(InAFullPool, AWaitThatRunsOutIsProgress) {
  auto ends = make_queue<int>();
  const Job tick = [&] {
    for (int i = 0; i < 60; ++i) EXPECT_CODE(ends.second.recv(kLong / 60), kDeadlineExceeded);
    return absl::OkStatus();
  };
  EXPECT_OK(with_work_queued([&] { return run(tick); }));
}

TEST(InAFullPool, ALoopThatARefusalEndsIsToldSo) {
  auto ends = make_queue<int>();
  const Job drain = [&] {
    for (const int message : ends.second) ADD_FAILURE() << message;
    return ends.second.status();
  };
  EXPECT_CODE(with_work_queued([&] { return run(drain); }), kResourceExhausted);
}

TEST(InAFullPool, RunOnThreadGivesItsResult) {
  const Job for_a_value = [] {
    EXPECT_EQ(run_on_thread([] { return sleep(kLong).ok() ? 42 : 0; }).value_or(1), 42);
    return absl::OkStatus();
  };
  const Job for_an_exception = [] {
    const Job throws = [] {
      return sleep(kLong).ok() ? throw std::range_error("") : absl::OkStatus();
    };
    EXPECT_THROW(run_on_thread(throws).IgnoreError(), std::range_error);
    return absl::OkStatus();
  };
  EXPECT_OK(with_work_queued(for_a_value));
  EXPECT_OK(with_work_queued([&] { return run(for_an_exception); }));
}

}  // namespace
}  // namespace parley::fibers

// Exits, forced unwinding, and what Parley must leave as it found it.

#include <gtest/gtest.h>
#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <latch>
#include <locale>
#include <memory>
#include <numeric>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "parley/channels/pollable.h"
#include "parley/fibers/fibers.h"
#include "parley/memory/rcfd.h"
#include "parley/pool/pool.h"
#include "parley/protocols/registry.h"
#include "parley/protocols/session.h"
#include "parley/sort/merge_sort.h"
#include "parley/sync/fork_thread.h"
#include "parley/sync/lazy.h"
#include "tests/process/time_limits.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;

std::vector<int> ascending(std::size_t size) {
  std::vector<int> values(size);
  std::iota(values.begin(), values.end(), 0);
  return values;
}

std::vector<int> shuffled(std::size_t size) {
  std::vector<int> values = ascending(size);
  std::shuffle(values.begin(), values.end(), std::mt19937(1));
  return values;
}

bool is_complete(std::vector<int> values) {
  std::ranges::sort(values);
  return values == ascending(values.size());
}

constexpr std::size_t kForFourThreads = 40'000;

void exit_under_static_handle() {
  static std::latch stored(1);
  static JoinHandle<void> handle = fork_thread([] {
    stored.wait();
    std::exit(7);
  });
  stored.count_down();
  std::this_thread::sleep_for(std::chrono::hours(1));  // A join would race with its destructor.
}

TEST(ExitDeathTest, AThreadWithAStaticHandleGivesItsStatus) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_EXIT(exit_under_static_handle(), testing::ExitedWithCode(7), "");
}

TEST(ExitDeathTest, TheThreadOfTimeLimitsGivesItsStatus) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_EXIT(on_alarm_thread([] { std::exit(7); }), testing::ExitedWithCode(7), "");
}

TEST(HiddenThreads, TakeNoSignals) {
  const auto takes_signals = [] {
    sigset_t blocked;
    pthread_sigmask(SIG_SETMASK, nullptr, &blocked);
    return sigismember(&blocked, SIGTERM) == 0;
  };
  ASSERT_TRUE(takes_signals());
  on_alarm_thread([&] { EXPECT_FALSE(takes_signals()); });

  const std::thread::id caller = std::this_thread::get_id();
  std::vector<int> values = ascending(kForFourThreads);
  std::swap(values[1], values[2]);
  std::atomic<int> wrong_masks = 0;
  const auto less = [&](int a, int b) {
    if (takes_signals() != (std::this_thread::get_id() == caller)) ++wrong_masks;
    return a < b;
  };
  EXPECT_TRUE(merge_sort(values, less, {.threads = 4}).ok());
  EXPECT_EQ(wrong_masks, 0);
  EXPECT_TRUE(fork_thread(takes_signals).join().value_or(false));
}

TEST(HiddenThreads, RetireWhenIdleAndComeBack) {
  static std::atomic<int> alive = 0;
  struct Counted {
    Counted() { ++alive; }
    ~Counted() { --alive; }
  };
  const std::function<void(int)> nest = [&](int depth) {
    on_alarm_thread([&] {
      thread_local const Counted counted;
      if (depth > 1) nest(depth - 1);
      EXPECT_GE(alive, 5 - depth);
    });
  };
  nest(4);
  EXPECT_TRUE(eventually([] { return alive == 0; }));
  nest(4);
}

// Whether `body` ends its thread.
bool ends_thread(const Job& body) {
  bool returned = false;
  std::thread([&] {
    body();
    returned = true;
  }).join();
  return !returned;
}

TEST(ForcedUnwinding, EndsAForkedThread) {
  const auto captured = std::make_shared<int>();
  auto exits = fork_thread([captured]() -> int {
    const std::shared_ptr<int> local = std::make_shared<int>(*captured);
    pthread_exit(nullptr);
  });
  EXPECT_TRUE(absl::IsCancelled(exits.join().status()));
  EXPECT_EQ(captured.use_count(), 1);

  auto cancelled = fork_thread([] {
    pthread_cancel(pthread_self());
    pthread_testcancel();
  });
  EXPECT_TRUE(absl::IsCancelled(cancelled.join()));
}

TEST(ForcedUnwinding, LeavesACallbackOnceTheOthersHaveRun) {
  auto ends = make_promise<int>();
  int calls = 0;
  const auto exits = [](const absl::StatusOr<int>&) { pthread_exit(nullptr); };
  ends.second.when_ready(exits);
  ends.second.when_ready([&](const absl::StatusOr<int>&) {
    ends.second.when_ready([&](const absl::StatusOr<int>&) { ++calls; });
    ++calls;
  });
  EXPECT_TRUE(ends_thread([&] { ends.first.resolve(1).IgnoreError(); }));
  EXPECT_EQ(calls, 2);
  EXPECT_TRUE(ends_thread([&] { ends.second.when_ready(exits); }));
}

TEST(ForcedUnwinding, LeavesALazyValueToTheNextCaller) {
  int calls = 0;
  const Lazy value([&] {
    if (++calls == 1) pthread_exit(nullptr);
    return calls;
  });
  EXPECT_TRUE(ends_thread([&] { static_cast<void>(*value); }));
  EXPECT_EQ(*value, 2);
}

TEST(ForcedUnwinding, LeavesAComparatorAndLosesNoElement) {
  for (const bool on_caller : {true, false}) {
    for (const int after : {1, 5'000, 100'000}) {
      std::vector<int> values = shuffled(kForFourThreads);
      absl::Status status;
      std::atomic<int> calls = 0;
      const bool ended = ends_thread([&] {
        const auto less = [&, caller = std::this_thread::get_id()](int a, int b) {
          if ((std::this_thread::get_id() == caller) == on_caller && ++calls == after) {
            pthread_exit(nullptr);
          }
          return a < b;
        };
        status = merge_sort(values, less, {.threads = 4});
      });
      EXPECT_EQ(ended, on_caller);
      EXPECT_EQ(absl::IsCancelled(status), !on_caller) << status;
      EXPECT_TRUE(is_complete(values));
    }
  }
}

TEST(ForcedUnwinding, LeavesAComparatorOnAPoolWhichGoesOn) {
  Pool pool = make_pool({.workers = 3}).value();
  const SortOptions options = {.threads = 4, .pool = &pool};
  for (int after = 1; after < 400'000; after += 40'000) {
    std::vector<int> values = shuffled(kForFourThreads);
    absl::Status status;
    std::atomic<int> calls = 0;
    const auto less = [&](int a, int b) {
      if (++calls == after) pthread_exit(nullptr);
      return a < b;
    };
    const bool ended = ends_thread([&] { status = merge_sort(values, less, options); });
    EXPECT_TRUE(ended || absl::IsCancelled(status)) << status;
    EXPECT_TRUE(is_complete(values));
    EXPECT_TRUE(merge_sort(values, less, options).ok());
    EXPECT_TRUE(values == ascending(values.size()));
  }
}

TEST(ForcedUnwinding, NeverBeginsInACallOfParleys) {
  // AddressSanitizer does not see a cancellation unwind a frame, so these are in one that returns.
  const auto make_calls = []() __attribute__((noinline)) {
    auto queue = make_queue<int>();
    auto events = make_pollable(std::move(queue.second)).value();
    events.try_recv().IgnoreError();
    queue.first.send(1).IgnoreError();
    const Rcfd descriptor(dup(events.fd()));
    make_session(proto::send<int>().then(proto::end())).first.send('?').IgnoreError();
    fork_thread([] {}).join().IgnoreError();
    make_pool({.workers = 2}).value().async([] {}).wait().IgnoreError();
    std::vector<int> values = shuffled(4 * kForFourThreads);
    merge_sort(values, {.threads = 4}).IgnoreError();
  };
  bool got_through = false;
  EXPECT_TRUE(ends_thread([&] {
    pthread_cancel(pthread_self());
    make_calls();
    got_through = true;
    pthread_testcancel();
  }));
  EXPECT_TRUE(got_through);
}

TEST(Errno, IsLeftAlone) {
  auto queue = make_queue<int>();
  std::vector<int> values = shuffled(4 * kForFourThreads);
  errno = EDOM;
  {
    EXPECT_FALSE(queue.second.recv(1ms).ok());
    auto events = make_pollable(std::move(queue.second)).value();
    std::uint64_t count = 0;
    EXPECT_GT(read(events.fd(), &count, sizeof count), 0);
    EXPECT_FALSE(events.try_recv().ok());
    EXPECT_FALSE(make_session(proto::send<int>().then(proto::end())).first.send('?').ok());
    EXPECT_TRUE(fork_thread([] {}).join().ok());
    EXPECT_TRUE(merge_sort(values, {.threads = 4}).ok());
    on_alarm_thread([] {});
  }
  EXPECT_EQ(errno, EDOM);
}

TEST(Locale, DoesNotChangeAReport) {
  struct Grouped final : std::numpunct<char> {
    std::string do_grouping() const override { return "\1"; }
  };
  SessionReport report;
  report.sessions.resize(10);
  const std::string expected = to_string(report);
  const std::locale usual = std::locale::global(std::locale(std::locale(), new Grouped));
  EXPECT_EQ(to_string(report), expected);
  std::locale::global(usual);
}

int count_advised_mappings() {
  std::ifstream mappings("/proc/self/smaps");
  int count = 0;
  for (std::string line; std::getline(mappings, line);) {
    if (line.starts_with("VmFlags:") && line.find(" hg") != std::string::npos) ++count;
  }
  return count;
}

TEST(Sort, LeavesNoAdviceOnTheHeap) {
  std::vector<int> values = ascending(1'500'000);
  const int before = count_advised_mappings();
  for (int round = 0; round < 3; ++round) {
    std::swap(values.front(), values.back());
    EXPECT_TRUE(merge_sort(values, {.threads = 1}).ok());
  }
  EXPECT_TRUE(std::ranges::is_sorted(values));
  EXPECT_EQ(count_advised_mappings(), before);
}

TEST(Sort, FinishesInATaskWhosePoolRefusesWaits) {
  Pool pool = make_pool({.workers = 1, .max_spare_threads = 0}).value();
  Pool other = make_pool({.workers = 2}).value();
  for (Pool* const sorter : {static_cast<Pool*>(nullptr), &pool, &other}) {
    std::vector<int> values = shuffled(kForFourThreads);
    const auto sort = [&] {
      const auto less = [](int a, int b) { return a < b; };
      const Future<void> queued = pool.async([] {});
      return merge_sort(values, less, {.threads = 4, .pool = sorter});
    };
    // It may be refused, but only before it has begun.
    const absl::Status status = pool.async(sort).wait();
    EXPECT_TRUE(status.ok() || sorter == &other) << status;
    EXPECT_TRUE(values == (status.ok() ? ascending(values.size()) : shuffled(values.size())));
  }
}

TEST(Sort, FinishesInACancelledFiber) {
  Pool pool = make_pool({.workers = 2}).value();
  for (Pool* const sorter : {static_cast<Pool*>(nullptr), &pool}) {
    std::vector<int> values = shuffled(kForFourThreads);
    std::stop_source stop;
    const auto less = [&](int a, int b) {
      if (a == 0 || b == 0) stop.request_stop();
      return a < b;
    };
    absl::Status status = absl::UnknownError("");
    const auto sort = [&] { status = merge_sort(values, less, {.threads = 4, .pool = sorter}); };
    fibers::run(sort, {.stop = stop.get_token()}).IgnoreError();
    EXPECT_TRUE(status.ok()) << status;
    EXPECT_TRUE(values == ascending(values.size()));
  }
}

}  // namespace
}  // namespace parley::test

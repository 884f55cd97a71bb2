// Loops, task graphs and the sort.

#include <algorithm>
#include <climits>
#include <cstdint>
#include <random>
#include <stop_token>

#include "parley/pool/loops.h"
#include "parley/pool/task_graph.h"
#include "parley/queues/spsc_queue.h"
#include "parley/sort/merge_sort.h"
#include "tests/pool/fixture.h"
#include "tests/support/thread_count.h"

namespace parley::test {
namespace {

using Step = std::function<absl::Status(int)>;

TEST_P(PoolTest, LoopsAgreeWithSequentialOnes) {
  Pool pool = make(3);
  std::mt19937 random(1);
  const auto below = [&](unsigned count) { return static_cast<int>(random() % count); };
  for (int round = 0; round < 100; ++round) {
    const int first = below(100) - 50;
    const int last = first + below(round < 20 ? 4 : 1500);
    const LoopOptions options{.chunk = below(2) == 0 ? 0 : below(40)};

    std::vector<int> visits(static_cast<std::size_t>(last - first));
    const auto visit = [&](int i) { ++visits.at(static_cast<std::size_t>(i - first)); };
    ASSERT_OK(parallel_for(pool, first, last, visit, options));
    ASSERT_OK(parallel_for_each(pool, visits, [](int& count) { count *= 3; }, options));
    ASSERT_EQ(std::ranges::count(visits, 3), last - first);

    const auto text = [](int i) { return std::to_string(i); };
    std::string expected = "start";
    for (int i = first; i < last; ++i) expected += text(i);
    ASSERT_EQ(*parallel_fold(pool, first, last, std::string("start"), text, std::plus<>(), options),
              expected);

    const int target = first + below(2000);
    const auto matches = [&](int i) { return i >= target && (i - target) % 7 == 0; };
    ASSERT_EQ(*parallel_find(pool, first, last, matches, options),
              target < last ? std::optional(target) : std::nullopt);
  }
}

TEST_P(PoolTest, FindStopsEarlyInTheWidestRange) {
  Pool pool = make(2);
  for (const std::int64_t chunk : {std::int64_t{0}, std::int64_t{1}, INT64_MAX}) {
    const auto matches = [](std::int64_t i) { return i == INT64_MIN + 1000; };
    EXPECT_EQ(**parallel_find(pool, INT64_MIN, INT64_MAX, matches, {.chunk = chunk}),
              INT64_MIN + 1000);
  }
}

TEST_P(PoolTest, ALoopEndsAtAnErrorAnExceptionOrAStop) {
  Pool pool = make(2);
  std::stop_source stop;
  const auto endless = [&](const Check& at_100) {
    const Step step = [&](int i) { return i == 100 ? at_100() : absl::OkStatus(); };
    return parallel_for(pool, 0, INT_MAX, step, {.stop = stop.get_token()});
  };
  EXPECT_EQ(endless([] { return absl::NotFoundError("100"); }), absl::NotFoundError("100"));
  const Check thrower([]() -> absl::Status { throw std::runtime_error("100"); });
  EXPECT_EQ(thrown_by([&] { endless(thrower).IgnoreError(); }), "100");
  EXPECT_CODE(endless([&] { return stop.request_stop(), absl::OkStatus(); }), kAborted);

  const auto fails = [](int i) { return i == 700 ? throw std::runtime_error("fold") : i; };
  EXPECT_EQ(thrown_by([&] { parallel_fold(pool, 0, 999, 0, fails, std::plus<>()).IgnoreError(); }),
            "fold");

  const Step never = [](int) { return absl::InternalError("ran"); };
  EXPECT_CODE(parallel_for(pool, 1, 0, never), kInvalidArgument);
  EXPECT_CODE(parallel_for(pool, 0, 1, never, {.chunk = -1}), kInvalidArgument);
  EXPECT_OK(pool.close());
  EXPECT_CODE(parallel_for(pool, 0, 1, never), kFailedPrecondition);
}

TEST_P(PoolTest, GivenChunksMayWaitForEachOtherAndNoExceptionVanishes) {
  Pool pool = make(1);
  auto all_here = make_promise<void>();
  std::atomic<int> arrived = 0;
  const Step meet = [&](int) -> absl::Status {
    EXPECT_OK(++arrived == 9 ? all_here.first.resolve() : all_here.second.wait());
    throw std::runtime_error("met");
  };
  EXPECT_EQ(thrown_by([&] { parallel_for(pool, 0, 9, meet, {.chunk = 1}).IgnoreError(); }), "met");
  EXPECT_EQ(take_lost().size(), 8U);
}

TEST_P(PoolTest, RandomGraphsRunInOrderAndSkipWhatFollowsAFailure) {
  Pool pool = make(3);
  std::mt19937 random(2);
  for (int round = 0; round < 30; ++round) {
    constexpr std::size_t kNodes = 60;
    const std::size_t failing = random() % (2 * kNodes);
    std::vector<std::vector<std::size_t>> before(kNodes);
    std::vector<int> runs(kNodes);
    std::vector<int> expected(kNodes, 1);
    TaskGraph graph;
    std::vector<TaskGraph::Node> nodes(kNodes);
    for (std::size_t i = kNodes; i-- > 0;) {
      nodes[i] = graph.add(Check([&, i] {
        for (const std::size_t j : before[i]) EXPECT_EQ(runs[j], 1);
        ++runs[i];
        return i == failing ? absl::DataLossError("node") : absl::OkStatus();
      }));
    }
    for (std::size_t i = 1; i < kNodes; ++i) {
      for (auto edges = random() % 4; edges > 0; --edges) {
        const std::size_t j = before[i].emplace_back(random() % i);
        ASSERT_OK(graph.precede(nodes[j], nodes[i]));
        if (j == failing || expected[j] == 0) expected[i] = 0;
      }
    }
    const Check run([&] { return graph.start(pool).wait(); });
    EXPECT_EQ(round % 2 == 0 ? run() : pool.run(run),
              failing < kNodes ? absl::DataLossError("node") : absl::OkStatus());
    ASSERT_EQ(runs, expected);
  }
}

TEST_P(PoolTest, ACycleIsNamedAndNothingRuns) {
  Pool pool = make(1);
  const auto capture = std::make_shared<int>();
  const auto never = [&] { return Check([capture] { return absl::InternalError("ran"); }); };
  {
    TaskGraph graph;
    const TaskGraph::Node nodes[] = {graph.add(never(), "free"), graph.add(never(), "hen"),
                                     graph.add(never(), "egg"), graph.add(never())};
    for (int i = 0; i < 4; ++i) EXPECT_OK(graph.precede(nodes[i], nodes[i % 3 + 1]));
    EXPECT_EQ(
        graph.start(pool).wait(),
        absl::InvalidArgumentError("this task graph has a cycle: hen -> egg -> task 3 -> hen"));
    EXPECT_EQ(capture.use_count(), 5);

    TaskGraph other;
    const TaskGraph::Node alone = other.add(never());
    EXPECT_CODE(other.precede(alone, nodes[0]), kInvalidArgument);
    EXPECT_CODE(other.precede({}, alone), kInvalidArgument);
    EXPECT_OK(other.precede(alone, alone));
    EXPECT_TRUE(says(other.start(pool).wait(), "task 0 -> task 0"));
  }
  EXPECT_EQ(capture.use_count(), 1);
  EXPECT_OK(TaskGraph().start(pool).wait());
}

TEST_P(PoolTest, StoppingAGraphCancelsTheChannelsOfItsUnstartedTasks) {
  Pool pool = make(1);
  std::stop_source stop;
  auto ends = make_queue<int>();
  TaskGraph graph;
  const auto running = graph.add(Check([&] {
    stop.request_stop();
    return ends.second.recv().status();
  }));
  const auto later = graph.add(Check([own = std::move(ends.first)] { return absl::OkStatus(); }));
  ASSERT_OK(graph.precede(running, later));
  EXPECT_CODE(graph.start(pool, stop.get_token()).wait(), kCancelled);
}

TEST_P(PoolTest, MergeSortUsesThePoolAndStartsNoThread) {
  Pool pool = make(3);
  std::mt19937 random(3);
  std::vector<int> input(40'000);
  for (int& value : input) value = static_cast<int>(random() % 100'000);
  std::vector<int> expected = input;
  std::ranges::sort(expected);

  const int threads = thread_count();
  std::atomic<int> comparisons = 0;
  int fail_at = -1;
  const auto compare = [&](int a, int b) -> std::optional<bool> {
    const int count = comparisons.fetch_add(1, std::memory_order_relaxed);
    if (count % 50'000 == 0) {
      EXPECT_LE(thread_count(), threads);
    }
    return count == fail_at ? std::nullopt : std::optional(a < b);
  };
  std::vector<int> values;
  const Check sort([&] {
    values = input;
    comparisons = 0;
    return merge_sort(values, compare, {.pool = &pool});
  });
  EXPECT_OK(sort());
  EXPECT_EQ(values, expected);
  EXPECT_OK(pool.async(sort).wait());
  EXPECT_EQ(values, expected);

  fail_at = 300'000;
  EXPECT_CODE(sort(), kInvalidArgument);
  std::ranges::sort(values);
  EXPECT_EQ(values, expected);

  EXPECT_OK(pool.close());
  EXPECT_CODE(sort(), kFailedPrecondition);
  EXPECT_EQ(values, input);
}

TEST_P(PoolTest, ANegativeEndOfAnUnsignedLoopIsAnError) {
  Pool pool = make(1);
  EXPECT_CODE(parallel_for(pool, std::size_t{0}, -1, [](std::size_t) { ADD_FAILURE(); }),
              kInvalidArgument);
}

}  // namespace
}  // namespace parley::test

// Task graphs that run again, and their diagrams.

#include <memory>
#include <random>
#include <stop_token>

#include "parley/pool/task_graph.h"
#include "parley/queues/spsc_queue.h"
#include "tests/pool/fixture.h"

namespace parley::test {
namespace {

// Odd rounds keep functions that are not plain, and grow between runs.
TEST_P(PoolTest, EachRunOfARandomGraphFollowsItsOwnFailures) {
  Pool pool = make(3);
  std::mt19937 random(4);
  for (int round = 0; round < 10; ++round) {
    const bool keeps = round % 2 == 1;
    TaskGraph graph({.keep_functions = keeps});
    std::vector<TaskGraph::Node> nodes;
    std::vector<std::vector<std::size_t>> before;
    std::vector<int> runs;
    std::size_t failing = 0;
    for (int run = 0; run < 5; ++run) {
      for (int added = 0; added < 12 && (keeps || run == 0); ++added) {
        const std::size_t i = nodes.size();
        const auto task = [&, i] {
          for (const std::size_t j : before[i]) EXPECT_EQ(runs[j], 1);
          ++runs[i];
          return i == failing ? absl::DataLossError("node") : absl::OkStatus();
        };
        const std::string name(random() % 9, 'n');
        nodes.push_back(keeps && i % 2 == 0 ? graph.add(Check(task), name) : graph.add(task, name));
        before.emplace_back();
        for (auto edges = i > 0 ? random() % 3 : 0; edges > 0; --edges) {
          ASSERT_OK(graph.precede(nodes[before[i].emplace_back(random() % i)], nodes[i]));
        }
      }
      failing = random() % (2 * nodes.size());
      runs.assign(nodes.size(), 0);
      std::vector<int> expected(nodes.size(), 1);
      for (std::size_t i = 0; i < nodes.size(); ++i) {
        for (const std::size_t j : before[i]) {
          if (j == failing || expected[j] == 0) expected[i] = 0;
        }
      }
      EXPECT_EQ(graph.start(pool).wait().ok(), failing >= nodes.size());
      ASSERT_EQ(runs, expected);
    }
  }
}

TEST_P(PoolTest, AGraphThatHasUsedUpAFunctionSaysSoAndRunsNothing) {
  Pool pool = make(1);
  auto ends = make_queue<int>();
  int runs = 0;
  TaskGraph graph;
  const TaskGraph::Node old = graph.add([&] { ++runs; });
  graph.add([tx = std::move(ends.first)] {}, "feed");
  ASSERT_OK(graph.start(pool).wait());
  EXPECT_CODE(ends.second.try_recv(), kCancelled);
  const absl::Status again = graph.start(pool).wait();
  EXPECT_CODE(again, kFailedPrecondition);
  EXPECT_TRUE(says(again, "\"feed\"") && says(again, "keep_functions"));
  EXPECT_CODE(graph.precede(old, old), kInvalidArgument);

  const TaskGraph::Node next = graph.add([&, step = 10]() mutable { runs += step++; });
  EXPECT_CODE(graph.precede(old, next), kInvalidArgument);
  EXPECT_OK(graph.start(pool).wait());
  EXPECT_TRUE(says(graph.start(pool).wait(), "\"task 0\""));
  EXPECT_EQ(runs, 11);

  struct Once {
    void operator()() && {}
  };
  TaskGraph keeping({.keep_functions = true});
  keeping.add(Once());
  EXPECT_OK(keeping.start(pool).wait());
  EXPECT_TRUE(says(keeping.start(pool).wait(), "only once"));
}

TEST_P(PoolTest, KeptFunctionsHaveStateAndEndWithTheGraphAndItsLastRun) {
  Pool pool = make(1);
  auto ends = make_queue<int>();
  std::optional<TaskGraph> graph(std::in_place, TaskGraphOptions{.keep_functions = true});
  graph->add([tx = std::move(ends.first), n = 0]() mutable { return tx.send(++n); });
  ASSERT_OK(graph->start(pool).wait());
  std::stop_source stop;
  stop.request_stop();
  EXPECT_CODE(graph->start(pool, stop.get_token()).wait(), kAborted);

  Plug plug(pool);
  const Future<void> last = graph->start(pool);
  EXPECT_TRUE(says(graph->start(pool).wait(), "still running"));
  graph->add([] { ADD_FAILURE(); });
  graph.reset();
  plug.release();
  EXPECT_OK(last.wait());
  EXPECT_EQ(ends.second.try_recv().value(), 1);
  EXPECT_EQ(ends.second.try_recv().value(), 2);
  EXPECT_CODE(ends.second.try_recv(), kCancelled);
}

TEST_P(PoolTest, ANewGraphMayStartWhileTheLastRunsAndAMovedOneRunsAgain) {
  Pool pool = make(1);
  std::atomic<int> sum = 0;
  TaskGraph graph;
  Plug plug(pool);
  std::vector<Future<void>> runs;
  for (const int amount : {1, 10}) {
    graph.add([&sum, amount] { sum += amount; });
    runs.push_back(graph.start(pool));
  }
  plug.release();
  EXPECT_OK(when_all(runs).wait());
  TaskGraph moved = std::move(graph);
  EXPECT_OK(moved.start(pool).wait());
  EXPECT_EQ(sum, 21);
}

TEST_P(PoolTest, AGraphDoesNotHoldBackAnExceptionThatNobodySaw) {
  Pool pool = make(1);
  TaskGraph graph;
  graph.add([] { throw std::runtime_error("unseen"); });
  EXPECT_EQ(thrown_by([&] { graph.start(pool).wait().IgnoreError(); }), "unseen");
  static_cast<void>(graph.start(pool));
  EXPECT_OK(pool.close());
  EXPECT_EQ(take_lost(), Strings{"unseen"});
}

TEST_P(PoolTest, AGraphIsDrawnTheSameAfterItHasRun) {
  Pool pool = make(1);
  TaskGraph graph;
  const TaskGraph::Node first = graph.add([&pool] { static_cast<void>(pool); }, "a\"]\n<é>&");
  ASSERT_OK(graph.precede(first, graph.add(Action([] {}))));
  for (int run = 0; run < 2; ++run) {
    EXPECT_EQ(to_graphviz(graph), R"(digraph tasks {
  node [shape=box, style=rounded];
  t0 [label="a\\\"]\\n<é>&amp;"];
  t1 [label="task 1"];
  t0 -> t1;
}
)");
    EXPECT_EQ(to_mermaid(graph), R"(flowchart TD
  t0["a#92;#34;#93;#92;n#60;é#62;#38;"]
  t1["task 1"]
  t0 --> t1
)");
    EXPECT_EQ(graph.start(pool).wait().ok(), run == 0);
  }
}

TEST_P(PoolTest, AGraphThatKeepsItsFunctionsKeepsEvenTheirMutableMembers) {
  struct Counter {
    void operator()() const { *seen = ++calls; }
    int* seen;
    mutable int calls = 0;
  };
  Pool pool = make(1);
  int seen = 0;
  TaskGraph graph({.keep_functions = true});
  graph.add(Counter{&seen});
  for (int run = 0; run < 3; ++run) EXPECT_OK(graph.start(pool).wait());
  EXPECT_EQ(seen, 3);
}

}  // namespace
}  // namespace parley::test

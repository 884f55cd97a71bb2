// Coroutine Tasks, task groups and ordered pipelines beside oneTBB, on two workers.

#include <benchmark/benchmark.h>
#include <tbb/global_control.h>
#include <tbb/parallel_pipeline.h>
#include <tbb/task_group.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <string>
#include <thread>

#include "parley/pool/map_ordered.h"
#include "parley/pool/task.h"
#include "parley/pool/task_group.h"

namespace parley::bench {
namespace {

using Word = std::uint64_t;

constexpr int kWorkers = 2;
constexpr int kFibOf = 30;
constexpr long kFib = 832'040;
constexpr long kForks = 1'346'268;

Task<long> fib_by_tasks(int n) {
  if (n < 2) co_return n;
  const auto [a, b] = co_await when_all(fib_by_tasks(n - 1), fib_by_tasks(n - 2));
  co_return a + b;
}

long fib_by_groups(Pool& pool, int n) {
  if (n < 2) return n;
  long a = 0;
  TaskGroup group(pool);
  group.spawn([&] { a = fib_by_groups(pool, n - 1); });
  const long b = fib_by_groups(pool, n - 2);
  return group.wait().ok() ? a + b : 0;
}

long fib_by_tbb(int n) {
  if (n < 2) return n;
  long a = 0;
  long b = 0;
  tbb::task_group group;
  group.run([&] { a = fib_by_tbb(n - 1); });
  group.run_and_wait([&] { b = fib_by_tbb(n - 2); });
  return a + b;
}

// `run` returns whether its result is right.
template <typename Run>
void add(const std::string& name, std::int64_t items, Run run) {
  const auto measure = [=](benchmark::State& state) {
    const tbb::global_control threads(tbb::global_control::max_allowed_parallelism, kWorkers);
    Pool pool = make_pool({.workers = kWorkers}).value();
    // The threads of the previous contender spin for a while.
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
    for ([[maybe_unused]] auto iteration : state) {
      if (!run(pool)) state.SkipWithError("the result is wrong");
    }
    state.SetItemsProcessed(state.iterations() * items);
  };
  benchmark::RegisterBenchmark(name.c_str(), measure)->UseRealTime()->Unit(benchmark::kMillisecond);
}

PARLEY_NOINLINE Word churn(Word item, Word rounds) {
  for (Word state = item; rounds > 0; --rounds) {
    state = state * 6364136223846793005U + 1;
    benchmark::DoNotOptimize(state);
  }
  return item;
}

double rounds_in_a_microsecond() {
  constexpr Word kRounds = 1'000'000;
  double best = 0;
  for (int i = 0; i < 20; ++i) {
    const auto start = std::chrono::steady_clock::now();
    churn(1, kRounds);
    const std::chrono::duration<double, std::micro> time = std::chrono::steady_clock::now() - start;
    best = std::max(best, kRounds / time.count());
  }
  return best;
}

// The caller sends every item, and then receives the results.
bool pipe_by_parley(Pool& pool, Word items, Word rounds) {
  auto [tx, rx] = make_queue<Word>();
  Receiver<Word> results =
      map_ordered(pool, std::move(rx), [rounds](Word item) { return churn(item, rounds); });
  for (Word item = 0; item < items; ++item) tx.send(item).IgnoreError();
  tx.close();
  Word next = 0;
  for (const Word result : results) next += result == next ? 1 : 0;
  return next == items;
}

bool pipe_by_tbb(std::size_t tokens, Word items, Word rounds) {
  Word made = 0;
  Word next = 0;
  const auto source = [&](tbb::flow_control& flow) {
    if (made == items) flow.stop();
    return made++;
  };
  tbb::parallel_pipeline(
      tokens,
      tbb::make_filter<void, Word>(tbb::filter_mode::serial_in_order, source) &
          tbb::make_filter<Word, Word>(tbb::filter_mode::parallel,
                                       [rounds](Word item) { return churn(item, rounds); }) &
          tbb::make_filter<Word, void>(tbb::filter_mode::serial_in_order,
                                       [&](Word result) { next += result == next ? 1 : 0; }));
  return next == items;
}

[[maybe_unused]] const bool kRegistered = [] {
  add("fib_tasks/parley", kForks,
      [](Pool& pool) { return pool.async(fib_by_tasks(kFibOf)).get().value() == kFib; });
  add("fib_tasks/parley_groups", kForks, [](Pool& pool) {
    return pool.run([&] { return fib_by_groups(pool, kFibOf); }).value() == kFib;
  });
  add("fib_tasks/tbb", kForks, [](Pool& /*pool*/) { return fib_by_tbb(kFibOf) == kFib; });

  const double rate = rounds_in_a_microsecond();
  for (const Word microseconds : {1U, 100U}) {
    const std::string name = "pipeline_" + std::to_string(microseconds) + "us/";
    const Word items = 100'000 / microseconds;
    const auto rounds = static_cast<Word>(rate * static_cast<double>(microseconds));
    add(name + "parley", static_cast<std::int64_t>(items),
        [=](Pool& pool) { return pipe_by_parley(pool, items, rounds); });
    for (const std::size_t tokens : {4U, 32U, 512U}) {
      add(name + "tbb_" + std::to_string(tokens), static_cast<std::int64_t>(items),
          [=](Pool& /*pool*/) { return pipe_by_tbb(tokens, items, rounds); });
    }
  }
  return true;
}();

}  // namespace
}  // namespace parley::bench

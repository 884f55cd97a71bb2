// Times one sort of one input. Every contender gets a fresh copy of the same data and all of the
// available CPUs, allocates its own working memory inside the timed part, and has its result
// checked.

#ifndef PARLEY_BENCH_SORT_HARNESS_H_
#define PARLEY_BENCH_SORT_HARNESS_H_

#include <benchmark/benchmark.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <string>
#include <vector>

#include "parley/sort/merge_sort.h"

namespace parley::bench {

// It hides the order from the sort, as any comparator of a user's does.
struct WordLess {
  bool operator()(std::uint64_t a, std::uint64_t b) const { return a < b; }
};
inline constexpr WordLess kWordLess;

template <typename T>
struct Workload {
  // Registers `<name>/<contender>`.
  void add(const std::string& contender, const std::function<void(std::vector<T>&)>& sort) const {
    const auto run = [generate = generate, is_sorted = is_sorted, sort](benchmark::State& state) {
      const std::vector<T> input = generate();
      std::vector<T> values;
      for ([[maybe_unused]] auto iteration : state) {
        state.PauseTiming();
        values = input;
        state.ResumeTiming();
        sort(values);
      }
      if (!is_sorted(values)) state.SkipWithError("the result is not sorted");
      state.SetItemsProcessed(state.iterations() * static_cast<std::int64_t>(input.size()));
    };
    benchmark::RegisterBenchmark((name + "/" + contender).c_str(), run)
        ->UseRealTime()
        ->Unit(benchmark::kMillisecond);
  }

  template <typename Compare>
  void add_parley(const std::string& contender, Compare compare) const {
    add(contender, [compare](std::vector<T>& values) {
      if (!merge_sort(values, compare).ok()) std::abort();
    });
  }

  std::string name;
  std::function<std::vector<T>()> generate;
  std::function<bool(const std::vector<T>&)> is_sorted = [](const std::vector<T>& values) {
    return std::is_sorted(values.begin(), values.end());
  };
};

}  // namespace parley::bench

#endif  // PARLEY_BENCH_SORT_HARNESS_H_

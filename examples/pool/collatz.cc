// Surveys the Collatz sequences of the numbers below 100,000 with a task graph:
//
//   measure --> longest --> median      and a printer, which blocks on a channel meanwhile
//           \-> first  --/
//
// Each task uses the same pool for a parallel loop or a sort.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <iostream>
#include <string>
#include <utility>
#include <vector>

#include "parley/pool/loops.h"
#include "parley/pool/task_graph.h"
#include "parley/queues/spsc_queue.h"
#include "parley/sort/merge_sort.h"

namespace {

constexpr std::size_t kLimit = 100'000;

int steps_to_one(std::uint64_t n) {
  int steps = 0;
  for (; n > 1; ++steps) n = n % 2 == 0 ? n / 2 : 3 * n + 1;
  return steps;
}

absl::Status survey(parley::Pool& pool) {
  std::vector<int> steps(kLimit);
  std::size_t record = 0;
  std::size_t first_long = 0;
  auto [lines, printed] = parley::make_queue<std::string>();
  parley::TaskGraph graph;

  const auto measure = graph.add([&] {
    return parley::parallel_for(pool, 1, kLimit,
                                [&](std::size_t n) { steps[n] = steps_to_one(n); });
  });
  const auto longest = graph.add([&] {
    const auto longer = [&](std::size_t a, std::size_t b) { return steps[b] > steps[a] ? b : a; };
    const auto best = parley::parallel_fold(pool, 1, kLimit, record, std::identity(), longer);
    record = best.value_or(0);
    return best.status();
  });
  const auto first = graph.add([&] {
    const auto found =
        parley::parallel_find(pool, 1, kLimit, [&](std::size_t n) { return steps[n] >= 200; });
    if (found.ok()) first_long = found->value_or(0);
    return found.status();
  });
  // If this task is skipped, its sender is destroyed, and so the printer ends as well.
  const auto median = graph.add([&, out = std::move(lines)]() mutable {
    using std::to_string;
    absl::Status status =
        out.send("longest: " + to_string(record) + " takes " + to_string(steps[record]) + " steps");
    status.Update(out.send("first to reach 200 steps: " + to_string(first_long)));
    status.Update(parley::merge_sort(steps, {.pool = &pool}));
    status.Update(out.send("median: " + to_string(steps[kLimit / 2]) + " steps"));
    out.close();
    return status;
  });
  graph.add([in = std::move(printed)]() mutable {
    for (const std::string& line : in) std::cout << line << '\n';
    return in.status();
  });

  absl::Status status;
  for (const auto& middle : {longest, first}) {
    status.Update(graph.precede(measure, middle));
    status.Update(graph.precede(middle, median));
  }
  return status.ok() ? graph.start(pool).wait() : status;
}

}  // namespace

int main() {
  absl::StatusOr<parley::Pool> pool = parley::make_pool();
  const absl::Status status = pool.ok() ? survey(*pool) : pool.status();
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}

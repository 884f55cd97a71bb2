// Jobs that are run at a usual size and at ten times that, each time in a process of its own.
// tools/scoreboard compares the two.

#ifndef PARLEY_BENCH_GROWTH_HARNESS_H_
#define PARLEY_BENCH_GROWTH_HARNESS_H_

#include <cstdint>
#include <functional>
#include <source_location>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/fibers/fibers.h"

namespace parley::bench {

// The power of the size that a cost may grow with.
enum Growth : std::uint8_t { kConstant, kLinear, kQuadratic };

struct Job {
  std::string title;
  int size;
  std::function<void(int)> run;
  Growth time = kLinear;
  Growth peak = kLinear;
  Growth retained = kConstant;
};
using Jobs = std::vector<Job>;

Jobs channel_jobs();
Jobs remote_jobs();
Jobs scheduler_jobs();
Jobs selector_jobs();
Jobs structure_jobs();

// A job may call these. Otherwise all of it is timed, and what it retains is what it leaves behind.
void start_clock();
void stop_clock();
void note_retained_heap();
void note_retained_pages();  // For memory that is not from the heap.

void check(bool holds, std::source_location where = std::source_location::current());
inline void check(const absl::Status& status,
                  std::source_location where = std::source_location::current()) {
  check(status.ok(), where);
}
template <typename T>
void check(const absl::StatusOr<T>& result,
           std::source_location where = std::source_location::current()) {
  check(result.ok(), where);
}

// Runs `each(i)` in `count` fibers, and `then` once all have begun. Returns when all have ended.
void on_fibers(
    int count, const std::function<void(int)>& each, const std::function<void()>& then = [] {});

}  // namespace parley::bench

#endif  // PARLEY_BENCH_GROWTH_HARNESS_H_

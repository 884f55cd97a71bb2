// Runs a test many times on Relacy, each time with another interleaving and other stale reads.
//
//   TEST(Queue, Delivers) {
//     EXPECT_EQ(model::explore(model::exhaustive(), [] {
//       auto [tx, rx] = make_queue<int>();
//       model::parallel([&] { MODEL_CHECK(tx.send(1).ok()); },
//                       [&] { MODEL_CHECK(*rx.recv() == 1); });
//     }), "");
//   }
//
// An execution fails on a MODEL_CHECK, a data race, a deadlock, a livelock, a leak, a double free
// or a use after free. The body must be deterministic, must not throw, and has 64 KiB of stack.

#ifndef PARLEY_TESTS_MODEL_MODEL_H_
#define PARLEY_TESTS_MODEL_MODEL_H_

#include <cstdint>
#include <span>
#include <string>

#include "absl/functional/function_ref.h"
#include "tests/model/seam.h"

namespace parley::model {

struct Search {
  enum class Kind { kExhaustive, kBounded, kSeeded } kind;
  unsigned limit = 0;
  bool heavy_fence_works = true;
  std::string replay = {};  // A schedule from a report. PARLEY_MODEL_REPLAY sets it too.
};

// PARLEY_MODEL_DEEPER=n allows n more preemptions, and runs 8^n times as many seeded executions.

// Every execution.
inline Search exhaustive() { return {.kind = Search::Kind::kExhaustive}; }

// Every execution in which running threads are preempted at most so many times.
inline Search bounded(unsigned preemptions) {
  return {.kind = Search::Kind::kBounded, .limit = preemptions};
}

// Random executions, always the same ones.
inline Search seeded(unsigned executions) {
  return {.kind = Search::Kind::kSeeded, .limit = executions};
}

// Returns nothing if every execution passes. Otherwise the failure, the steps that led to it, and
// the schedule that replays it.
[[nodiscard]] std::string explore(const Search& search, absl::FunctionRef<void()> body);

// How many executions the last explore() ran.
std::uint64_t executions();

// Runs each job on a thread of its own and waits for all. At most once in an execution.
using Job = absl::FunctionRef<void()>;
void run_parallel(std::span<const Job> jobs);

template <typename... Jobs>
void parallel(const Jobs&... jobs) {
  const Job list[] = {jobs...};
  run_parallel(list);
}

// Call it before parallel(). That job stops before its atomic operation number `step`, counting
// from 0, until all the other jobs have returned. If they need it to go on, the execution fails.
void freeze(std::size_t job, unsigned step);

// A number below `count`. The search tries each.
unsigned choose(unsigned count);

// How many heavy fences this execution has run.
int heavy_fences();

void fail(const char* what, Site site = Site::current());

}  // namespace parley::model

#define MODEL_CHECK(condition) ((condition) ? void() : ::parley::model::fail(#condition))

#endif  // PARLEY_TESTS_MODEL_MODEL_H_

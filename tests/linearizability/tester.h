// Tests a concurrent structure against its sequential model, with seeded random programs.
//
//   EXPECT_EQ(linearizability::check<MySubject>(100, linearizability::OnThreads{50}), "");
//
// A Subject wraps the structure; spsc_subject.h is one. A Runner runs a program many times: on real
// threads, or on the model checker (tests/model/model_runner.h). A failing program is shrunk until
// no step can be left out.

#ifndef PARLEY_TESTS_LINEARIZABILITY_TESTER_H_
#define PARLEY_TESTS_LINEARIZABILITY_TESTER_H_

#include <atomic>
#include <functional>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include "absl/functional/function_ref.h"
#include "parley/base/internal/atomics.h"
#include "tests/linearizability/history.h"
#include "tests/linearizability/program.h"

namespace parley::linearizability {

template <typename S>
concept Subject = Model<typename S::Model> && requires(S subject, Call call) {
  { S::roles() } -> std::same_as<std::vector<Role>>;
  { subject.run(call) } -> std::same_as<Value>;
};

using Job = absl::FunctionRef<void()>;
using Parallel = void (*)(std::span<const Job>);

// Runs the program once. Returns nothing, or the history if it is not linearizable.
using Trial = absl::FunctionRef<std::string(Parallel)>;

// Repeats a trial, and returns the first failure or nothing.
template <typename R>
concept Runner = std::is_invocable_r_v<std::string, const R&, Trial>;

struct OnThreads {
  int repeats;

  std::string operator()(Trial trial) const {
    std::string failure;
    for (int i = 0; i < repeats && failure.empty(); ++i) failure = trial(parallel);
    return failure;
  }

  static void parallel(std::span<const Job> jobs) {
    std::atomic<std::size_t> waiting = jobs.size();
    std::vector<std::jthread> threads;
    threads.reserve(jobs.size());
    for (const Job& job : jobs) {
      threads.emplace_back([&] {
        for (--waiting; waiting > 0;) std::this_thread::yield();
        job();
      });
    }
  }
};

inline std::string describe(const Program& program, std::span<const Event> history) {
  std::string text = "not linearizable:\n";
  for (std::size_t i = 0; i < history.size(); ++i) {
    const Event& event = history[i];
    const std::size_t thread = program.steps[i].thread;
    text += "  [" + std::to_string(event.invoked) + ", " + std::to_string(event.returned) + "] " +
            std::string(program.roles[thread]) + " " + std::to_string(thread) + ": " +
            std::string(event.call.operation) + "(" + std::to_string(event.call.argument) +
            ") = " + std::to_string(event.result) + "\n";
  }
  return text;
}

template <Subject S>
std::string run_once(const Program& program, Parallel parallel) {
  S subject;
  std::vector<Event> history(program.steps.size());
  // Reading it orders memory, so a call that ends before another starts also happens before it.
  // Calls that overlap are left to order themselves.
  internal::Atomic<std::uint64_t> clock{0};
  const auto run_steps = [&](Phase phase, std::size_t thread) {
    for (std::size_t i = 0; i < history.size(); ++i) {
      const Step& step = program.steps[i];
      if (step.phase != phase || (phase == Phase::kRace && step.thread != thread)) continue;
      const Call& call = history[i].call = {step.call.operation, step.call.argument, step.thread};
      history[i].invoked = clock.fetch_add(1, std::memory_order_acquire);
      history[i].result = subject.run(call);
      history[i].returned = clock.fetch_add(1, std::memory_order_release);
    }
  };
  std::vector<std::function<void()>> threads;
  threads.reserve(program.roles.size());
  for (std::size_t thread = 0; thread < program.roles.size(); ++thread) {
    threads.emplace_back([&, thread] { run_steps(Phase::kRace, thread); });
  }
  run_steps(Phase::kBefore, 0);
  parallel(std::vector<Job>(threads.begin(), threads.end()));
  run_steps(Phase::kAfter, 0);
#ifdef PARLEY_MODEL
  const model::Untracked untracked;  // The search is not what is being tested.
#endif
  return is_linearizable<typename S::Model>(history) ? "" : describe(program, history);
}

// Returns nothing if all the programs pass. Otherwise the seed, and how its shrunk program failed.
template <Subject S, Runner R>
[[nodiscard]] std::string check(unsigned programs, const R& runner) {
  const auto failure_of = [&](const Program& program) {
    return runner([&](Parallel parallel) { return run_once<S>(program, parallel); });
  };
  for (unsigned seed = 0; seed < programs; ++seed) {
    Program program = random_program(S::roles(), seed);
    std::string failure = failure_of(program);
    if (failure.empty()) continue;
    for (std::size_t i = 0; i < program.steps.size();) {
      Program smaller = program;
      smaller.steps.erase(smaller.steps.begin() + static_cast<std::ptrdiff_t>(i++));
      if (std::string still = failure_of(smaller); !still.empty()) {
        program = std::move(smaller);
        failure = std::move(still);
        i = 0;
      }
    }
    return "seed " + std::to_string(seed) + ", shrunk to " + std::to_string(program.steps.size()) +
           " steps: " + failure;
  }
  return "";
}

}  // namespace parley::linearizability

#endif  // PARLEY_TESTS_LINEARIZABILITY_TESTER_H_

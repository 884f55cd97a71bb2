// What the benchmarks of concurrent code share.

#ifndef PARLEY_BENCH_THREADS_H_
#define PARLEY_BENCH_THREADS_H_

#include <benchmark/benchmark.h>
#include <sched.h>

#include <barrier>
#include <chrono>
#include <cstdlib>
#include <functional>
#include <thread>
#include <vector>

namespace parley::bench {

inline void require(bool condition) {
  if (!condition) [[unlikely]] {
    std::abort();
  }
}

// Runs each job on a thread of its own, and times them from when all have started.
inline void time_threads(benchmark::State& state, const std::vector<std::function<void()>>& jobs,
                         bool one_core = false) {
  using Clock = std::chrono::steady_clock;
  Clock::time_point start;
  std::barrier started(std::ssize(jobs), [&]() noexcept { start = Clock::now(); });
  cpu_set_t core;
  CPU_ZERO(&core);
  CPU_SET(static_cast<unsigned>(sched_getcpu()), &core);
  {
    std::vector<std::jthread> threads;
    threads.reserve(jobs.size());
    for (const auto& job : jobs) {
      threads.emplace_back([&] {
        if (one_core) require(sched_setaffinity(0, sizeof core, &core) == 0);
        started.arrive_and_wait();
        job();
      });
    }
  }
  state.SetIterationTime(std::chrono::duration<double>(Clock::now() - start).count());
}

}  // namespace parley::bench

#endif  // PARLEY_BENCH_THREADS_H_

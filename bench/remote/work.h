// The work of the remote benchmarks. Client and server are in one process, and talk over TCP on
// loopback. In each iteration the client sends some messages, and the server answers the last.

#ifndef PARLEY_BENCH_REMOTE_WORK_H_
#define PARLEY_BENCH_REMOTE_WORK_H_

#include <benchmark/benchmark.h>

#include <cstddef>
#include <cstdlib>
#include <string>

namespace parley::bench {

struct RemoteWork {
  const char* name;
  int messages;
  std::size_t bytes;
};

inline constexpr RemoteWork kRemoteWork[] = {
    {"remote_round_trip", 1, 8},
    {"remote_small", 50'000, 8},
    {"remote_large", 100, std::size_t{1} << 20},
};

inline void require(bool holds) {
  if (!holds) std::abort();
}

template <typename Run>
void add_remote(const std::string& contender, Run run) {
  for (const RemoteWork& work : kRemoteWork) {
    const auto timed = [=](benchmark::State& state) {
      run(state, work);
      state.SetItemsProcessed(state.iterations() * work.messages);
    };
    benchmark::RegisterBenchmark((work.name + ("/" + contender)).c_str(), timed)
        ->UseRealTime()
        ->MinTime(0.5);
  }
}

}  // namespace parley::bench

#endif  // PARLEY_BENCH_REMOTE_WORK_H_

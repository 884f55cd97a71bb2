// The workloads that every contender runs. A contender is a Pipe: one direction, with push(value)
// for one thread and a blocking pop() for another.

#ifndef PARLEY_BENCH_CHANNELS_WORKLOADS_H_
#define PARLEY_BENCH_CHANNELS_WORKLOADS_H_

#include <benchmark/benchmark.h>

#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "bench/threads.h"

namespace parley::bench {

using Word = std::uint64_t;
using Line = std::array<Word, 8>;

// Messages are numbered from 1, and every receiver checks what it gets.
template <typename T>
T message(Word number) {
  if constexpr (std::same_as<T, std::string>) {
    return std::string(12, static_cast<char>(number));
  } else {
    return T{number};
  }
}
inline bool is_message(Word value, Word number) { return value == number; }
inline bool is_message(const Line& value, Word number) { return value[0] == number; }
inline bool is_message(const std::string& value, Word number) {
  return value[0] == static_cast<char>(number);
}

struct Placement {
  int pairs = 1;
  bool one_core = false;
};

template <typename Pipe>
void stream(benchmark::State& state, Word count, Placement placement) {
  for (auto _ : state) {
    std::vector<std::function<void()>> jobs;
    for (int pair = 0; pair < placement.pairs; ++pair) {
      const auto pipe = std::make_shared<Pipe>();
      jobs.emplace_back([pipe, count] {
        Pipe& out = *pipe;
        for (Word i = 1, n = count; i <= n; ++i) out.push(message<decltype(out.pop())>(i));
      });
      jobs.emplace_back([pipe, count] {
        Pipe& in = *pipe;
        for (Word i = 1, n = count; i <= n; ++i) require(is_message(in.pop(), i));
      });
    }
    time_threads(state, jobs, placement.one_core);
  }
  state.SetItemsProcessed(state.iterations() * placement.pairs * static_cast<std::int64_t>(count));
}

template <typename Pipe>
void round_trip(benchmark::State& state, Word count, Placement placement) {
  for (auto _ : state) {
    std::vector<std::function<void()>> jobs;
    for (int pair = 0; pair < placement.pairs; ++pair) {
      const auto there = std::make_shared<Pipe>();
      const auto back = std::make_shared<Pipe>();
      jobs.emplace_back([=] {
        for (Word i = 1; i <= count; ++i) {
          there->push(i);
          require(back->pop() == i);
        }
      });
      jobs.emplace_back([=] {
        for (Word i = 1; i <= count; ++i) back->push(there->pop());
      });
    }
    time_threads(state, jobs, placement.one_core);
  }
  state.SetItemsProcessed(state.iterations() * placement.pairs * static_cast<std::int64_t>(count));
}

using Workload = void (*)(benchmark::State&, Word count, Placement);

// Names are "workload/contender".
inline void add(const std::string& name, Workload workload, Word count, Placement placement = {}) {
  benchmark::RegisterBenchmark(name.c_str(), workload, count, placement)
      ->UseManualTime()
      ->Unit(benchmark::kMillisecond);
}

}  // namespace parley::bench

#endif  // PARLEY_BENCH_CHANNELS_WORKLOADS_H_

#ifndef PARLEY_BENCH_STRUCTURES_HARNESS_H_
#define PARLEY_BENCH_STRUCTURES_HARNESS_H_

#include <malloc.h>

#include <string>

#include "bench/threads.h"

namespace parley::bench {

// What the C library has handed out.
inline double heap_in_use() {
  const struct mallinfo2 info = mallinfo2();
  return static_cast<double>(info.uordblks + info.hblkhd);
}

// Names are "workload/contender".
template <typename Workload, typename... Args>
benchmark::internal::Benchmark* add_timed(const std::string& name, Workload workload,
                                          Args... args) {
  return benchmark::RegisterBenchmark(name.c_str(), workload, args...)
      ->UseManualTime()
      ->Unit(benchmark::kMillisecond);
}

}  // namespace parley::bench

#endif  // PARLEY_BENCH_STRUCTURES_HARNESS_H_

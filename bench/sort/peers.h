// The other parallel sorts.

#ifndef PARLEY_BENCH_SORT_PEERS_H_
#define PARLEY_BENCH_SORT_PEERS_H_

#include <tbb/parallel_sort.h>

#include <algorithm>
#include <boost/sort/sort.hpp>
#include <cstdint>
#include <execution>
#include <ips4o.hpp>
#include <parallel/algorithm>
#include <type_traits>
#include <vector>

#include "bench/sort/harness.h"
#include "parley/base/cpu.h"

namespace parley::bench {

template <typename T, typename Compare>
void add_stable_peers(const Workload<T>& workload, Compare compare) {
  const auto threads = static_cast<std::uint16_t>(available_cpus());
  workload.add("std_stable_sort_par", [=](std::vector<T>& v) {
    std::stable_sort(std::execution::par, v.begin(), v.end(), compare);
  });
  workload.add("gnu_parallel_stable_sort", [=](std::vector<T>& v) {
    __gnu_parallel::stable_sort(v.begin(), v.end(), compare,
                                __gnu_parallel::default_parallel_tag(threads));
  });
  workload.add("boost_sample_sort", [=](std::vector<T>& v) {
    boost::sort::sample_sort(v.begin(), v.end(), compare, threads);
  });
  // In Boost 1.74 this one assigns to raw memory, which only trivial types survive.
  if constexpr (std::is_trivial_v<T>) {
    workload.add("boost_parallel_stable_sort", [=](std::vector<T>& v) {
      boost::sort::parallel_stable_sort(v.begin(), v.end(), compare, threads);
    });
  }
}

template <typename T, typename Compare>
void add_unstable_peers(const Workload<T>& workload, Compare compare) {
  const int threads = available_cpus();
  workload.add("unstable_tbb_parallel_sort",
               [=](std::vector<T>& v) { tbb::parallel_sort(v.begin(), v.end(), compare); });
  workload.add("unstable_ips4o", [=](std::vector<T>& v) {
    ips4o::parallel::sort(v.begin(), v.end(), compare, threads);
  });
}

}  // namespace parley::bench

#endif  // PARLEY_BENCH_SORT_PEERS_H_

// A service that names its pool's threads, gives each a counter of its own, and never spins.

#include <atomic>
#include <cstddef>
#include <numeric>
#include <optional>
#include <vector>

#include "parley/base/cpu.h"
#include "parley/pool/loops.h"
#include "parley/pool/pool.h"

int main() {
  parley::allow_spinning(false);
  std::atomic<int> started = 0;
  std::atomic<int> ended = 0;
  parley::Pool pool = parley::make_pool({.workers = 2,
                                         .max_spare_threads = 4,
                                         .thread_name = "service",
                                         .stack_size = 1 << 20,
                                         .on_thread_start = [&](int /*index*/) { ++started; },
                                         .on_thread_exit = [&](int /*index*/) { ++ended; }})
                          .value();
  std::vector<int> counts(2 + 1 + 4);
  const absl::Status counted = parley::parallel_for(pool, 0, 1000, [&](int /*i*/) {
    const std::optional<int> index = pool.worker_index();
    if (index) ++counts.at(static_cast<std::size_t>(*index));
  });
  const bool right = counted.ok() && !pool.worker_index() && pool.close().ok() &&
                     std::reduce(counts.begin(), counts.end()) == 1000;
  return right && started >= 2 && ended == started ? 0 : 1;
}

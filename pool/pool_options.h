// The settings of make_pool.

#ifndef PARLEY_POOL_POOL_OPTIONS_H_
#define PARLEY_POOL_POOL_OPTIONS_H_

#include <exception>
#include <functional>

namespace parley {

// Where tasks wait for a worker.
enum class PoolStrategy {
  // Each worker runs its newest task, and idle workers take the oldest from its Chase-Lev deque.
  kPublicDeques,
  // The same order, but an idle worker has to ask, and is answered between tasks, or when the
  // running task spawns, forks, joins or blocks. After Acar, Charguéraud and Rainey.
  kPrivateDeques,
  // Tasks start in the order of their submission. Forks are still stolen, as with public deques.
  kFifo,
};

// Write it with designators: `{.workers = 4, .strategy = parley::PoolStrategy::kFifo}`.
struct PoolOptions {
  // How many tasks run at once; at most 4,096. Zero stands for the CPUs that the process may use.
  int workers = 0;

  PoolStrategy strategy = PoolStrategy::kPublicDeques;

  // The most threads that are started, on demand, to stand in for blocked tasks; at most 65,536.
  int max_spare_threads = 1024;

  // Gets each exception that no caller does. It runs on any thread, even after the pool has closed,
  // and must not throw. By default the exception is described on standard error.
  std::function<void(std::exception_ptr)> on_lost_exception = nullptr;
};

}  // namespace parley

#endif  // PARLEY_POOL_POOL_OPTIONS_H_

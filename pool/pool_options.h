// The settings of make_pool.

#ifndef PARLEY_POOL_POOL_OPTIONS_H_
#define PARLEY_POOL_POOL_OPTIONS_H_

#include <cstddef>
#include <exception>
#include <functional>
#include <string>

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

  // The most threads that stand in for blocked tasks at one time, from 0 to 65,536. The default is
  // more than any system will start.
  int max_spare_threads = 1 << 22;

  // Gets each exception that no caller does. It runs on any thread, even after the pool has closed,
  // and must not throw. By default the exception is described on standard error.
  std::function<void(std::exception_ptr)> on_lost_exception = nullptr;

  // A thread is called "NAME-INDEX", with the name cut so that this fits the system's 15 bytes.
  std::string thread_name = "parley";

  // The bytes of each thread's stack, from 64 KiB to 1 GiB. Zero stands for the system's default.
  std::size_t stack_size = 0;

  // Each thread of the pool calls these with its Pool::worker_index(), before its first task and
  // after its last. They must not wait for the pool. An exception goes to `on_lost_exception`.
  std::function<void(int)> on_thread_start = nullptr;
  std::function<void(int)> on_thread_exit = nullptr;
};

}  // namespace parley

#endif  // PARLEY_POOL_POOL_OPTIONS_H_

// Each scheduler behind one interface, with a thread for every CPU.
//
//   run(f)              enters the scheduler, for fork() and future()
//   fork(f, g)          runs both, in parallel if it can
//   loop(n, chunk, f)   calls f(i) for each i below n. Each chunk is a task; with a chunk of zero
//                       the scheduler chooses

#ifndef PARLEY_BENCH_POOL_CONTENDERS_H_
#define PARLEY_BENCH_POOL_CONTENDERS_H_

#include <tbb/blocked_range.h>
#include <tbb/parallel_for.h>
#include <tbb/parallel_invoke.h>
#include <tbb/task_group.h>

#include "bench/threads.h"
#include "parley/pool/loops.h"
#include "parley/pool/pool.h"

namespace parley::bench {

class OnParley {
 public:
  explicit OnParley(PoolStrategy strategy) : pool_(make_pool({.strategy = strategy}).value()) {}

  void run(const auto& body) { require(pool_.run(body).ok()); }
  void fork(const auto& left, const auto& right) { require(pool_.fork_join(left, right).ok()); }
  void future(const auto& left, const auto& right) {
    const Future<void> task = pool_.async(right);
    left();
    require(task.wait().ok());
  }
  void loop(int count, int chunk, const auto& body) {
    require(parallel_for(pool_, 0, count, body, {.chunk = chunk}).ok());
  }

 private:
  Pool pool_;
};

struct OnTbb {
  void run(const auto& body) { body(); }
  void fork(const auto& left, const auto& right) { tbb::parallel_invoke(right, left); }
  void future(const auto& left, const auto& right) {
    tbb::task_group group;
    group.run(right);
    group.run_and_wait(left);
  }
  void loop(int count, int chunk, const auto& body) {
    const auto each = [&](const tbb::blocked_range<int>& range) {
      for (int i = range.begin(), end = range.end(); i < end; ++i) body(i);
    };
    if (chunk == 0) return tbb::parallel_for(tbb::blocked_range(0, count), each);
    tbb::parallel_for(tbb::blocked_range(0, count, static_cast<std::size_t>(chunk)), each,
                      tbb::simple_partitioner());
  }
};

// Loops have the static schedule, or else one that balances the load.
struct OnOpenMp {
  void run(const auto& body) {
#pragma omp parallel
#pragma omp single
    body();
  }
  void fork(const auto& left, const auto& right) {
#pragma omp task default(shared)
    right();
    left();
#pragma omp taskwait
  }
  void future(const auto& left, const auto& right) { fork(left, right); }
  void loop(int count, int chunk, const auto& body) {
    // NOLINTBEGIN(bugprone-branch-clone): they differ in their pragmas.
    if (is_static && chunk == 0) {
#pragma omp parallel for schedule(static)
      for (int i = 0; i < count; ++i) body(i);
    } else if (is_static) {
#pragma omp parallel for schedule(static, chunk)
      for (int i = 0; i < count; ++i) body(i);
    } else if (chunk == 0) {
#pragma omp parallel for schedule(guided)
      for (int i = 0; i < count; ++i) body(i);
    } else {
#pragma omp parallel for schedule(dynamic, chunk)
      for (int i = 0; i < count; ++i) body(i);
    }
    // NOLINTEND(bugprone-branch-clone)
  }

  bool is_static = false;
};

struct Sequential {
  void run(const auto& body) { body(); }
  void fork(const auto& left, const auto& right) { left(), right(); }
  void future(const auto& left, const auto& right) { left(), right(); }
  void loop(int count, int /*chunk*/, const auto& body) {
    for (int i = 0; i < count; ++i) body(i);
  }
};

}  // namespace parley::bench

#endif  // PARLEY_BENCH_POOL_CONTENDERS_H_

// Synchronisers, the pool, fibers and the sort.

#include <unistd.h>

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <mutex>
#include <random>
#include <stop_token>
#include <string>
#include <utility>
#include <vector>

#include "bench/growth/harness.h"
#include "parley/fibers/combine.h"
#include "parley/fibers/local.h"
#include "parley/memory/rcfd.h"
#include "parley/pool/loops.h"
#include "parley/pool/map_ordered.h"
#include "parley/pool/pool.h"
#include "parley/pool/task_graph.h"
#include "parley/pool/task_group.h"
#include "parley/sort/merge_sort.h"
#include "parley/sync/barrier.h"
#include "parley/sync/bounded_ticket_rw_lock.h"
#include "parley/sync/clh_lock.h"
#include "parley/sync/condition_variable.h"
#include "parley/sync/duo_lock.h"
#include "parley/sync/faa_rw_lock.h"
#include "parley/sync/lazy.h"
#include "parley/sync/mcs_lock.h"
#include "parley/sync/mutex.h"
#include "parley/sync/peterson_lock.h"
#include "parley/sync/promise.h"
#include "parley/sync/semaphore.h"
#include "parley/sync/spin_lock.h"
#include "parley/sync/ticket_lock.h"
#include "parley/sync/ticket_rw_lock.h"

namespace parley::bench {
namespace {

using namespace std::chrono_literals;

// Each holds it while the others run, so that all stand in line.
template <typename Lock, auto... Args>
void lock_waiters(int count) {
  Lock lock{Args...};
  on_fibers(count, [&](int /*i*/) {
    const std::lock_guard hold(lock);
    check(fibers::yield());
  });
}

void limited_lock_waiters(int count) {
  TicketLock lock;
  on_fibers(count, [&](int /*i*/) {
    check(lock.lock(1h));
    lock.assert_held();
    check(fibers::yield());
    lock.unlock();
  });
}

void peterson_turns(int count) {
  PetersonLock lock;
  on_fibers(2, [&](int party) {
    for (int i = 0; i < count; ++i) {
      const std::lock_guard hold(party == 0 ? lock.left() : lock.right());
      check(fibers::yield());
    }
  });
}

void semaphore_waiters(int count) {
  Semaphore semaphore(0);
  on_fibers(
      count, [&](int /*i*/) { check(semaphore.acquire()); },
      [&] {
        for (int i = 0; i < count; ++i) semaphore.release();
      });
}

void abandoned_acquires(int count) {
  Semaphore semaphore(0);
  const auto body = [&](fibers::Scope& scope) {
    check(scope.fork([&] { return semaphore.acquire(); }));
    for (int i = 0; i < count; ++i) check(!semaphore.acquire(1ms).ok());
    note_retained_heap();
    semaphore.release();
  };
  check(fibers::run(body, {.virtual_clock = true}));
}

void condition_waiters(int count) {
  Mutex mutex;
  ConditionVariable changed;
  bool open = false;
  on_fibers(
      count,
      [&](int /*i*/) {
        std::unique_lock hold(mutex);
        check(changed.wait(hold, [&] { return open; }));
      },
      [&] {
        open = true;
        changed.notify_all();
      });
}

void barrier_parties(int count) {
  Barrier barrier(static_cast<std::uint32_t>(count));
  on_fibers(count, [&](int /*i*/) {
    for (int round = 0; round < 3; ++round) check(barrier.arrive_and_wait());
  });
}

void lazy_waiters(int count) {
  const Lazy<bool> value([] { return fibers::sleep(1ms).ok(); });
  on_fibers(count, [&](int /*i*/) { check(*value); });
}

void promise_waiters(int count) {
  auto ends = make_promise<void>();
  on_fibers(
      count, [&](int /*i*/) { check(ends.second.wait()); }, [&] { check(ends.first.resolve()); });
}

// A pool, and a future that is not ready until open().
struct HeldPool {
  void open() { check(gate.first.resolve()); }

  Pool pool = make_pool({.workers = 1}).value();
  std::pair<Resolver<void>, Promise<void>> gate = make_promise<void>();
  Future<void> first = pool.async([opened = gate.second] { return opened.wait(); });
};

template <bool Inside>
void spawns(int count) {
  Pool pool = make_pool({.workers = 1}).value();
  const auto spawn_all = [&] {
    for (int i = 0; i < count; ++i) check(pool.spawn([] {}));
  };
  Inside ? check(pool.async(spawn_all).wait()) : spawn_all();
  check(pool.close());
}

template <bool Chain>
void continuations(int count) {
  HeldPool held;
  Future<void> last = held.first;
  for (int i = 0; i < count; ++i) last = held.pool.map(Chain ? last : held.first, [] {});
  held.open();
  check(last.wait());
}

void cancelled_continuations(int count) {
  HeldPool held;
  std::stop_source stop;
  for (int i = 0; i < count; ++i) check(held.pool.iter(held.first, [] {}, stop.get_token()));
  stop.request_stop();
  note_retained_heap();
  held.open();
}

void all_and_any(int count) {
  HeldPool held;
  std::vector<Future<void>> futures(static_cast<std::size_t>(count));
  for (Future<void>& future : futures) future = held.pool.map(held.first, [] {});
  const Future<void> all = when_all(futures);
  const Future<std::size_t> any = when_any(futures);
  held.open();
  check(any.wait().ok() && all.wait().ok());
}

template <bool Wide>
void graph(int count) {
  Pool pool = make_pool({.workers = 1}).value();
  TaskGraph tasks;
  std::vector<TaskGraph::Node> nodes(static_cast<std::size_t>(count));
  for (TaskGraph::Node& node : nodes) node = tasks.add([] {});
  for (std::size_t i = 2; i + 1 < nodes.size(); ++i) {
    check(tasks.precede(nodes[Wide ? 0 : i - 2], nodes[i]));
    check(tasks.precede(nodes[i], Wide ? nodes.back() : nodes[i + 1]));
  }
  check(tasks.start(pool).wait());
}

void loop(int count) {
  Pool pool = make_pool({.workers = 1}).value();
  check(parallel_for(pool, 0, count, [](int /*i*/) {}, {.chunk = 1}));
}

void blocked_tasks(int count) {
  Pool pool = make_pool({.workers = 1}).value();
  Barrier barrier(static_cast<std::uint32_t>(count));
  for (int i = 0; i < count; ++i) check(pool.spawn([&] { check(barrier.arrive_and_wait()); }));
  check(pool.close());
}

void sleepers(int count) {
  const auto body = [&](fibers::Scope& scope) {
    for (int i = 0; i < count; ++i) {
      check(scope.fork([=] { return fibers::sleep(1ms * (1 + i * 7919 % count)); }));
    }
  };
  check(fibers::run(body, {.virtual_clock = true}));
}

void fibers_in_turn(int count) {
  check(fibers::run([&](fibers::Scope& scope) {
    for (int i = 0; i < count; ++i) check(scope.fork([] {}).ok() && fibers::yield().ok());
    note_retained_heap();
  }));
}

void race(int count) {
  std::vector<std::function<absl::Status()>> runners(static_cast<std::size_t>(count),
                                                     [] { return fibers::sleep(1h); });
  runners.back() = [] { return fibers::yield(); };
  check(fibers::run([&] { return fibers::any(runners); }));
}

void stacks_of_a_burst(int count) {
  check(fibers::run([&](fibers::Scope& scope) {
    check(scope.fork_daemon([] {
      while (fibers::sleep(20ms).ok()) continue;
    }));
    check(fibers::scope([&](fibers::Scope& burst) {
      for (int i = 0; i < count; ++i) {
        check(burst.fork([] {
          std::array<volatile char, 32 << 10> used;
          for (std::size_t at = 0; at < used.size(); at += 1024) used[at] = 1;
          return fibers::sleep(10ms);
        }));
      }
    }));
    stop_clock();
    check(fibers::sleep(3s));
    note_retained_pages();
  }));
}

constexpr fibers::FiberLocal<int> kGeneration;

void generation(fibers::Scope& scope, int left) {
  check(fibers::yield());
  if (left == 0) return note_retained_heap();
  kGeneration.with(left,
                   [&] { check(scope.fork([&scope, left] { generation(scope, left - 1); })); });
}

void generations(int count) {
  check(fibers::run([&](fibers::Scope& scope) { generation(scope, count); }));
}

void descriptor_waiters(int count) {
  std::array<int, 2> ends = {};
  check(pipe(ends.data()) == 0);
  Rcfd in(ends[0]);
  on_fibers(
      count, [&](int /*i*/) { check(fibers::wait_readable(in)); },
      [&] { check(write(ends[1], "x", 1) == 1); });
}

void descriptor_waiters_that_leave(int count) {
  std::array<int, 2> ends = {};
  check(pipe(ends.data()) == 0);
  Rcfd in(ends[0]);
  std::vector<std::stop_source> stops(static_cast<std::size_t>(count));
  on_fibers(
      count,
      [&](int i) {
        const std::stop_token stop = stops[static_cast<std::size_t>(i)].get_token();
        check(absl::IsAborted(fibers::wait_readable(in, stop)));
      },
      [&] {
        for (std::size_t i = 0; i < stops.size(); ++i)
          stops[i * 7919 % stops.size()].request_stop();
      });
}

template <typename T>
void sort(int count) {
  std::mt19937 random(1);
  std::vector<T> values(static_cast<std::size_t>(count));
  for (T& value : values) {
    if constexpr (std::is_integral_v<T>) {
      value = static_cast<T>(random());
    } else {
      value = std::to_string(random());
    }
  }
  start_clock();
  check(merge_sort(values));
  stop_clock();
}

Task<void> acquire_in_task(Semaphore& semaphore) { check(co_await async_acquire(semaphore)); }

void waiting_tasks(int count) {
  Pool pool = make_pool({.workers = 2}).value();
  Semaphore semaphore(0);
  for (int i = 0; i < count; ++i) check(pool.spawn(acquire_in_task(semaphore)));
  check(pool.async([] {}).wait());
  semaphore.release(static_cast<std::size_t>(count));
  check(pool.close());
}

Task<void> race_to(int depth) {
  if (depth == 0) co_return check(!(co_await async_sleep(1h)).ok());
  co_await when_any(race_to(depth - 1));
}

void nested_races(int count) { check(sync_wait(when_any(race_to(count), async_sleep(0s)))); }

void limited_group(int count) {
  Pool pool = make_pool({.workers = 2}).value();
  TaskGroup group(pool, {.limit = 2});
  for (int i = 0; i < count; ++i) check(group.spawn([] {}));
  check(group.wait());
}

void pipeline(int count) {
  Pool pool = make_pool({.workers = 2}).value();
  auto ends = make_bounded_queue<int>(1024).value();
  Receiver<int> results = map_ordered(pool, std::move(ends.second), [](int n) { return n; });
  for (int i = 0; i < count + 512; ++i) {
    if (i < count) check(ends.first.send(i));
    if (i >= 512) check(results.recv());
  }
}

}  // namespace

Jobs scheduler_jobs() {
  // A fiber in the line of an ordered lock takes a turn at each hand-over, to look.
  constexpr Growth kAllPoll = kQuadratic;
  return {
      {"`Mutex`: waiting fibers", 1'000, lock_waiters<Mutex>},
      {"`SpinLock`: waiting fibers", 1'000, lock_waiters<SpinLock>},
      {"`FaaRwLock`: waiting fibers", 1'000, lock_waiters<FaaRwLock>},
      {"`DuoLock`: waiting fibers", 1'000, lock_waiters<DuoLock>},
      {"`TicketLock`: waiting fibers", 100, lock_waiters<TicketLock>, kAllPoll},
      {"`McsLock`: waiting fibers", 100, lock_waiters<McsLock>, kAllPoll},
      {"`ClhLock`: waiting fibers", 100, lock_waiters<ClhLock>, kAllPoll},
      {"`TicketRwLock`: waiting fibers", 100, lock_waiters<TicketRwLock>, kAllPoll},
      {"`BoundedTicketRwLock`: waiting fibers", 100, lock_waiters<BoundedTicketRwLock, 2>,
       kAllPoll},
      {"`TicketLock`: fibers that wait with a limit", 1'000, limited_lock_waiters},
      {"`PetersonLock`: turns", 1'000, peterson_turns, kLinear, kConstant},
      {"`Semaphore`: waiting fibers", 1'000, semaphore_waiters},
      {"`Semaphore`: waits that time out", 20'000, abandoned_acquires, kLinear, kConstant},
      {"`ConditionVariable`: waiting fibers", 1'000, condition_waiters},
      {"`Barrier`: parties", 1'000, barrier_parties},
      {"`Lazy`: waiting fibers", 1'000, lazy_waiters},
      {"`Promise`: waiting fibers", 1'000, promise_waiters},
      {"`Pool`: tasks from outside", 20'000, spawns<false>},
      {"`Pool`: tasks from a task", 20'000, spawns<true>},
      {"`Pool`: blocked tasks", 50, blocked_tasks},
      {"`Pool`: chunks of a loop", 100'000, loop, kLinear, kConstant},
      {"`Future`: a chain of continuations", 20'000, continuations<true>},
      {"`Future`: continuations of one", 20'000, continuations<false>},
      {"`Future`: cancelled continuations", 20'000, cancelled_continuations},
      {"`when_all` and `when_any`", 10'000, all_and_any},
      {"`TaskGraph`: deep", 10'000, graph<false>},
      {"`TaskGraph`: wide", 10'000, graph<true>},
      {"`Task`: waiting at once", 10'000, waiting_tasks},
      {"`Task`: nested races, stopped", 5'000, nested_races},
      {"`TaskGroup`: tasks behind a limit", 20'000, limited_group},
      {"`map_ordered`: items", 50'000, pipeline, kLinear, kConstant},
      {"Fibers that sleep at once", 1'000, sleepers},
      {"Fibers one after another", 30'000, fibers_in_turn, kLinear, kConstant},
      {"Fibers in a race", 1'000, race},
      {"Fibers: resident stacks, 3 s after a burst", 500, stacks_of_a_burst},
      {"`FiberLocal`: generations of fibers", 10'000, generations, kLinear, kConstant},
      {"Fibers that wait on one descriptor", 2'500, descriptor_waiters},
      {"Fibers that give up on one descriptor", 2'500, descriptor_waiters_that_leave},
      {"`merge_sort`: integers", 300'000, sort<std::uint32_t>},
      {"`merge_sort`: strings", 30'000, sort<std::string>},
  };
}

}  // namespace parley::bench

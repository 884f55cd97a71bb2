// Locks beside the standard library's, Abseil's and Concurrency Kit's. Threads take one lock as
// often as they can, and the rounds are counted over a fixed time. So a fair lock that never
// yields, and then makes one round per time slice, cannot hang the run.

#include <benchmark/benchmark.h>
#include <sched.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <latch>
#include <memory>
#include <mutex>
#include <new>
#include <shared_mutex>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "bench/sync/lock_loop.h"
#include "bench/threads.h"
#include "parley/sync/bounded_ticket_rw_lock.h"
#include "parley/sync/clh_lock.h"
#include "parley/sync/duo_lock.h"
#include "parley/sync/faa_rw_lock.h"
#include "parley/sync/mcs_lock.h"
#include "parley/sync/mutex.h"
#include "parley/sync/peterson_lock.h"
#include "parley/sync/spin_lock.h"
#include "parley/sync/ticket_lock.h"
#include "parley/sync/ticket_rw_lock.h"

namespace parley::bench {
namespace {

using namespace std::chrono_literals;

struct Contender {
  const char* name;
  void (*run)(Arena*, Lane*);
  void (*prepare)(Arena*) = [](Arena*) {};
  void (*destroy)(Arena*) = [](Arena*) {};
};

struct AbslMutex {
  void lock() { mutex.Lock(); }
  void unlock() { mutex.Unlock(); }
  void lock_shared() { mutex.ReaderLock(); }
  void unlock_shared() { mutex.ReaderUnlock(); }
  absl::Mutex mutex;
};

template <typename Lock>
Lock& lock_in(Arena* arena) {
  static_assert(sizeof(Lock) <= sizeof arena->lock);
  return *std::launder(reinterpret_cast<Lock*>(arena->lock));
}

template <typename Lock>
void write(Arena* arena, Lane* lane, Lock& lock) {
  PARLEY_LOCK_LOOP(arena, lane, 1, lock.lock(), lock.unlock(), lock.lock(), lock.unlock());
}

template <typename Lock, auto... Args>
Contender contender(const char* name, void (*run)(Arena*, Lane*)) {
  return {name, run, [](Arena* arena) { new (arena->lock) Lock(Args...); },
          [](Arena* arena) { std::destroy_at(&lock_in<Lock>(arena)); }};
}

template <typename Lock>
Contender exclusive(const char* name) {
  return contender<Lock>(
      name, [](Arena* arena, Lane* lane) { write(arena, lane, lock_in<Lock>(arena)); });
}

template <typename Lock, auto... Args>
Contender shared(const char* name) {
  return contender<Lock, Args...>(name, [](Arena* arena, Lane* lane) {
    Lock& lock = lock_in<Lock>(arena);
    PARLEY_LOCK_LOOP(arena, lane, kRoundsPerWrite, lock.lock(), lock.unlock(), lock.lock_shared(),
                     lock.unlock_shared());
  });
}

// Left alone, the kernel may keep two new threads on one core for the whole run.
void move_to_cpu(unsigned index) {
  cpu_set_t allowed;
  require(sched_getaffinity(0, sizeof allowed, &allowed) == 0);
  index %= static_cast<unsigned>(CPU_COUNT(&allowed));
  unsigned cpu = 0;
  while (!CPU_ISSET(cpu, &allowed) || index-- != 0) ++cpu;
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(cpu, &one);
  require(sched_setaffinity(0, sizeof one, &one) == 0);
  require(sched_setaffinity(0, sizeof allowed, &allowed) == 0);
}

// Even one contender has a thread of its own, since glibc skips its atomics until one has started.
void measure(benchmark::State& state, const Contender& contender, unsigned threads, unsigned work) {
  using Clock = std::chrono::steady_clock;
  for ([[maybe_unused]] auto iteration : state) {
    const auto arena = std::make_unique<Arena>();
    const std::span lanes(arena->lanes, threads);
    const auto rounds = [&] {
      std::uint64_t sum = 0;
      for (Lane& lane : lanes) sum += std::atomic_ref(lane.rounds).load();
      return sum;
    };
    arena->work = work;
    contender.prepare(arena.get());
    {
      std::latch started(threads + 1);
      std::vector<std::jthread> running;
      running.reserve(threads);
      for (unsigned i = 0; i < threads; ++i) {
        running.emplace_back([&, i] {
          move_to_cpu(i);
          started.arrive_and_wait();
          contender.run(arena.get(), &lanes[i]);
        });
      }
      started.arrive_and_wait();
      std::this_thread::sleep_for(threads > 2 ? 50ms : 10ms);  // Until all have had a time slice.
      const Clock::time_point start = Clock::now();
      const std::uint64_t before = rounds();
      std::this_thread::sleep_for(threads > 2 ? 100ms : 50ms);
      // At least one, so that a ratio is finite.
      state.SetItemsProcessed(
          std::max<std::int64_t>(1, static_cast<std::int64_t>(rounds() - before)));
      state.SetIterationTime(std::chrono::duration<double>(Clock::now() - start).count());
      std::atomic_ref(arena->stop).store(1);
    }
    std::uint64_t writes = 0;
    for (const Lane& lane : lanes) writes += lane.writes;
    require(arena->guarded == writes);
    contender.destroy(arena.get());
  }
}

void add(const std::string& workload, std::initializer_list<unsigned> thread_counts, unsigned work,
         std::initializer_list<Contender> contenders) {
  for (const unsigned threads : thread_counts) {
    for (const Contender& contender : contenders) {
      const std::string name = workload + "_" + std::to_string(threads) + "/" + contender.name;
      benchmark::RegisterBenchmark(name.c_str(), measure, contender, threads, work)
          ->UseManualTime()
          ->Iterations(1)
          ->Unit(benchmark::kMillisecond);
    }
  }
}

[[maybe_unused]] const bool added = [] {
  const std::initializer_list<Contender> mutexes = {exclusive<Mutex>("parley_mutex"),
                                                    exclusive<std::mutex>("std_mutex"),
                                                    exclusive<AbslMutex>("absl_mutex")};
  add("lock", {1, 2, 16}, 0, mutexes);
  add("lock_work", {2, 16}, 500, mutexes);
  add("lock", {1, 2, 16}, 0,
      {exclusive<SpinLock>("parley_spin"),
       exclusive<TicketLock>("parley_ticket"),
       exclusive<ClhLock>("parley_clh"),
       exclusive<McsLock>("parley_mcs"),
       {"ck_fas", run_ck_fas},
       {"ck_fas_backoff", run_ck_fas_backoff},
       {"ck_ticket", run_ck_ticket},
       {"ck_ticket_backoff", run_ck_ticket_backoff},
       {"ck_clh", run_ck_clh, prepare_ck_clh},
       {"ck_mcs", run_ck_mcs}});
  add("lock", {1, 2}, 0, {contender<PetersonLock>("parley_peterson", [](Arena* arena, Lane* lane) {
        auto& lock = lock_in<PetersonLock>(arena);
        write(arena, lane, lane == arena->lanes ? lock.left() : lock.right());
      })});
  add("rwlock", {1, 2, 16}, 0,
      {shared<DuoLock>("parley_duo"),
       shared<FaaRwLock>("parley_faa"),
       shared<TicketRwLock>("parley_ticket"),
       shared<BoundedTicketRwLock, 4>("parley_bounded"),
       shared<std::shared_mutex>("std_shared_mutex"),
       shared<AbslMutex>("absl_mutex"),
       {"ck_rwlock", run_ck_rwlock},
       {"ck_tflock", run_ck_tflock}});
  return true;
}();

}  // namespace
}  // namespace parley::bench

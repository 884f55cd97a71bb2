// The CPU that waiting costs. Each time here is CPU time, so a rate is items for each second of it.

#include <benchmark/benchmark.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <ctime>
#include <deque>
#include <functional>
#include <mutex>
#include <random>
#include <string>
#include <thread>
#include <utility>

#include "bench/threads.h"
#include "parley/channels/channel.h"
#include "parley/channels/select.h"
#include "parley/channels/shared_channel.h"
#include "parley/pool/pool.h"
#include "parley/protocols/session.h"
#include "parley/sync/mutex.h"
#include "parley/sync/semaphore.h"

namespace parley::bench {
namespace {

double cpu_seconds(clockid_t clock) {
  timespec time = {};
  require(clock_gettime(clock, &time) == 0);
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e9;
}

// Of every thread but the caller.
double others_cpu_seconds() {
  return cpu_seconds(CLOCK_PROCESS_CPUTIME_ID) - cpu_seconds(CLOCK_THREAD_CPUTIME_ID);
}

// Calls `send` at random intervals. It waits awake, since a sleep would stretch the short ones.
void send_at(benchmark::State& state, const std::function<void()>& send) {
  using Clock = std::chrono::steady_clock;
  const auto rate = static_cast<double>(state.range(0));
  const auto count = static_cast<int>(rate * 0.3);
  std::mt19937 random(1);  // NOLINT(*-msc*): the same intervals for every contender.
  std::exponential_distribution gap(rate);
  for ([[maybe_unused]] auto iteration : state) {
    const double before = others_cpu_seconds();
    for (int i = 0; i < count; ++i) {
      const auto due = Clock::now() + std::chrono::duration<double>(gap(random));
      while (Clock::now() < due) {
      }
      send();
    }
    state.SetIterationTime(others_cpu_seconds() - before);
  }
  state.SetItemsProcessed(state.iterations() * count);
}

void condition(benchmark::State& state) {
  std::mutex mutex;
  std::condition_variable changed;
  std::deque<int> messages;
  const auto send = [&](int message) {
    {
      const std::lock_guard guard(mutex);
      messages.push_back(message);
    }
    changed.notify_one();
  };
  const std::jthread receiver([&] {
    for (int message = 1; message != 0;) {
      std::unique_lock guard(mutex);
      changed.wait(guard, [&] { return !messages.empty(); });
      message = messages.front();
      messages.pop_front();
    }
  });
  send_at(state, [&] { send(1); });
  send(0);
}

template <typename Ends, typename Receive>
void between(benchmark::State& state, Ends ends, Receive receive) {
  const std::jthread receiver([&] {
    while (receive(ends.second).value() != 0) {
    }
  });
  send_at(state, [&] { require(ends.first.send(1).ok()); });
  require(ends.first.send(0).ok());
}

template <typename Ends>
void between(benchmark::State& state, Ends ends) {
  between(state, std::move(ends), [](auto& end) { return end.recv(); });
}

void by_select(benchmark::State& state) {
  auto silent = make_queue<int>();
  between(state, make_queue<int>(), [&](Receiver<int>& end) {
    absl::StatusOr<int> received;
    const auto keep = [&](absl::StatusOr<int> message) { received = std::move(message); };
    require(select(on_recv(silent.second, keep), on_recv(end, keep)).ok());
    return received;
  });
}

void by_session(benchmark::State& state) {
  const Protocol numbers = proto::cancellable(
      proto::rec([](const Protocol& again) { return proto::send<int>("n").then(again); }));
  between(state, make_session(numbers), [](Session& end) { return end.recv<int>(); });
}

void by_pool(benchmark::State& state) {
  Pool pool = make_pool({.workers = 2}).value();
  send_at(state, [&] { require(pool.spawn([] {}).ok()); });
}

// Each task does a little work alone, and a little inside `exclusively`.
template <typename Exclusively>
void contend(benchmark::State& state, Exclusively exclusively) {
  constexpr int kTasks = 200'000;
  const auto work = [] {
    for (int i = 0; i < 200; ++i) benchmark::DoNotOptimize(i);
  };
  std::atomic<int> most = 0;
  const auto count = [&](int index) {
    most = std::max(most.load(), index < 2 ? index + 1 : index);
  };
  for ([[maybe_unused]] auto iteration : state) {
    const double before = cpu_seconds(CLOCK_PROCESS_CPUTIME_ID);
    Pool pool = make_pool({.workers = 2, .on_thread_start = count}).value();
    for (int i = 0; i < kTasks; ++i) {
      require(pool.spawn([&] { work(), exclusively(work); }).ok());
    }
    require(pool.close().ok());
    state.SetIterationTime(cpu_seconds(CLOCK_PROCESS_CPUTIME_ID) - before);
  }
  state.SetItemsProcessed(state.iterations() * kTasks);
  state.counters["most_threads"] = most.load();
}

template <typename Lock>
void by_lock(benchmark::State& state) {
  Lock lock;
  contend(state, [&](const auto& work) {
    const std::lock_guard guard(lock);
    work();
  });
}

void by_semaphore(benchmark::State& state) {
  Semaphore semaphore(1);
  contend(state, [&](const auto& work) {
    require(semaphore.acquire().ok());
    work();
    semaphore.release();
  });
}

using Contender = void (*)(benchmark::State&);
using State = benchmark::State;

[[maybe_unused]] const bool registered = [] {
  const std::pair<const char*, Contender> receivers[] = {
      {"condition", condition},
      {"parley_queue", [](State& s) { between(s, make_queue<int>()); }},
      {"parley_bounded", [](State& s) { between(s, make_bounded_queue<int>(1024).value()); }},
      {"parley_channel", [](State& s) { between(s, make_channel<int>()); }},
      {"parley_mpmc", [](State& s) { between(s, make_mpmc<int>()); }},
      {"parley_bounded_mpmc", [](State& s) { between(s, make_bounded_mpmc<int>(1024).value()); }},
      {"parley_rendezvous", [](State& s) { between(s, make_rendezvous<int>()); }},
      {"parley_select", by_select},
      {"parley_session", by_session},
      {"parley_pool", by_pool}};
  for (const int rate : {1000, 5000, 20'000}) {
    for (const auto& [name, contender] : receivers) {
      const std::string title = "idle_" + std::to_string(rate) + "/" + name;
      benchmark::RegisterBenchmark(title.c_str(), contender)
          ->Arg(rate)
          ->Iterations(1)
          ->UseManualTime();
    }
  }
  benchmark::RegisterBenchmark("contended/std_mutex", by_lock<std::mutex>)->UseManualTime();
  benchmark::RegisterBenchmark("contended/parley_mutex", by_lock<Mutex>)->UseManualTime();
  benchmark::RegisterBenchmark("contended/parley_semaphore", by_semaphore)->UseManualTime();
  return true;
}();

}  // namespace
}  // namespace parley::bench

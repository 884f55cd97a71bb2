// The maps beside their peers, with 64-bit keys and values.
//
// A workload is named <family>_<keys>_<threads>. Half of the keys are present at any time, and each
// operation picks one at random. In "hash" and "ordered", 90% are finds, 5% inserts and 5% erases.
// In "hash_writes" and "ordered_writes", half are inserts and half erases.

#include <malloc.h>

#include <atomic>
#include <barrier>
#include <chrono>
#include <string>
#include <thread>
#include <vector>

#include "bench/maps/peers.h"
#include "benchmark/benchmark.h"
#include "parley/maps/hash_map.h"
#include "parley/maps/skip_list_map.h"
#include "parley/maps/sorted_list.h"

namespace parley::bench {
namespace {

struct Workload {
  std::string name;
  Word keys;
  unsigned threads;
  Word writes_in_1024;
  Word operations;
};

// SplitMix64's finaliser, which is one to one.
Word scramble(Word word) {
  word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9;
  word = (word ^ word >> 27) * 0x94d049bb133111eb;
  return word ^ word >> 31;
}

double heap_bytes() {
  const auto heap = mallinfo2();
  return static_cast<double>(heap.uordblks + heap.hblkhd);
}

template <typename Map>
void operate(Map& map, const Workload& work, Word seed) {
  const Word keys = work.keys;
  const Word writes = work.writes_in_1024;
  Word sum = 0;
  for (Word left = work.operations / work.threads; left > 0; --left) {
    seed = seed * 6364136223846793005 + 1442695040888963407;
    const Word key = scramble(1 + ((seed >> 32) * keys >> 32));
    const Word kind = seed >> 22 & 1023;
    if (kind >= writes) {
      sum += map.find(key);
    } else {
      sum += kind % 2 == 0 ? map.insert(key, key) : map.erase(key);
    }
  }
  benchmark::DoNotOptimize(sum);
}

template <typename Map>
void run(benchmark::State& state, const Workload& work) {
  using Clock = std::chrono::steady_clock;
  [[maybe_unused]] const typename Map::Thread main_thread;
  malloc_trim(0);  // So that no contender inherits a scattered heap.
  const double heap_before = heap_bytes();
  const auto map = std::make_unique<Map>(work.keys);
  for (Word i = 1; i <= work.keys; i += 2) map->insert(scramble(i), i);
  for (Word i = 1; i <= work.keys; ++i) {
    if (map->find(scramble(i)) != i % 2 * i) return state.SkipWithError("a wrong answer");
  }

  for ([[maybe_unused]] auto iteration : state) {
    std::vector<Clock::time_point> times;
    std::barrier gate(work.threads, [&]() noexcept { times.push_back(Clock::now()); });
    std::vector<std::jthread> threads(work.threads);
    Word seed = 0;
    for (std::jthread& thread : threads) {
      thread = std::jthread([&, own_seed = scramble(++seed)] {
        [[maybe_unused]] const typename Map::Thread attached;
        gate.arrive_and_wait();
        operate(*map, work, own_seed);
        gate.arrive_and_wait();
      });
    }
    threads.clear();
    state.SetIterationTime(std::chrono::duration<double>(times[1] - times[0]).count());
  }
  state.SetItemsProcessed(static_cast<std::int64_t>(work.operations));
  if (Map::kUsesMalloc) state.counters["heap_bytes"] = heap_bytes() - heap_before;
}

template <typename Map>
void add(const Workload& work, const std::string& contender) {
  benchmark::RegisterBenchmark((work.name + "/" + contender).c_str(), run<Map>, work)
      ->Iterations(1)
      ->UseManualTime()
      ->Unit(benchmark::kMillisecond);
}

void add_hash_maps(const Workload& work) {
  add<Parley<HashMap<Word, Word>>>(work, "parley");
  add<Tbb<tbb::tbb_allocator>>(work, "tbb");
  add<Tbb<std::allocator>>(work, "tbb_malloc");
  add<CdsMichael>(work, "lockfree_cds_michael");
  add<CdsSplit>(work, "lockfree_cds_split");
  if (work.keys <= 1 << 17) {
    add<XeniumMichael<1 << 17>>(work, "lockfree_xenium_michael");
  } else {
    add<XeniumMichael<1 << 20>>(work, "lockfree_xenium_michael");
  }
  add<XeniumVyukov>(work, "xenium_vyukov");
}

// oneTBB's concurrent_map is left out: it cannot erase while other threads use it.
void add_ordered_maps(const Workload& work) {
  add<Parley<SkipListMap<Word, Word>>>(work, "parley");
  add<CdsSkipList<cds::gc::HP>>(work, "cds_hazard");
  add<CdsSkipList<CdsRcu>>(work, "cds_rcu");
  add<MutexMap>(work, "mutex_map");
}

const bool kRegistered = [] {
  constexpr Word kTenth = 102;
  for (const unsigned threads : {1U, 2U, 16U}) {
    const std::string suffix = "_" + std::to_string(threads);
    add_hash_maps({"hash_100k" + suffix, 100'000, threads, kTenth, 1'600'000});
    add_hash_maps({"hash_1m" + suffix, 1'000'000, threads, kTenth, 800'000});
    add_ordered_maps({"ordered_100k" + suffix, 100'000, threads, kTenth, 240'000});
    add_ordered_maps({"ordered_1m" + suffix, 1'000'000, threads, kTenth, 160'000});
  }
  add_hash_maps({"hash_writes_100k_2", 100'000, 2, 1024, 800'000});
  add_ordered_maps({"ordered_writes_100k_2", 100'000, 2, 1024, 160'000});
  const Workload few = {"list_32_2", 32, 2, kTenth, 160'000};
  add<Parley<SortedList<Word, Word>>>(few, "parley");
  add<MutexMap>(few, "mutex_map");
  return true;
}();

}  // namespace
}  // namespace parley::bench

// The maps beside their peers, with 64-bit keys and values.
//
// A workload is named <family>_<keys>_<threads>. Half of the keys are present at any time, and each
// operation picks one at random. In "hash" and "ordered", 90% are finds, 5% inserts and 5% erases.
// In "hash_writes" and "ordered_writes", half are inserts and half erases. In "hash_2pc" and
// "hash_50pc", that share are inserts and erases.
//
// "count_strings" starts with an empty map, and counts a text whose words follow Zipf's law.

#include <dlfcn.h>
#include <malloc.h>

#include <algorithm>
#include <barrier>
#include <chrono>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "absl/functional/function_ref.h"
#include "bench/maps/loops.h"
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

// What malloc has given out, and what has been mapped for huge pages without it.
double heap_bytes(bool with_mappings) {
  const auto heap = mallinfo2();
  auto bytes = static_cast<double>(heap.uordblks + heap.hblkhd);
  if (!with_mappings) return bytes;
  std::ifstream mappings("/proc/self/smaps");
  double size = 0;
  for (std::string line; std::getline(mappings, line);) {
    if (line.starts_with("Size:")) size = 1024 * std::stod(line.substr(5));
    if (line.starts_with("VmFlags:") && line.find(" hg") != std::string::npos) bytes += size;
  }
  return bytes;
}

// Returns the seconds that `job` takes on all the threads at once.
template <typename Thread>
double time_on_threads(unsigned count, absl::FunctionRef<void(unsigned)> job) {
  using Clock = std::chrono::steady_clock;
  std::vector<Clock::time_point> times;
  std::barrier gate(count, [&]() noexcept { times.push_back(Clock::now()); });
  std::vector<std::jthread> threads(count);
  for (unsigned i = 0; i < count; ++i) {
    threads[i] = std::jthread([&, i] {
      [[maybe_unused]] const Thread attached;
      gate.arrive_and_wait();
      job(i);
      gate.arrive_and_wait();
    });
  }
  threads.clear();
  return std::chrono::duration<double>(times[1] - times[0]).count();
}

using MakeMap = LoopedMap* (*)(std::size_t);
using MakeCounts = LoopedCounts* (*)(std::size_t);

template <typename Traits>
void run(benchmark::State& state, const Workload& work, MakeMap make) {
  [[maybe_unused]] const typename Traits::Thread main_thread;
  malloc_trim(0);  // So that no contender inherits a scattered heap.
  const double heap_before = heap_bytes(Traits::kMapsPages);
  const std::unique_ptr<LoopedMap> map(make(work.keys));
  for (Word i = 1; i <= work.keys; i += 2) map->insert(scramble(i), i);
  for (Word i = 1; i <= work.keys; ++i) {
    if (map->find(scramble(i)) != i % 2 * i) return state.SkipWithError("a wrong answer");
  }

  const Mix mix = {work.keys, work.writes_in_1024, work.operations / work.threads};
  for ([[maybe_unused]] auto iteration : state) {
    state.SetIterationTime(time_on_threads<typename Traits::Thread>(work.threads, [&](unsigned i) {
      benchmark::DoNotOptimize(map->run(mix, scramble(i + 1)));
    }));
  }
  state.SetItemsProcessed(static_cast<std::int64_t>(work.operations));
  if (Traits::kUsesMalloc) {
    state.counters["heap_bytes"] = heap_bytes(Traits::kMapsPages) - heap_before;
  }
}

// Words of 2 to 12 letters, of which the nth has a frequency of about 1/n.
struct Corpus {
  static constexpr std::size_t kWords = 50'000;
  static constexpr std::size_t kLength = 2'000'000;

  Corpus() {
    std::vector<std::size_t> ends;
    for (Word i = 0; i < kLength; ++i) {
      const double uniform = std::ldexp(static_cast<double>(scramble(i + 1)), -64);
      Word letters = scramble(static_cast<Word>(std::pow(kWords, uniform)));
      for (Word left = 2 + scramble(letters) % 11; left > 0; --left, letters /= 26) {
        characters += static_cast<char>('a' + letters % 26);
      }
      ends.push_back(characters.size());
    }
    std::size_t start = 0;
    for (const std::size_t end : ends) {
      text.push_back(std::string_view(characters).substr(start, end - start));
      start = end;
    }
  }

  std::string characters;
  std::vector<std::string_view> text;
};

void count(benchmark::State& state, unsigned threads, MakeCounts make) {
  static const Corpus corpus;
  const Text text = corpus.text;
  const std::size_t share = text.size() / threads;
  malloc_trim(0);
  const std::unique_ptr<LoopedCounts> counts(make(Corpus::kWords));
  for ([[maybe_unused]] auto iteration : state) {
    state.SetIterationTime(time_on_threads<Contender::Thread>(
        threads, [&](unsigned i) { counts->run(text.subspan(i * share, share)); }));
  }
  if (counts->find(text[0]) != static_cast<Word>(std::ranges::count(text, text[0]))) {
    return state.SkipWithError("a wrong count");
  }
  state.SetItemsProcessed(static_cast<std::int64_t>(text.size()));
}

template <typename... Arguments>
void add_benchmark(const std::string& name, const Arguments&... arguments) {
  benchmark::RegisterBenchmark(name.c_str(), arguments...)
      ->Iterations(1)
      ->UseManualTime()
      ->Unit(benchmark::kMillisecond);
}

template <typename Map>
void add(const Workload& work, const std::string& contender) {
  add_benchmark(work.name + "/" + contender, &run<Map>, work, &make_map<Map>);
}

// tools/scoreboard builds boost_peer.cc, and names the library in PARLEY_BOOST_PEER.
template <typename Make>
Make from_boost(const std::string& function) {
  const char* const path = std::getenv("PARLEY_BOOST_PEER");
  if (path == nullptr) return nullptr;
  void* const library = dlopen(path, RTLD_NOW);
  void* const found = library != nullptr ? dlsym(library, function.c_str()) : nullptr;
  if (found == nullptr) std::abort();
  return reinterpret_cast<Make>(found);
}

void add_beside_boost(const Workload& work) {
  add<Parley<HashMap<Word, Word>>>(work, "parley");
  for (const std::string peer : {"boost", "boost_huge"}) {
    const auto make = from_boost<MakeMap>(peer + "_map");
    if (make != nullptr) add_benchmark(work.name + "/" + peer, &run<Contender>, work, make);
  }
}

void add_counting(unsigned threads) {
  const std::string name = "count_strings_" + std::to_string(threads) + "/";
  add_benchmark(name + "parley", &count, threads,
                &make_counts<ParleyCounts<HashMap<std::string, Word>>>);
  for (const std::string peer : {"boost", "boost_huge"}) {
    const auto make = from_boost<MakeCounts>(peer + "_counts");
    if (make != nullptr) add_benchmark(name + peer, &count, threads, make);
  }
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
  for (const unsigned threads : {1U, 2U}) {
    const std::string suffix = "_" + std::to_string(threads);
    add_beside_boost({"hash_2pc_10k" + suffix, 10'000, threads, 20, 4'000'000});
    add_beside_boost({"hash_50pc_10k" + suffix, 10'000, threads, 512, 4'000'000});
    add_beside_boost({"hash_2pc_2m" + suffix, 2'000'000, threads, 20, 4'000'000});
    add_beside_boost({"hash_50pc_2m" + suffix, 2'000'000, threads, 512, 4'000'000});
    add_counting(threads);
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

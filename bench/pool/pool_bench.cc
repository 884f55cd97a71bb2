// The pool beside oneTBB, OpenMP and sequential code. Names are `<workload>_<cutoff>/<contender>`.
//
// The peers have allocators of their own and keep their threads, so `heap_bytes` comes from a new
// process: it is how far the peak of resident memory rises from starting the scheduler and running
// the workload once. It includes stacks and code.

#include <benchmark/benchmark.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <initializer_list>
#include <map>
#include <string>
#include <thread>

#include "bench/pool/contenders.h"
#include "bench/pool/workloads.h"

namespace parley::bench {
namespace {

constexpr char kPeakVariable[] = "PARLEY_BENCH_PEAK";

double resident_bytes(const std::string& field) {
  std::ifstream status("/proc/self/status");
  double kibibytes = 0;
  for (std::string word; status >> word;) {
    if (word == field) status >> kibibytes;
  }
  return kibibytes * 1024;
}

double peak_in_new_process(const std::string& name) {
  static std::map<std::string, double> known;
  if (known.contains(name)) return known[name];
  const std::string command = std::string(kPeakVariable) + "=1 '" +
                              std::filesystem::read_symlink("/proc/self/exe").string() +
                              "' --benchmark_filter='^" + name + "/' 2>/dev/null";
  std::FILE* child = popen(command.c_str(), "r");
  char line[64];
  require(child != nullptr && std::fgets(line, sizeof line, child) != nullptr &&
          pclose(child) == 0);
  return known[name] = std::stod(line);
}

template <typename Workload, typename On, typename... Args>
void add_contender(const std::string& name, int cutoff, Args... args) {
  const auto measure = [=](benchmark::State& state) {
    Workload workload;
    const double before = resident_bytes("VmRSS:");
    On on{args...};
    if (std::getenv(kPeakVariable) != nullptr) {
      workload.run(on, cutoff);
      std::printf("%f\n", resident_bytes("VmHWM:") - before);
      std::fflush(stdout);
      std::_Exit(0);
    }
    // The threads of the previous contender spin for a while.
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
    for ([[maybe_unused]] auto iteration : state) workload.run(on, cutoff);
    if (!workload.is_right()) state.SkipWithError("the result is wrong");
    state.SetItemsProcessed(state.iterations() * Workload::kItems);
    state.counters["heap_bytes"] = peak_in_new_process(name);
  };
  benchmark::RegisterBenchmark(name.c_str(), measure)->UseRealTime()->Unit(benchmark::kMillisecond);
}

template <typename Workload>
void add_workload(const std::string& workload, std::initializer_list<int> cutoffs, bool is_loop) {
  for (const int cutoff : cutoffs) {
    const std::string name = workload + "_" + (cutoff == 0 ? "auto" : std::to_string(cutoff)) + "/";
    add_contender<Workload, OnParley>(name + "parley", cutoff, PoolStrategy::kPublicDeques);
    add_contender<Workload, OnParley>(name + "parley_private", cutoff,
                                      PoolStrategy::kPrivateDeques);
    add_contender<Workload, OnParley>(name + "parley_fifo", cutoff, PoolStrategy::kFifo);
    add_contender<Workload, OnTbb>(name + "tbb", cutoff);
    add_contender<Workload, OnOpenMp>(name + "openmp", cutoff);
    if (is_loop) add_contender<Workload, OnOpenMp>(name + "openmp_static", cutoff, true);
    add_contender<Workload, Sequential>(name + "sequential", cutoff);
  }
}

[[maybe_unused]] const bool kRegistered = [] {
  add_workload<Fibonacci<32, 2'178'309, false>>("fib", {1, 10, 20}, false);
  add_workload<Fibonacci<26, 121'393, true>>("fib_futures", {1}, false);
  add_workload<Iota>("iota", {1, 100, 10'000, 0}, true);
  add_workload<Irregular>("irregular", {1, 4, 0}, true);
  add_workload<Lu>("lu", {1, 8, 64, 0}, true);
  add_workload<Matmul>("matmul", {1, 16, 0}, true);
  return true;
}();

}  // namespace
}  // namespace parley::bench

// Prints a line of JSON for each job whose title contains the argument, if there is one.

#include "bench/growth/harness.h"

#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <csignal>
#include <cstddef>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <fstream>
#include <new>
#include <optional>

#include "parley/memory/hazard_pointer.h"

namespace parley::bench {
namespace {

constexpr int kRuns = 3;
constexpr std::chrono::seconds kLongRun(1);  // It is not repeated.
constexpr unsigned kSecondsToFinish = 15;

struct Figures {
  double seconds = 0;
  std::int64_t peak = 0;
  std::int64_t retained = 0;
};

// Of the process that runs a job.
std::atomic<std::int64_t> live_bytes = 0;
std::atomic<std::int64_t> peak_bytes = 0;
std::int64_t resident_at_start = 0;
double started = 0;
std::optional<double> stopped;
std::optional<std::int64_t> retained_bytes;

double cpu_seconds() {
  timespec time{};
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
  return static_cast<double>(time.tv_sec) + 1e-9 * static_cast<double>(time.tv_nsec);
}

std::int64_t resident_bytes() {
  malloc_trim(0);
  std::int64_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages >> pages;
  return pages * sysconf(_SC_PAGESIZE);
}

void* counted(void* block) {
  if (block == nullptr) throw std::bad_alloc();
  const std::int64_t live = live_bytes += static_cast<std::int64_t>(malloc_usable_size(block));
  if (live > peak_bytes) peak_bytes.store(live, std::memory_order_relaxed);  // Near enough.
  return block;
}

void release(void* block) {
  live_bytes -= static_cast<std::int64_t>(malloc_usable_size(block));
  std::free(block);
}

Figures run_here(const Job& job, int size) {
  alarm(kSecondsToFinish);
  resident_at_start = resident_bytes();
  peak_bytes = live_bytes = 0;
  start_clock();
  job.run(size);
  if (!stopped) stop_clock();
  if (!retained_bytes) note_retained_heap();
  return {stopped.value_or(0) - started, peak_bytes, retained_bytes.value_or(0)};
}

// The least of a few runs, as JSON.
std::string measure(const Job& job, int size, Figures& shared) {
  Figures least;
  for (int run = 0; run < kRuns; ++run) {
    const auto start = std::chrono::steady_clock::now();
    const pid_t child = fork();
    check(child >= 0);
    if (child == 0) {
      shared = run_here(job, size);
      std::_Exit(0);
    }
    int status = 0;
    check(waitpid(child, &status, 0) == child);
    if (WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM) return R"({"failure": "did not end"})";
    if (status != 0) return R"({"failure": "crashed"})";
    if (run == 0) least = shared;
    least = {std::min(least.seconds, shared.seconds), std::min(least.peak, shared.peak),
             std::min(least.retained, shared.retained)};
    if (std::chrono::steady_clock::now() - start > kLongRun) break;
  }
  return R"({"time": )" + std::to_string(least.seconds) + R"(, "peak": )" +
         std::to_string(least.peak) + R"(, "retained": )" + std::to_string(least.retained) + "}";
}

int measure_all(const char* filter) {
  rlimit files{};
  check(getrlimit(RLIMIT_NOFILE, &files) == 0);
  files.rlim_cur = files.rlim_max;
  check(setrlimit(RLIMIT_NOFILE, &files) == 0);
  void* page =
      mmap(nullptr, sizeof(Figures), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  check(page != MAP_FAILED);
  Figures& shared = *new (page) Figures;
  for (const Jobs& jobs :
       {channel_jobs(), selector_jobs(), structure_jobs(), scheduler_jobs(), remote_jobs()}) {
    for (const Job& job : jobs) {
      if (job.title.find(filter) == std::string::npos) continue;
      const std::string usual = measure(job, job.size, shared);
      const bool failed = usual.find("failure") != std::string::npos;
      const std::string large = failed ? usual : measure(job, 10 * job.size, shared);
      std::printf(R"({"title": "%s", "size": %d, "usual": %s, "large": %s, )"
                  R"("powers": {"time": %d, "peak": %d, "retained": %d}})"
                  "\n",
                  job.title.c_str(), job.size, usual.c_str(), large.c_str(), job.time, job.peak,
                  job.retained);
      std::fflush(stdout);
    }
  }
  return 0;
}

}  // namespace

void start_clock() { started = cpu_seconds(); }
void stop_clock() { stopped = cpu_seconds(); }

void note_retained_heap() {
  reclaim_retired();
  retained_bytes = live_bytes;
}

void note_retained_pages() { retained_bytes = resident_bytes() - resident_at_start; }

void check(bool holds, std::source_location where) {
  if (holds) return;
  std::fprintf(stderr, "%s:%u: a check failed\n", where.file_name(), where.line());
  std::_Exit(1);
}

void on_fibers(int count, const std::function<void(int)>& each, const std::function<void()>& then) {
  check(fibers::run([&](fibers::Scope& scope) {
    for (int i = 0; i < count; ++i) check(scope.fork([&each, i] { each(i); }));
    // A wait lets the others run once before it suspends.
    for (int round = 0; round < 3; ++round) check(fibers::yield());
    then();
  }));
}

}  // namespace parley::bench

// The library's other forms call these.
void* operator new(std::size_t size) { return parley::bench::counted(std::malloc(size)); }
void* operator new(std::size_t size, std::align_val_t alignment) {
  return parley::bench::counted(memalign(static_cast<std::size_t>(alignment), size));
}
void operator delete(void* block) noexcept { parley::bench::release(block); }
void operator delete(void* block, std::size_t /*size*/) noexcept { parley::bench::release(block); }
void operator delete(void* block, std::align_val_t /*alignment*/) noexcept {
  parley::bench::release(block);
}
void operator delete(void* block, std::size_t /*size*/, std::align_val_t /*alignment*/) noexcept {
  parley::bench::release(block);
}

int main(int argc, char** argv) { return parley::bench::measure_all(argc > 1 ? argv[1] : ""); }

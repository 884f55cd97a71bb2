// Runs random topologies under faults until enough messages have passed. The seed fixes each
// round's topology, payloads and endings; the timing is the machine's.

#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <thread>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "parley/base/cpu.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/memory/internal/spare_blocks.h"
#include "parley/sort/merge_sort.h"
#include "tests/soak/crowd.h"
#include "tests/soak/links.h"
#include "tests/support/faults.h"
#include "tests/support/heap.h"

ABSL_FLAG(std::uint64_t, messages, 5'000'000, "Stop after the round that passes this many.");
ABSL_FLAG(std::uint64_t, calls, 200'000, "First run crowds until they have made this many calls.");
ABSL_FLAG(std::uint64_t, seed, 1, "The first round's seed. Each round adds one.");

namespace parley::soak {
namespace {

std::uint64_t current_seed = 0;

using Side = std::function<bool(Random&)>;

void drive(std::vector<Side> sides, std::uint64_t seed) {
  const test::SignalStorm::Target target;
  Random random(seed);
  while (!sides.empty()) {
    const auto side = sides.begin() + static_cast<std::ptrdiff_t>(random() % sides.size());
    if (!(*side)(random)) sides.erase(side);
    const auto stall = random() % 256;
    if (stall < 4) std::this_thread::yield();
    if (stall == 4) std::this_thread::sleep_for(std::chrono::microseconds(random() % 500));
  }
}

// A sort's tree of sessions, half of the time with no thread to be had.
void sort_meanwhile(Random& random) {
  std::vector<std::uint64_t> values(70'000);
  std::ranges::generate(values, std::ref(random));
  std::vector<std::uint64_t> expected = values;
  std::ranges::sort(expected);
  std::optional<test::NoThreads> no_threads;
  if (random() % 2 == 0) no_threads.emplace();
  require(merge_sort(values, [](auto a, auto b) { return a < b; }, {.threads = 8}).ok());
  require(values == expected);
}

// Streams run from a lower thread to a higher one, so that waiting for them cannot form a cycle.
void run_round(std::uint64_t seed, Totals& totals) {
  Random random(seed);
  const auto most_threads = static_cast<std::uint64_t>(std::max(16, 4 * available_cpus()));
  const std::size_t nodes = random() % 3 == 0 ? 2 : 2 + random() % (most_threads - 1);
  std::vector<std::vector<Side>> threads(nodes);
  std::vector<std::unique_ptr<Link>> links;
  const auto connect = [&](std::unique_ptr<Link> link, std::size_t from, std::size_t to) {
    threads[from].emplace_back(std::bind_front(&Link::step_sender, link.get()));
    threads[to].emplace_back(std::bind_front(&Link::step_receiver, link.get()));
    links.push_back(std::move(link));
  };
  for (auto n = 1 + random() % (2 * nodes); n > 0; --n) {
    const std::size_t to = 1 + random() % (nodes - 1);
    const std::size_t from = random() % to;
    const std::uint64_t scale = std::uint64_t{1} << (8 + random() % 13);
    connect(make_stream(random, random() % scale), from, to);
  }
  for (auto n = random() % 3; n > 0; --n) {
    threads.resize(threads.size() + 2);
    connect(make_conversation(random() % 500), threads.size() - 2, threads.size() - 1);
  }
  {
    std::vector<std::jthread> running;
    running.reserve(threads.size());
    for (std::vector<Side>& sides : threads)
      running.emplace_back(drive, std::move(sides), random());
    if (seed % 4 == 0) sort_meanwhile(random);
  }
  for (const auto& link : links) link->settle(totals);
}

void run(std::uint64_t messages, std::uint64_t first_seed) {
  const test::SignalStorm storm;
  const std::int64_t bytes_at_start = test::live_bytes();
  Totals totals;
  bool refused = false;
  for (current_seed = first_seed; totals.received + totals.dropped < messages; ++current_seed) {
    std::jthread refuser;
    if (!refused && totals.received + totals.dropped > messages / 4 * 3) {
      refused = true;
      refuser = std::jthread([] {
        std::this_thread::sleep_for(std::chrono::milliseconds(2));  // Until streams are running.
        require(test::refuse_membarrier());
      });
    }
    // A round that hangs is ended by SIGALRM, and the last line says which it was.
    std::fprintf(stderr, "\rseed %" PRIu64, current_seed);
    alarm(120);
    run_round(current_seed, totals);
    // The slack is for the few objects that are made once and never freed.
    require(test::live_bytes() < bytes_at_start + 16'384);
  }
  std::printf("\n%" PRIu64 " rounds: %" PRIu64 " messages received, %" PRIu64 " dropped\n",
              current_seed - first_seed, totals.received, totals.dropped);
}

void run_crowds(std::uint64_t calls, std::uint64_t first_seed) {
  std::uint64_t made = 0;
  const std::int64_t bytes_at_start = test::live_bytes();
  for (current_seed = first_seed; made < calls; ++current_seed) {
    std::fprintf(stderr, "\rcrowd %" PRIu64, current_seed);
    alarm(120);
    Random random(current_seed);
    made += run_crowd(random);
    if (current_seed % 16 != 0 && made < calls) continue;  // So that crowds reuse blocks.
    reclaim_retired();
    internal::delete_spare_blocks();
    // The slack is for this thread's BlockCache, and for hazard pointers.
    require(test::live_bytes() < bytes_at_start + (384 << 10));
  }
  std::printf("\n%" PRIu64 " crowds: %" PRIu64 " calls\n", current_seed - first_seed, made);
}

}  // namespace

void require(bool condition, std::source_location where) {
  if (condition) return;
  std::fprintf(stderr, "\n%s:%u: failed; try --seed=%" PRIu64 " --messages=1 --calls=1\n",
               where.file_name(), where.line(), current_seed);
  std::abort();
}

}  // namespace parley::soak

int main(int argc, char** argv) {
  absl::ParseCommandLine(argc, argv);
  parley::soak::run_crowds(absl::GetFlag(FLAGS_calls), absl::GetFlag(FLAGS_seed));
  parley::soak::run(absl::GetFlag(FLAGS_messages), absl::GetFlag(FLAGS_seed));
}

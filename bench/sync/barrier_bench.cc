// Rounds of a barrier with no work between them, beside std::barrier.

#include <barrier>
#include <string>

#include "bench/threads.h"
#include "parley/sync/barrier.h"

namespace parley::bench {
namespace {

void meet(Barrier& barrier) { require(barrier.arrive_and_wait().ok()); }
void meet(std::barrier<>& barrier) { barrier.arrive_and_wait(); }

template <typename Contender>
void barrier_rounds(benchmark::State& state, std::uint8_t parties) {
  const int rounds = parties > 2 ? 1000 : 20'000;
  for (auto _ : state) {
    Contender barrier(parties);
    time_threads(state, std::vector<std::function<void()>>(parties, [&] {
                   for (int round = 0; round < rounds; ++round) meet(barrier);
                 }));
  }
  state.SetItemsProcessed(state.iterations() * rounds);
}

[[maybe_unused]] const bool barriers_registered = [] {
  for (const std::uint8_t parties : {std::uint8_t{1}, std::uint8_t{2}, std::uint8_t{16}}) {
    const std::string name = "barrier_" + std::to_string(parties);
    benchmark::RegisterBenchmark((name + "/parley").c_str(), barrier_rounds<Barrier>, parties)
        ->UseManualTime();
    benchmark::RegisterBenchmark((name + "/std_barrier").c_str(), barrier_rounds<std::barrier<>>,
                                 parties)
        ->UseManualTime();
  }
  return true;
}();

}  // namespace
}  // namespace parley::bench

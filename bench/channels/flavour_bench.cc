// Every shape of channel at every capacity, beside the peers that sleep. None of those has a
// select, so against select they get what their users would write: one queue that all senders
// share.

#include <algorithm>
#include <atomic>
#include <chrono>
#include <string>

#include "bench/channels/flavour_contenders.h"

namespace parley::bench {
namespace {

struct Shape {
  const char* name;
  int channels;
  int senders;
  int receivers;
};

template <typename Contender>
void flow(benchmark::State& state, Shape shape, std::size_t capacity) {
  // Fewer where every contender sleeps most of the time.
  const Word total = capacity <= 1                                 ? 4800
                     : capacity != kUnbounded && shape.senders > 1 ? 120'000
                                                                   : 960'000;
  const Word each = total / static_cast<Word>(shape.channels);
  const Word per_sender = each / static_cast<Word>(shape.senders);
  const Word per_receiver = each / static_cast<Word>(shape.receivers);
  for (auto _ : state) {
    std::deque<Contender> channels;
    std::vector<std::function<void()>> jobs;
    std::atomic<Word> balance = 0;
    while (std::ssize(channels) < shape.channels) {
      Contender* channel = &channels.emplace_back(capacity, shape.senders);
      for (int number = 0; number < shape.senders; ++number) {
        jobs.emplace_back([=, &balance] {
          auto send = channel->sender(number);
          for (Word i = 1; i <= per_sender; ++i) send(i);
          balance += per_sender * (per_sender + 1) / 2;
        });
      }
      jobs.insert(jobs.end(), static_cast<std::size_t>(shape.receivers), [=, &balance] {
        auto receive = channel->receiver();
        Word sum = 0;
        for (Word i = 0; i < per_receiver; ++i) sum += receive();
        balance -= sum;
      });
    }
    time_threads(state, jobs);
    require(balance == 0);
  }
  state.SetItemsProcessed(state.iterations() * shape.channels * static_cast<std::int64_t>(each));
}

// Round trips between two threads, each timed.
template <typename Contender>
void latency(benchmark::State& state, Shape /*shape*/, std::size_t capacity) {
  using Clock = std::chrono::steady_clock;
  constexpr Word kTrips = 10'000;
  std::vector<double> micros;
  for (auto _ : state) {
    Contender there(capacity, 1);
    Contender back(capacity, 1);
    micros.reserve(micros.size() + kTrips);
    time_threads(state,
                 {[&] {
                    auto send = there.sender(0);
                    auto receive = back.receiver();
                    for (Word i = 0; i < kTrips; ++i) {
                      const auto start = Clock::now();
                      send(i);
                      require(receive() == i);
                      micros.push_back(
                          std::chrono::duration<double, std::micro>(Clock::now() - start).count());
                    }
                  },
                  [&] {
                    auto send = back.sender(0);
                    auto receive = there.receiver();
                    for (Word i = 0; i < kTrips; ++i) send(receive());
                  }});
  }
  std::ranges::sort(micros);
  state.counters["p50_us"] = micros[micros.size() / 2];
  state.counters["p99_us"] = micros[micros.size() * 99 / 100];
  state.counters["p999_us"] = micros[micros.size() * 999 / 1000];
  state.SetItemsProcessed(std::ssize(micros));
}

template <typename T>
T* const as = nullptr;

void add_contenders(Shape shape, std::size_t capacity) {
  const std::string kind = shape.name;
  const std::string workload =
      kind + "_" + (capacity == kUnbounded ? "unbounded" : std::to_string(capacity));
  const auto add = [&]<typename Contender>(const char* name, Contender* /*tag*/) {
    benchmark::RegisterBenchmark((workload + "/" + name).c_str(),
                                 kind == "latency" ? latency<Contender> : flow<Contender>, shape,
                                 capacity)
        ->UseManualTime()
        ->Unit(benchmark::kMillisecond);
  };
  const auto either = [&]<typename Buffered, typename Rendezvous>(
                          const char* name, Buffered* buffered, Rendezvous* rendezvous) {
    capacity == 0 ? add(name, rendezvous) : add(name, buffered);
  };
  const bool spsc = kind.starts_with("spsc") || kind == "latency";
  if (spsc) either("parley", as<OurQueue>, as<OurShared>);
  if (kind.starts_with("select") || kind == "latency") {
    either("parley_select", as<OurSelect<OurQueue>>, as<OurSelect<OurShared>>);
  }
  if (kind.starts_with("mp") || kind == "latency") add("parley_shared", as<OurShared>);
  add("sleep_mutex", as<TheirMutex>);
  either("sleep_boost_fiber", as<TheirFiber>, as<TheirFiberRendezvous>);
  if (capacity > 0) add("sleep_tbb", as<TheirTbb>);
  if (capacity == kUnbounded) add("sleep_concurrentqueue", as<TheirConcurrentQueue>);
  if (spsc && capacity == kUnbounded) add("sleep_readerwriterqueue", as<TheirList>);
  if (spsc && capacity > 0 && capacity != kUnbounded) add("sleep_circular_buffer", as<TheirRing>);
}

[[maybe_unused]] const bool flavours_registered = [] {
  for (const Shape shape :
       {Shape{"spsc2", 1, 1, 1}, Shape{"spsc16", 8, 1, 1}, Shape{"mpmc2", 1, 1, 1},
        Shape{"mpsc16", 1, 15, 1}, Shape{"mpmc16", 1, 8, 8}, Shape{"select2", 1, 1, 1},
        Shape{"select16", 1, 15, 1}, Shape{"latency", 1, 1, 1}}) {
    for (const std::size_t capacity :
         {std::size_t{0}, std::size_t{1}, std::size_t{1024}, kUnbounded}) {
      add_contenders(shape, capacity);
    }
  }
  return true;
}();

}  // namespace
}  // namespace parley::bench

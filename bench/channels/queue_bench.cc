// Queues and channels beside their peers. Peers named spin_* never sleep; those named sleep_* do.

#include <numeric>
#include <span>

#include "bench/channels/parley_pipes.h"
#include "bench/channels/peers.h"
#include "bench/channels/workloads.h"

namespace parley::bench {
namespace {

constexpr Word kMillion = 1'000'000;

void batches(benchmark::State& state, Word count, Placement /*placement*/) {
  constexpr std::size_t kBatch = 1000;
  for (auto _ : state) {
    auto [tx, rx] = make_queue<Word>();
    const auto produce = [&] {
      std::array<Word, kBatch> batch;
      for (Word sent = 0; sent < count; sent += kBatch) {
        std::iota(batch.begin(), batch.end(), sent + 1);
        require(tx.send_batch(batch).ok());
      }
    };
    const auto consume = [&] {
      std::array<Word, kBatch> batch;
      for (Word received = 0; received < count;) {
        const std::size_t n = rx.recv_batch(batch.data(), kBatch).value();
        require(batch[0] == received + 1 && batch[n - 1] == received + n);
        received += n;
      }
    };
    time_threads(state, {produce, consume});
  }
  state.SetItemsProcessed(state.iterations() * static_cast<std::int64_t>(count));
}

template <typename Use>
void add_lifetime(const char* name, Use use) {
  benchmark::RegisterBenchmark(name, [use](benchmark::State& state) {
    // Until a second thread has run, the C library's locks and shared_ptr skip their atomics.
    std::jthread([] {}).join();
    for (auto _ : state) use();
    state.SetItemsProcessed(state.iterations());
  });
}

template <typename Pipe>
void use_once(Pipe& pipe) {
  pipe.push(1);
  require(pipe.pop() == 1);
}

// Each side of a mutex channel needs a share in it.
std::array<std::shared_ptr<MutexChannel<Word>>, 2> make_mutex_queue() {
  auto channel = std::make_shared<MutexChannel<Word>>();
  return {channel, std::move(channel)};
}

template <typename T>
void add_streams(const std::string& name, Word count) {
  add(name + "/parley", stream<QueuePipe<T>>, count);
  add(name + "/parley_channel", stream<ChannelPipe<T>>, count);
  add(name + "/spin_atomic_queue_4k", stream<AtomicQueue<T, 4096>>, count);
  add(name + "/spin_atomic_queue_64k", stream<AtomicQueue<T, 65536>>, count);
  add(name + "/spin_boost_spsc_4k", stream<BoostSpsc<T, 4096>>, count);
  add(name + "/spin_boost_spsc_64k", stream<BoostSpsc<T, 65536>>, count);
  add(name + "/sleep_readerwriterqueue", stream<ReaderWriterQueue<T>>, kMillion);
  add(name + "/sleep_concurrentqueue", stream<ConcurrentQueue<T>>, kMillion);
  add(name + "/sleep_boost_fiber", stream<FiberChannel<T>>, kMillion);
  add(name + "/sleep_tbb", stream<TbbQueue<T>>, kMillion);
  add(name + "/sleep_mutex", stream<MutexChannel<T>>, kMillion);
}

void add_crowded(const std::string& where, Placement placement) {
  add("stream_" + where + "/parley", stream<QueuePipe<Word>>, kMillion, placement);
  add("stream_" + where + "/sleep_mutex", stream<MutexChannel<Word>>, kMillion, placement);
  add("round_trip_" + where + "/parley", round_trip<QueuePipe<Word>>, 10'000, placement);
  add("round_trip_" + where + "/sleep_mutex", round_trip<MutexChannel<Word>>, 10'000, placement);
}

[[maybe_unused]] const bool registered = [] {
  add_streams<Word>("stream_u64", 20 * kMillion);
  add("stream_u64/parley_batch", batches, 50 * kMillion);
  add("stream_u64/parley_unstreamed",
      stream<ParleyPipe<Word, [] { return make_queue<Word>({.streaming = false}); }>>, kMillion);
  add_streams<Line>("stream_64_bytes", 5 * kMillion);
  add_streams<std::string>("stream_string", 5 * kMillion);

  add("round_trip/parley", round_trip<QueuePipe<Word>>, 100'000);
  add("round_trip/floor", round_trip<BareLine>, 100'000);
  add("round_trip/spin_atomic_queue", round_trip<AtomicQueue<Word, 4096>>, 100'000);
  add("round_trip/spin_boost_spsc", round_trip<BoostSpsc<Word, 4096>>, 100'000);
  add("round_trip/sleep_readerwriterqueue", round_trip<ReaderWriterQueue<Word>>, 10'000);
  add("round_trip/sleep_concurrentqueue", round_trip<ConcurrentQueue<Word>>, 10'000);
  add("round_trip/sleep_mutex", round_trip<MutexChannel<Word>>, 10'000);

  add_crowded("one_core", {.one_core = true});
  add_crowded("16_threads", {.pairs = 8});

  add_lifetime("queue_lifetime/parley", [] {
    QueuePipe<Word> pipe;
    use_once(pipe);
  });
  add_lifetime("queue_lifetime/sleep_mutex", [] { use_once(*make_mutex_queue()[0]); });
  add_lifetime("channel_lifetime/parley", [] {
    ChannelPipe<Word> pipe;
    use_once(pipe);
  });
  add_lifetime("channel_lifetime/sleep_mutex", [] {
    const auto back = make_mutex_queue();
    use_once(*make_mutex_queue()[0]);
  });
  return true;
}();

}  // namespace
}  // namespace parley::bench

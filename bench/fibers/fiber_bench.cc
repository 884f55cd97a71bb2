// Fibers of one thread, beside Boost.Fiber. That gets pooled, unguarded stacks, and both of its
// channels.

#include <benchmark/benchmark.h>

#include <boost/fiber/all.hpp>
#include <deque>
#include <vector>

#include "bench/threads.h"
#include "parley/fibers/fibers.h"
#include "parley/queues/spsc_queue.h"

namespace parley::bench {
namespace {

constexpr std::size_t kStackSize = std::size_t{64} * 1024;

struct Ours {
  struct Pipe {
    void push(long value) { require(ends.first.send(value).ok()); }
    long pop() { return ends.second.recv().value(); }

    std::pair<Sender<long>, Receiver<long>> ends = make_queue<long>();
  };

  template <typename Body>
  static void run(Body body) {
    require(
        fibers::run([&](fibers::Scope& scope) { body(Ours{scope}); }, {.stack_size = kStackSize})
            .ok());
  }
  template <typename Body>
  void fork(Body body) {
    require(scope.fork(body).ok());
  }
  static void yield() { require(fibers::yield().ok()); }

  fibers::Scope& scope;
};

template <bool Buffered>
struct Theirs {
  struct Pipe {
    void push(long value) { channel.push(value); }
    long pop() { return channel.value_pop(); }

    static auto make() {
      if constexpr (Buffered) {
        return boost::fibers::buffered_channel<long>(2);
      } else {
        return boost::fibers::unbuffered_channel<long>();
      }
    }
    decltype(make()) channel = make();
  };

  template <typename Body>
  static void run(Body body) {
    int alive = 0;
    body(Theirs{alive});
    while (alive > 0) yield();
  }
  template <typename Body>
  void fork(Body body) {
    ++alive;
    boost::fibers::fiber(boost::fibers::launch::dispatch, std::allocator_arg, stacks,
                         [body, &count = alive] {
                           body();
                           --count;
                         })
        .detach();
  }
  static void yield() { boost::this_fiber::yield(); }

  int& alive;
  boost::fibers::pooled_fixedsize_stack stacks{kStackSize};
};

template <typename Library>
void yield_in_turn(benchmark::State& state) {
  bool done = false;
  Library::run([&](Library library) {
    library.fork([&] {
      while (!done) Library::yield();  // NOLINT(bugprone-infinite-loop): the other fiber sets it.
    });
    for (auto _ : state) Library::yield();
    done = true;
  });
  state.SetItemsProcessed(2 * state.iterations());
}

template <typename Library>
void spawn(benchmark::State& state) {
  std::int64_t ran = 0;
  Library::run([&](Library library) {
    for (auto _ : state) library.fork([&] { ++ran; });
  });
  require(ran == state.iterations());
  state.SetItemsProcessed(ran);
}

// One token goes round `size` fibers. With two, an iteration is a round trip.
template <typename Library>
void ring(benchmark::State& state, std::size_t size) {
  std::deque<typename Library::Pipe> pipes(size);
  Library::run([&](Library library) {
    for (std::size_t i = 1; i < size; ++i) {
      library.fork([&in = pipes[i - 1], &out = pipes[i]] {
        for (long token = 0; token >= 0;) out.push(token = in.pop());
      });
    }
    const auto go_round = [&first = pipes.front(), &last = pipes.back()](long token) {
      first.push(token);
      require(last.pop() == token);
    };
    for (auto _ : state) go_round(1);
    go_round(-1);
  });
  state.SetItemsProcessed(state.iterations() * static_cast<std::int64_t>(size == 2 ? 1 : size));
}

[[maybe_unused]] const bool fibers_registered = [] {
  benchmark::RegisterBenchmark("fiber_switch/parley", yield_in_turn<Ours>);
  benchmark::RegisterBenchmark("fiber_switch/boost", yield_in_turn<Theirs<true>>);
  benchmark::RegisterBenchmark("fiber_spawn/parley", spawn<Ours>);
  benchmark::RegisterBenchmark("fiber_spawn/boost", spawn<Theirs<true>>);
  for (const std::size_t size : {std::size_t{2}, std::size_t{10'000}}) {
    const std::string name = size == 2 ? "fiber_round_trip" : "fiber_ring";
    benchmark::RegisterBenchmark((name + "/parley").c_str(), ring<Ours>, size);
    benchmark::RegisterBenchmark((name + "/boost_buffered").c_str(), ring<Theirs<true>>, size);
    benchmark::RegisterBenchmark((name + "/boost_unbuffered").c_str(), ring<Theirs<false>>, size);
  }
  return true;
}();

}  // namespace
}  // namespace parley::bench

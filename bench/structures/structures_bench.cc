// The default queue, stack and deque beside their peers. A peer named weaker_* blocks or reorders;
// the others are lock-free and linearizable. Those that can back off are tried with and without.

#include <cds/container/msqueue.h>
#include <cds/container/treiber_stack.h>
#include <cds/gc/hp.h>
#include <cds/init.h>
#include <tbb/concurrent_queue.h>
#include "bench/moodycamel.h"

#include <atomic>
#include <boost/lockfree/queue.hpp>
#include <boost/lockfree/stack.hpp>
#include <cassert>
#include <cstring>
#include <memory>
#include <xenium/chase_work_stealing_deque.hpp>
#include <xenium/michael_scott_queue.hpp>
#include <xenium/ramalhete_queue.hpp>
#include <xenium/reclamation/generic_epoch_based.hpp>

#include "bench/structures/harness.h"
#include "parley/queues/list_queue.h"
#include "parley/queues/mpmc_queue.h"
#include "parley/queues/stack.h"
#include "parley/queues/two_stack_queue.h"
#include "parley/queues/work_stealing_deque.h"

namespace parley::bench {
namespace {

// A pointer, because some peers take nothing else.
using Item = long*;
long payload = 0;

template <typename Structure>
struct Adapter {
  void push() {
    if constexpr (requires { it.enqueue(Item()); }) {
      it.enqueue(&payload);
    } else {
      it.push(&payload);
    }
  }

  bool pop() {
    Item item = nullptr;
    if constexpr (requires { it.try_pop(); }) {
      item = it.try_pop().value_or(nullptr);
    } else if constexpr (requires { it.try_dequeue(item); }) {
      it.try_dequeue(item);
    } else if constexpr (requires { it.try_pop(item); }) {
      static_cast<void>(it.try_pop(item));
    } else {
      it.pop(item);
    }
    return item == &payload;
  }

  Structure it;
};

template <typename Structure>
struct Growing : Structure {
  Growing() : Structure(1024) {}
};

struct CdsThread {
  CdsThread() { cds::threading::Manager::attachThread(); }
  ~CdsThread() { cds::threading::Manager::detachThread(); }
};

// Every thread pushes and pops in turn, on top of `size` values that are already there.
template <typename Structure>
void pairs(benchmark::State& state, int threads, long size) {
  const CdsThread attached;
  const long each = 400'000 / threads;
  const double before = heap_in_use();
  const auto structure = std::make_unique<Adapter<Structure>>();
  for (long i = 0; i < size; ++i) structure->push();
  state.counters["heap_bytes"] = heap_in_use() - before;
  const std::function<void()> job = [&] {
    const CdsThread also_attached;
    for (long i = 0; i < each; ++i) {
      structure->push();
      while (!structure->pop()) continue;
    }
  };
  for (auto _ : state) time_threads(state, std::vector(static_cast<std::size_t>(threads), job));
  state.SetItemsProcessed(state.iterations() * threads * each * 2);
}

struct ParleyDeque {
  void push() { ends.first.push(&payload); }
  bool pop() { return ends.first.try_pop() == &payload; }
  bool steal() { return ends.second.try_steal() == &payload; }

  decltype(WorkStealingDeque<Item>::create()) ends = WorkStealingDeque<Item>::create();
};

struct XeniumDeque {
  void push() { require(it.try_push(&payload)); }
  bool pop() {
    Item item = nullptr;
    return it.try_pop(item) && item == &payload;
  }
  bool steal() {
    Item item = nullptr;
    return it.try_steal(item) && item == &payload;
  }

  xenium::chase_work_stealing_deque<long> it;
};

// The owner pushes `size` values and pops until there are none, while the others steal all they
// can.
template <typename Deque>
void stealing(benchmark::State& state, int threads, long size) {
  const long rounds = 2'000'000 / size;
  const double before = heap_in_use();
  const auto deque = std::make_unique<Deque>();
  for (long i = 0; i < size; ++i) deque->push();
  state.counters["heap_bytes"] = heap_in_use() - before;
  while (deque->pop()) continue;
  for (auto _ : state) {
    std::atomic<long> taken = 0;
    std::atomic<bool> done = false;
    std::vector<std::function<void()>> jobs(static_cast<std::size_t>(threads), [&] {
      long mine = 0;
      while (!done.load(std::memory_order_relaxed)) {
        deque->steal() ? void(++mine) : std::this_thread::yield();
      }
      taken += mine;
    });
    jobs[0] = [&] {
      long mine = 0;
      for (long round = 0; round < rounds; ++round) {
        for (long i = 0; i < size; ++i) deque->push();
        while (deque->pop()) ++mine;
      }
      taken += mine;
      done = true;
    };
    time_threads(state, jobs);
    require(taken == rounds * size);
  }
  state.SetItemsProcessed(state.iterations() * rounds * size * 2);
}

// Parley's own back-off, for the peers that take one.
struct CdsBackoff {
  void operator()() { backoff.pause(); }
  void reset() { backoff = {}; }
  internal::Backoff backoff;
};

struct CdsQueueTraits : cds::container::msqueue::traits {
  using back_off = CdsBackoff;
};
struct CdsStackTraits : cds::container::treiber_stack::traits {
  using back_off = CdsBackoff;
};

template <template <typename, typename...> class Queue, typename... Policies>
using Xenium =
    Queue<Item, xenium::policy::reclaimer<xenium::reclamation::epoch_based<>>, Policies...>;
using XeniumBackoff = xenium::policy::backoff<CdsBackoff>;

void add_structures(int threads, long size, const std::string& suffix) {
  const auto add = [&](const char* family, const char* contender, auto workload) {
    add_timed(std::string("lockfree_") + family + "_" + std::to_string(threads) + suffix + "/" +
                  contender,
              workload, threads, size);
  };
  using cds::container::MSQueue;
  using cds::container::TreiberStack;
  add("queue", "parley", pairs<MpmcQueue<Item>>);
  add("queue", "parley_list", pairs<ListQueue<Item>>);
  add("queue", "parley_two_stack", pairs<TwoStackQueue<Item>>);
  add("queue", "boost", pairs<Growing<boost::lockfree::queue<Item>>>);
  add("queue", "libcds_backoff", pairs<MSQueue<cds::gc::HP, Item, CdsQueueTraits>>);
  add("queue", "xenium_list_backoff", pairs<Xenium<xenium::michael_scott_queue, XeniumBackoff>>);
  add("queue", "xenium_ramalhete", pairs<Xenium<xenium::ramalhete_queue>>);
  add("queue", "xenium_ramalhete_backoff", pairs<Xenium<xenium::ramalhete_queue, XeniumBackoff>>);
  add("queue", "weaker_moodycamel", pairs<moodycamel::ConcurrentQueue<Item>>);
  add("queue", "weaker_tbb", pairs<tbb::concurrent_queue<Item>>);
  add("stack", "parley", pairs<Stack<Item>>);
  add("stack", "boost", pairs<Growing<boost::lockfree::stack<Item>>>);
  add("stack", "libcds", pairs<TreiberStack<cds::gc::HP, Item>>);
  add("stack", "libcds_backoff", pairs<TreiberStack<cds::gc::HP, Item, CdsStackTraits>>);
  add("deque", "parley", stealing<ParleyDeque>);
  add("deque", "xenium", stealing<XeniumDeque>);
}

[[maybe_unused]] const bool structures_registered = [] {
  cds::Initialize();
  static const cds::gc::HP hazard_pointers;
  for (const int threads : {1, 2, 16}) {
    add_structures(threads, 100'000, "");
    add_structures(threads, 1'000'000, "_10x");
  }
  return true;
}();

}  // namespace
}  // namespace parley::bench

// Parley's hazard pointers beside xenium's epoch schemes, on one pointer that is read and replaced.

#include <array>
#include <atomic>
#include <cassert>
#include <cstring>
#include <xenium/reclamation/generic_epoch_based.hpp>

#include "bench/structures/harness.h"
#include "parley/memory/hazard_pointer.h"

namespace parley::bench {
namespace {

struct WithHazards {
  struct Object : HazardObject<Object> {
    long value = 1;
  };

  ~WithHazards() { delete current.load(); }

  template <typename Use>
  void read(Use use) {
    HazardPointer hazard = make_hazard_pointer();
    use(hazard.protect(current)->value);
  }
  void replace() { current.exchange(new Object, std::memory_order_acq_rel)->retire(); }

  std::atomic<Object*> current = new Object;
};

template <typename Scheme>
struct WithEpochs {
  struct Object : Scheme::template enable_concurrent_ptr<Object> {
    long value = 1;
  };
  using Pointer = typename Scheme::template concurrent_ptr<Object>;

  ~WithEpochs() { delete current.load().get(); }

  template <typename Use>
  void read(Use use) {
    typename Pointer::guard_ptr guard;
    guard.acquire(current, std::memory_order_acquire);
    use(guard->value);
  }
  void replace() {
    auto* fresh = new Object;
    for (typename Pointer::guard_ptr guard;;) {
      guard.acquire(current, std::memory_order_acquire);
      typename Pointer::marked_ptr old = guard.get();
      if (current.compare_exchange_strong(old, fresh, std::memory_order_acq_rel))
        return guard.reclaim();
    }
  }

  Pointer current{new Object};
};

// Two threads read, and replace at every step that is a multiple of `period`.
template <typename Shared>
void read_and_replace(benchmark::State& state, long period) {
  constexpr long kSteps = 1'000'000;
  Shared shared;
  const std::function<void()> job = [&] {
    for (long step = 0; step < kSteps; step += period) {
      for (long i = 1; i < period; ++i) shared.read([](long value) { require(value == 1); });
      shared.replace();
    }
  };
  for (auto _ : state) time_threads(state, {job, job});
  state.SetItemsProcessed(state.iterations() * 2 * kSteps);
}

// The heap figure is the garbage at the end.
template <typename Shared>
void stalled_reader(benchmark::State& state) {
  constexpr long kSteps = 1'000'000;
  for (auto _ : state) {
    Shared shared;
    const std::function<void()> job = [&] {
      const double before = heap_in_use();
      for (long step = 0; step < kSteps; ++step) shared.replace();
      state.counters["heap_bytes"] = heap_in_use() - before;
    };
    shared.read([&](long /*value*/) { time_threads(state, {job}); });
  }
  state.SetItemsProcessed(state.iterations() * kSteps);
}

template <typename Shared>
void add_scheme(const std::string& name) {
  add_timed("reclaim_read/" + name, read_and_replace<Shared>, 1'000'000);
  add_timed("reclaim_mixed/" + name, read_and_replace<Shared>, 10);
  // Once, or the garbage of the run before would be freed meanwhile and hide this run's.
  add_timed("reclaim_stalled/" + name, stalled_reader<Shared>)->Iterations(1);
}

[[maybe_unused]] const bool schemes_registered = [] {
  add_scheme<WithHazards>("parley");
  add_scheme<WithEpochs<xenium::reclamation::epoch_based<>>>("epoch_classic");
  add_scheme<WithEpochs<xenium::reclamation::new_epoch_based<>>>("epoch_new");
  add_scheme<WithEpochs<xenium::reclamation::debra<>>>("epoch_debra");
  return true;
}();

}  // namespace
}  // namespace parley::bench

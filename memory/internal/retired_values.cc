#include "parley/memory/internal/retired_values.h"

#include <memory>
#include <mutex>
#include <utility>
#include <vector>

#include "parley/base/internal/futex_lock.h"
#include "parley/base/internal/process.h"
#include "parley/memory/hazard_pointer.h"

namespace parley::internal {

// Each slot holds a RetiredValues.
struct Structures : SlotTree {
  void free_for_the_model() {}
};

// A stack that waits in close() from inside sweeps, which cannot end meanwhile.
struct Closer {
  const RetiredValues* awaited;
  const Sweep* innermost;
  Closer* next = nullptr;
};

struct Closers {
  void free_for_the_model() {}

  FutexLock lock;
  Closer* first = nullptr;
};

// Of each structure, the latest sweep on this thread. The earlier ones have no batch left.
struct ThreadSweeps {
  Sweep* first = nullptr;
};

// Holds a count of `sweeps_` until it ends, or is excused.
class Sweep {
 public:
  explicit Sweep(RetiredValues& values) noexcept : values_(&values) {
    if (Sweep* earlier = unlist([&](Sweep& other) { return other.values_ == values_; })) {
      batch = std::exchange(earlier->batch, {});
    }
    next_on_thread_ = std::exchange(per_thread<ThreadSweeps>().first, this);
    outer_ = static_cast<Sweep*>(std::exchange(per_thread<StackState>().sweep, this));
  }
  Sweep(const Sweep&) = delete;
  Sweep& operator=(const Sweep&) = delete;
  ~Sweep() {
    per_thread<StackState>().sweep = outer_;
    excuse();
  }

  // Waits until no sweep of `values` is left. First it excuses each sweep of this stack for which
  // that would be waiting too. So there is never a cycle of waits.
  static void await_all(RetiredValues& values) noexcept {
    auto* const innermost = static_cast<Sweep*>(per_thread<StackState>().sweep);
    if (innermost == nullptr) return values.sweeps_.wait_until_sole();

    Closers& closers = per_process<Closers>();
    Closer self = {&values, innermost};
    {
      const std::lock_guard lock(closers.lock);
      for (Sweep* sweep = innermost; sweep != nullptr; sweep = sweep->outer_) {
        if (ends_after(&values, sweep->values_)) sweep->excuse();
      }
      self.next = std::exchange(closers.first, &self);
    }
    values.sweeps_.wait_until_sole();
    const std::lock_guard lock(closers.lock);
    Closer** link = &closers.first;
    while (*link != nullptr && *link != &self) link = &(*link)->next;
    if (*link != nullptr) *link = self.next;
  }

  // In the child of a fork, nobody waits for a sweep that began in the parent.
  static void forget_all() noexcept {
    std::construct_at(&per_process<Closers>());
    per_process<HazardSlots>().forget_walkers();
    per_process<Structures>().forget_walkers();
    per_process<Structures>().for_each([](const HazardSlot& listing) {
      // NOLINTNEXTLINE(cppcoreguidelines-pro-type-const-cast): slots only hold addresses.
      auto* values = static_cast<RetiredValues*>(const_cast<Retirable*>(listing.object.load()));
      if (values != nullptr && !values->sweeps_.is_sole()) std::construct_at(&values->sweeps_);
    });
  }

  RetiredList batch;

 private:
  // Whether closing `later` waits for what closing `earlier` does. Under the lock.
  static bool ends_after(const RetiredValues* later, const RetiredValues* earlier) noexcept {
    if (later == earlier) return true;
    for (Closer* closer = per_process<Closers>().first; closer != nullptr; closer = closer->next) {
      for (const Sweep* sweep = closer->innermost; sweep != nullptr; sweep = sweep->outer_) {
        if (sweep->values_ == later && ends_after(closer->awaited, earlier)) return true;
      }
    }
    return false;
  }

  template <typename Matches>
  static Sweep* unlist(Matches matches) noexcept {
    Sweep** link = &per_thread<ThreadSweeps>().first;
    while (*link != nullptr && !matches(**link)) link = &(*link)->next_on_thread_;
    return *link != nullptr ? std::exchange(*link, (*link)->next_on_thread_) : nullptr;
  }

  // Hands back the rest of the batch, and is no longer waited for.
  void excuse() noexcept {
    if (values_ == nullptr) return;
    unlist([&](Sweep& other) { return &other == this; });
    values_->keep(std::exchange(batch, {}));
    RefCount& sweeps = std::exchange(values_, nullptr)->sweeps_;
    if (!made_in_.inherited()) sweeps.drop();
  }

  RetiredValues* values_;
  Sweep* next_on_thread_ = nullptr;
  Sweep* outer_ = nullptr;
  const ProcessMark made_in_;
};

namespace {

PARLEY_BEFORE_STATICS void forget_sweeps_at_forks() {
  if (!kModel) on_fork(&Sweep::forget_all);
}

}  // namespace

RetiredValues* RetiredValues::create(std::size_t bytes, Reclaim destroy) {
  std::unique_ptr<RetiredValues> values(new RetiredValues(bytes, destroy));
  values->listing_ = per_process<Structures>().take();
  // Release pairs with reclaim_everywhere().
  values->listing_->object.store(values.get(), std::memory_order_release);
  return values.release();
}

void RetiredValues::drop() noexcept {
  clear(*listing_);
  per_process<Structures>().give_back(listing_);
  references.claim();
  const Reference last(this);
}

void RetiredValues::add(Retirable& value) noexcept {
  ++per_thread<StackState>().retirements;
  keep({&value});
  // Relaxed: it only says when to sweep.
  const std::size_t count =
      stripes_[stripe_of_this_thread()].count.fetch_add(1, std::memory_order_relaxed) + 1;
  if (is_worth_a_look_at_the_clock(count) || is_full_batch(count, count * bytes_)) {
    per_thread<ClockPace>().calls = 0;
  }
}

void RetiredValues::keep(RetiredList values) noexcept {
  if (values.empty()) return;
  stripes_[stripe_of_this_thread()].retired.add(values);
  if (!waiting_.load()) waiting_.store(true);
}

void RetiredValues::take_all(RetiredList& values) noexcept {
  for (Stripe& stripe : stripes_) {
    // Relaxed: it only says when to sweep.
    if (stripe.count.load(std::memory_order_relaxed) != 0) {
      stripe.count.store(0, std::memory_order_relaxed);
    }
    stripe.retired.move_to(values);
  }
}

// A destructor may take from the list.
void RetiredValues::destroy_each(RetiredList& values) const noexcept {
  while (Retirable* value = values.take()) {
    check_user_code_may_run();
    destroy_(value);
  }
}

// Relaxed throughout: these only say when to sweep.
void RetiredValues::consider_sweeping() noexcept {
  const Deadline time = now();
  const Deadline::rep ticks = time.time_since_epoch().count();
  // The number varies, so that no order of calls on several maps always passes one of them over.
  ClockPace& pace = per_thread<ClockPace>();
  const bool hurried = time - std::exchange(pace.last_look, time) < kBatchTime;
  pace.calls = hurried ? 15 + static_cast<int>(ticks % 17) : 0;

  const Deadline::rep period = Deadline::duration(kBatchTime).count();
  const std::size_t count = stripes_[stripe_of_this_thread()].count.load(std::memory_order_relaxed);
  // The model's batches of one would leave it no old ones.
  if (is_full_batch(kModel ? count / 2 : count, count * bytes_)) {
    due_.store(ticks + period, std::memory_order_relaxed);
    return sweep_soon(Fence::kOwn);
  }
  // A thread that has only been reading leaves it to the writers for a while.
  Deadline::rep due = due_.load(std::memory_order_relaxed);
  if (ticks >= due + (count == 0 ? period : 0) && is_rested(time) &&
      due_.compare_exchange_strong(due, ticks + period, std::memory_order_relaxed)) {
    sweep_soon(Fence::kShared);
  }
}

void RetiredValues::sweep_soon(Fence fence) noexcept {
  references.add();
  clean_up([self = Reference(this), fence] { self->sweep(fence); });
}

void RetiredValues::sweep(Fence fence) noexcept {
  if (!sweeps_.add_unless_claimed()) return;
  Sweep sweep(*this);
  waiting_.store(false);
  RetiredList retired;
  take_all(retired);
  if (!retired.empty()) sift(retired, sweep.batch, fence);
  // Those that await a shared fence still count towards a full batch. Relaxed, as in add().
  if (fence == Fence::kShared && !retired.empty()) {
    std::size_t kept = 0;
    for (Retirable* value = retired.first; value != nullptr; value = Retirement::next(*value)) {
      ++kept;
    }
    stripes_[stripe_of_this_thread()].count.fetch_add(kept, std::memory_order_relaxed);
  }
  keep(retired);
  // While a sweep is suspended, later calls must come and take over its batch.
  if (!sweep.batch.empty() || sweeps_.count() > 2) waiting_.store(true);
  destroy_each(sweep.batch);
}

void RetiredValues::close() noexcept {
  // A destructor in progress may be waiting for that of another retired value.
  if (sweeps_.count() > 1) sweep(Fence::kOwn);
  sweeps_.claim();
  if (!sweeps_.is_sole()) Sweep::await_all(*this);
}

bool RetiredValues::destroy_all(RetiredList& others) noexcept {
  take_all(others);
  const bool any = !others.empty();
  destroy_each(others);
  return any;
}

void RetiredValues::reclaim_everywhere() noexcept {
  std::vector<Reference> found;
  attempt([&] {
    HazardPointer hazard;
    per_process<Structures>().for_each([&](const HazardSlot& listing) {
      if (hazard.empty()) hazard = make_hazard_pointer();
      // NOLINTNEXTLINE(cppcoreguidelines-pro-type-const-cast): slots only hold addresses.
      auto* values =
          static_cast<RetiredValues*>(const_cast<Retirable*>(hazard.protect(listing.object)));
      if (values != nullptr && values->waiting_.load() && values->references.add_unless_claimed()) {
        found.push_back(Reference(values));
      }
    });
  });
  for (const Reference& values : found) values->sweep_soon(Fence::kOwn);
}

}  // namespace parley::internal

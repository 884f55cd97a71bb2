// Atomics, plain variables and fences on Relacy.

#include <algorithm>
#include <array>
#include <memory>

#include "tests/model/model.h"
#include "tests/model/mutation.h"
#include "tests/model/relacy.h"

namespace parley::model {
namespace {

using Clock = std::array<rl::timestamp_t, kMaxThreads>;

// For each thread, its last step that happens before the running thread's next one.
std::span<rl::timestamp_t, kMaxThreads> known() {
  return std::span<rl::timestamp_t, kMaxThreads>(rl::ctx().threadx_->acq_rel_order_, kMaxThreads);
}

void merge(std::span<rl::timestamp_t> into, std::span<const rl::timestamp_t> from) {
  for (std::size_t i = 0; i < into.size(); ++i) into[i] = std::max(into[i], from[i]);
}

rl::memory_order convert(Order order) {
  constexpr rl::memory_order kOrders[] = {rl::mo_relaxed, rl::mo_consume, rl::mo_acquire,
                                          rl::mo_release, rl::mo_acq_rel, rl::mo_seq_cst};
  return kOrders[static_cast<int>(order)];
}

// What is left of `order` for an operation that only reads, or only writes.
Order only(Order half, Order order) {
  return order == Order::seq_cst ? order : weaker_of(order, half);
}

// Tells the compiler that a destroyed object is still looked at.
void poison(std::byte* storage, std::size_t size) {
  std::fill_n(static_cast<volatile std::byte*>(storage), size, std::byte{0xdd});
}

Clock before_light_fences;
Clock before_heavy_fences;
int heavy_fence_count = 0;

}  // namespace

struct Cell::State {
  // Call it after the access, since another thread may have run in between.
  void note_access(const Site& site) {
    if (known()[creator] < created) fail("data race with the construction of an atomic", site);
    const auto thread = static_cast<std::size_t>(thread_index());
    last_access[thread] = known()[thread];
  }

  rl::atomic<std::uint64_t> word;
  std::uint64_t mask;
  std::size_t creator;
  rl::timestamp_t created;
  Clock last_access = {};
};

Cell::State& Cell::state() const { return *std::launder(reinterpret_cast<State*>(storage_)); }

Cell::Cell(std::uint64_t value, std::size_t bytes, Site site) {
  static_assert(sizeof(State) <= sizeof storage_);
  const Untracked untracked;
  const rl::preemption_disabler not_an_atomic_operation(rl::ctx());
  State& state = *new (storage_) State;
  state.word.store(value, rl::mo_relaxed, info(site));
  state.mask = ~std::uint64_t{0} >> (64 - 8 * bytes);
  state.creator = static_cast<std::size_t>(thread_index());
  state.created = known()[state.creator];
}

Cell::~Cell() {
  const Untracked untracked;
  const Clock last_access = state().last_access;
  std::destroy_at(&state());
  poison(storage_, sizeof storage_);
  if (!std::ranges::equal(last_access, known(), std::less_equal())) {
    fail("data race with the destruction of an atomic");
  }
}

std::uint64_t Cell::load(Order order, Site site) const {
  const Untracked untracked;
  freeze_if_due();
  const auto value =
      state().word.load(convert(only(Order::acquire, mutate(order, site))), info(site));
  state().note_access(site);
  return value;
}

void Cell::store(std::uint64_t value, Order order, Site site) {
  const Untracked untracked;
  freeze_if_due();
  state().word.store(value, convert(only(Order::release, mutate(order, site))), info(site));
  state().note_access(site);
}

std::uint64_t Cell::update(Update update, std::uint64_t operand, Order order, Site site) {
  const Untracked untracked;
  freeze_if_due();
  rl::ctx().sched();
  const rl::preemption_disabler one_step(rl::ctx());
  const std::uint64_t old = state().word.debug_value();
  const std::uint64_t results[] = {operand, old + operand, old & operand, old | operand};
  state().word.exchange(results[static_cast<int>(update)] & state().mask,
                        convert(mutate(order, site)), info(site));
  state().note_access(site);
  return old;
}

bool Cell::compare_exchange(std::uint64_t& expected, std::uint64_t desired, bool weak,
                            Order success, Order failure, Site site) {
  const Untracked untracked;
  freeze_if_due();
  success = mutate(success, site);
  const rl::memory_order on_failure = convert(only(Order::acquire, weaker_of(failure, success)));
  auto& word = state().word;
  const bool done = weak ? word.compare_exchange_weak(expected, desired, convert(success),
                                                      info(site), on_failure, info(site))
                         : word.compare_exchange_strong(expected, desired, convert(success),
                                                        info(site), on_failure, info(site));
  state().note_access(site);
  return done;
}

bool Cell::holds(std::uint64_t value, Site site) {
  // A compare-exchange that cannot succeed is Relacy's way to read the latest value.
  std::uint64_t latest = ~std::uint64_t{0};
  compare_exchange(latest, latest, false, Order::relaxed, Order::relaxed, site);
  return latest == value;
}

namespace {

using Variable = rl::var<int>;

Variable& variable_in(std::byte* storage) {
  return *std::launder(reinterpret_cast<Variable*>(storage));
}

}  // namespace

RaceDetector::RaceDetector() {
  static_assert(sizeof(Variable) <= sizeof storage_);
  const Untracked untracked;
  new (storage_) Variable(0);
}

RaceDetector::~RaceDetector() {
  write();
  const Untracked untracked;
  std::destroy_at(&variable_in(storage_));
  poison(storage_, sizeof storage_);
}

void RaceDetector::read(Site site) const {
  const Untracked untracked;
  variable_in(storage_)(info(site)).load();
}

void RaceDetector::write(Site site) {
  const Untracked untracked;
  variable_in(storage_)(info(site)).store(0);
}

Ordering::Ordering() { std::ranges::copy(known(), clock_); }

void Ordering::acquire() const { merge(known(), clock_); }

void reset_fences() {
  before_light_fences = before_heavy_fences = {};
  heavy_fence_count = 0;
}

int heavy_fences() { return heavy_fence_count; }

}  // namespace parley::model

// Of a light and a heavy fence, the later one sees what came before the earlier. Two light fences
// order nothing. That promises less than rl::systemwide_fence, which would not notice a missing
// light fence.
namespace parley::internal {

void light_fence(model::Site site) noexcept {
  const model::Untracked untracked;
  if (model::fence_is_removed(site)) return;
  rl::ctx().sched();
  rl::ctx().exec_log_msg(model::info(site), "light fence");
  model::merge(model::known(), model::before_heavy_fences);
  model::merge(model::before_light_fences, model::known());
}

void full_fence(model::Site site) noexcept {
  const model::Untracked untracked;
  if (model::fence_is_removed(site)) return;
  rl::atomic_thread_fence(rl::mo_seq_cst, model::info(site));
}

void heavy_fence(model::Site site) noexcept {
  const model::Untracked untracked;
  if (!has_heavy_fence()) model::fail("heavy_fence() where there is none", site);
  ++model::heavy_fence_count;
  if (model::fence_is_removed(site)) return;
  rl::ctx().sched();
  rl::ctx().exec_log_msg(model::info(site), "heavy fence");
  model::merge(model::known(), model::before_light_fences);
  model::merge(model::known(), model::before_heavy_fences);
  model::merge(model::before_heavy_fences, model::known());
}

}  // namespace parley::internal

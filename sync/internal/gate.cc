#include "parley/sync/internal/gate.h"

#include <chrono>
#include <memory>
#include <mutex>
#include <utility>

#include "parley/base/internal/deferred.h"
#include "parley/base/internal/flag.h"
#include "parley/base/internal/futex_lock.h"
#include "parley/base/internal/spin.h"

namespace parley::internal {

struct PARLEY_SHARED GateLines {
  struct Bucket {
    // The link to the head of that lock's line, or the null one at the end.
    Contender::Place*& head_of(const void* key) noexcept;

    FutexLock lock;
    Contender::Place* heads = nullptr;
  };

  static Bucket& of(const void* lock) noexcept {
    return per_process<GateLines>().buckets[ClosedGates::bucket_of(lock)];
  }

  // In the child of a fork, the threads that stood in line are gone.
  static void forget_all() noexcept {
    std::construct_at(&per_process<GateLines>());
    std::construct_at(&per_process<ClosedGates>());
  }

  void free_for_the_model() {}

  Bucket buckets[ClosedGates::kBuckets];
};

namespace {

PARLEY_BEFORE_STATICS void forget_lines_at_forks() {
  if (!kModel) on_fork(&GateLines::forget_all);
}

}  // namespace

// A line is a ring, whose head is in its bucket's list. All but `turn_` is under the bucket's lock.
class Contender::Place {
 public:
  Place(const void* lock, Service service) noexcept : lock_(lock), service_(service) {
    const std::lock_guard guard(bucket_.lock);
    Place*& head = bucket_.head_of(lock_);
    first_ = head == nullptr;
    if (first_) {
      head = this;
      leads_ = true;
      set_closed(true);
    } else {
      behind_ = head;
      ahead_ = std::exchange(head->ahead_, this);
      ahead_->behind_ = this;
    }
  }

  Place(const Place&) = delete;
  Place& operator=(const Place&) = delete;

  ~Place() {
    std::unique_lock guard(bucket_.lock);
    ahead_->behind_ = behind_;
    behind_->ahead_ = ahead_;
    if (!leads_) return;
    Place* const heir = behind_ != this ? behind_ : nullptr;
    if (heir != nullptr) {
      heir->leads_ = true;
      heir->follows_another_thread_ = heir->thread_ != thread_;
    }
    if (Place*& head = bucket_.head_of(lock_); head == this) {
      head = heir != nullptr ? heir : next_head_;
      if (heir != nullptr) heir->next_head_ = next_head_;
      if (heir != nullptr && service_ == Service::kInOrder) heir->set_closed(true);
      set_closed(false);
    }
    guard.unlock();
    if (heir != nullptr) heir->turn_.set();
    // One that gave up as its turn came must outlive the telling.
    if (!first_ && !turn_.is_set()) block_until_ready(turn_source_);
  }

  // Waits to be the head.
  WaitResult await_turn(const Wait* wait) noexcept {
    if (first_) return WaitResult::kReady;
    if (wait != nullptr) return block_on(turn_source_, *wait);
    block_until_ready(turn_source_);
    return WaitResult::kReady;
  }

  // For the head.
  bool follows_another_thread() const noexcept { return follows_another_thread_; }
  void close_gate() noexcept {
    if (first_) return;
    const std::lock_guard guard(bucket_.lock);
    if (bucket_.head_of(lock_) == this) set_closed(true);
  }

  bool has_followers() noexcept {
    const std::lock_guard guard(bucket_.lock);
    return behind_ != this;
  }

  struct Sight {
    bool closed = false;
    bool head_is_of_this_thread = false;
  };

  static Sight look(const void* lock) noexcept {
    GateLines::Bucket& bucket = GateLines::of(lock);
    const std::lock_guard guard(bucket.lock);
    const Place* head = bucket.head_of(lock);
    return head != nullptr ? Sight{head->closed_, head->thread_ == this_thread()} : Sight();
  }

 private:
  friend struct GateLines::Bucket;

  // Relaxed: see gate_is_open().
  void set_closed(bool closed) noexcept {
    if (std::exchange(closed_, closed) == closed) return;
    auto& count = per_process<ClosedGates>().counts[ClosedGates::bucket_of(lock_)];
    count.fetch_add(closed ? 1U : ~0U, std::memory_order_relaxed);
  }

  const void* const lock_;
  const void* const thread_ = this_thread();
  GateLines::Bucket& bucket_ = GateLines::of(lock_);
  Place* ahead_ = this;
  Place* behind_ = this;
  Place* next_head_ = nullptr;
  const Service service_;
  bool first_ = false;  // It began the line, and so nobody sets `turn_`.
  bool leads_ = false;
  Plain<bool> follows_another_thread_ = false;  // Also read after `turn_`.
  bool closed_ = false;
  Flag turn_;
  Flag::Source turn_source_{turn_, "a spinning lock"};
};

Contender::Place*& GateLines::Bucket::head_of(const void* key) noexcept {
  Contender::Place** link = &heads;
  while (*link != nullptr && (*link)->lock_ != key) link = &(*link)->next_head_;
  return *link;
}

bool line_has_closed_gate(const void* lock) noexcept { return Contender::Place::look(lock).closed; }

bool Contender::race() noexcept {
  if (kModel) return gate_is_open(lock_) && take();
  for (RaceWait spin; !spin.is_resting();) {
    spin.pause();
    if (gate_is_open(lock_) && take()) return true;
  }
  return false;
}

// Returns true when the head has no more to do as the head.
bool Contender::try_once() noexcept {
  taken_ = take();
  return taken_ ||
         (may_block_holders() && parker_time() >= step_back_at_ && place_->has_followers());
}

WaitResult Contender::contend(const Wait* wait) noexcept {
  constexpr std::chrono::milliseconds kFirstPatience(16);
  const bool races = service_ == Service::kRace;
  // A line that a fiber of this thread leads does not move while this one spins.
  const bool futile =
      per_thread<StackState>().parker != nullptr && Place::look(lock_).head_is_of_this_thread;
  if (races && !futile && race()) return WaitResult::kReady;
  run_deferred_jobs();  // Later, one that wants this lock would stand behind its own caller.
  for (auto patience = kFirstPatience; !taken_; patience *= 2) {
    Place place(lock_, service_);
    WaitResult result = place.await_turn(wait);
    if (result != WaitResult::kReady) return result;
    if (races && place.follows_another_thread()) {
      // It was woken by the new holder, and may have taken that one's core. To close the gate now
      // would cost two switches of thread for each turn from here on.
      if (race()) break;
      give_way();
      if (race()) break;
    }
    place.close_gate();
    place_ = &place;
    step_back_at_ = parker_time() + patience;
    if (wait != nullptr) {
      result = poll(*wait);
    } else {
      for (SpinWait spin(what()); !try_once();) spin.pause();
    }
    place_ = nullptr;
    if (result != WaitResult::kReady) return result;
  }
  return WaitResult::kReady;
}

absl::Status Contender::acquire(const Wait& wait) {
  if (wait.stop_token().stop_requested()) return to_status(WaitResult::kAborted);
  const Wait fixed = wait.from_now();
  if (parker_time() >= fixed.deadline()) return to_status(WaitResult::kTimedOut);
  return to_status(contend(&fixed));
}

}  // namespace parley::internal

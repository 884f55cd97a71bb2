#include "parley/channels/internal/alarm.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdlib>
#include <list>
#include <memory>
#include <mutex>
#include <set>
#include <utility>

#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/process.h"
#include "parley/base/internal/thread.h"

namespace parley::internal {
namespace {

// The shared library, or the program, that this file is in. Relaxed: they guard no data.
struct ThisLibrary {
  std::atomic<bool> has_started_ringers = false;
  std::atomic<bool> finalizing = false;
  std::atomic<bool> exiting = false;
};

constinit ThisLibrary this_library;

// exit() runs such a handler before a library's finalizers, and dlclose() after the first of them.
void tell_exit_from_unloading() {
  if (this_library.has_started_ringers.exchange(true, std::memory_order_relaxed)) return;
  std::atexit([] {
    if (this_library.finalizing.load(std::memory_order_relaxed)) return;
    this_library.exiting.store(true, std::memory_order_relaxed);
  });
}

}  // namespace

// One thread is on duty. A coroutine that it resumes may wait for another alarm, so if that blocks,
// another thread takes over. One that has long had nothing to do retires.
//
// Everything is under the process's lock.
class AlarmClock {
 public:
  void set(Deadline time, Waker& waker) {
    const Lock lock = enter();
    if (staff_ == nullptr) staff_ = std::make_unique<Staff>();
    if (staff_->on_duty == nullptr && !find_relief()) throw_no_thread();
    alarms_.emplace(time, &waker);
    if (time < staff_->asleep_until) staff_->sooner.notify_one();
  }

  bool clear(Deadline time, Waker& waker) {
    const Lock lock = enter();
    return alarms_.erase({time, &waker}) > 0 || inherited_.erase({time, &waker}) > 0;
  }

  // Before the code is unloaded it ends the threads, unless they stay busy for long. An exit waits
  // only for one that has retired, which a checker would report if nobody joined it.
  void close(bool unloading) {
    std::list<Ringer> retired;
    Lock lock = enter();
    exiting_ = !unloading;
    if (staff_ == nullptr) return;
    if (unloading) {
      staff_->dismissed = true;
      staff_->sooner.notify_all();
      staff_->changed.notify_all();
      staff_->changed.wait_for(lock, kLongestDismissal, [this] { return staff_->ringers.empty(); });
      staff_->dismissed = false;
    }
    retired.swap(staff_->retired);
  }

 private:
  using Lock = std::unique_lock<std::mutex>;
  using Alarms = std::set<std::pair<Deadline, Waker*>>;

  static constexpr std::chrono::seconds kLongestIdle{1};
  static constexpr std::chrono::seconds kLongestDismissal{5};

  struct Ringer final : Parker {
    explicit Ringer(AlarmClock& of) noexcept : clock(of) {}

    void wake() noexcept override { sleeper.wake(); }
    void await_wake() noexcept override { sleeper.await_wake(); }
    WaitResult park(const Parking& parking) noexcept override {
      clock.relieve(*this);
      return sleeper.park(parking);
    }
    void run() { clock.serve(*this); }

    AlarmClock& clock;
    std::list<Ringer>::iterator place;
    ThreadParker sleeper;
    Thread thread;
  };

  // What a forked child cannot use.
  struct Staff {
    ProcessMark made_in;
    std::condition_variable sooner;   // For the one on duty.
    std::condition_variable changed;  // For the others.
    Deadline asleep_until = kNever;
    std::list<Ringer> ringers;
    std::list<Ringer> retired;  // The last to retire, which the next one joins.
    const Ringer* on_duty = nullptr;
    int off_duty = 0;  // Those that wait for duty, or are starting.
    bool dismissed = false;
  };

  Lock enter() noexcept {
    Lock lock = lock_process();
    if (staff_ != nullptr && staff_->made_in.inherited()) {
      abandon(staff_.release());
      inherited_.merge(alarms_);
    }
    return lock;
  }

  // Sees to it that a thread will look whether the duty is vacant.
  bool find_relief() {
    if (staff_->off_duty > 0) {
      staff_->changed.notify_all();
      return true;
    }
    tell_exit_from_unloading();
    Ringer& ringer = staff_->ringers.emplace_front(*this);
    ringer.place = staff_->ringers.begin();
    if (!ringer.thread.start<&Ringer::run>(ringer)) {
      staff_->ringers.pop_front();
      return false;
    }
    ++staff_->off_duty;
    return true;
  }

  // If there is no other thread to be had, it stays on duty.
  void relieve(const Ringer& ringer) noexcept {
    const Lock lock = enter();
    if (staff_ == nullptr || staff_->on_duty != &ringer) return;
    attempt([&] {
      if (find_relief()) staff_->on_duty = nullptr;
    });
  }

  // Returns false if the ringer, which is counted as off duty, is not needed.
  static bool await_duty(Staff& staff, Ringer& ringer, Lock& lock) {
    staff.changed.wait_for(lock, kLongestIdle,
                           [&] { return staff.on_duty == nullptr || staff.dismissed; });
    --staff.off_duty;
    if (staff.on_duty == nullptr) staff.on_duty = &ringer;
    return staff.on_duty == &ringer;
  }

  // Returns null if no alarm has been set for long.
  Waker* await_alarm(Staff& staff, Lock& lock) {
    for (Deadline idle_until = kNever;;) {
      const Deadline time = now();
      if (alarms_.empty()) {
        idle_until = std::min(idle_until, time + kLongestIdle);
        if (time >= idle_until || staff.dismissed) return nullptr;
        staff.asleep_until = idle_until;
      } else if (time < alarms_.begin()->first) {
        // An alarm may be cleared long before its time, and that wakes nobody.
        idle_until = kNever;
        staff.asleep_until = std::min(alarms_.begin()->first, time + kLongestIdle);
      } else {
        return alarms_.extract(alarms_.begin()).value().second;
      }
      staff.sooner.wait_until(lock, staff.asleep_until);
    }
  }

  void serve(Ringer& ringer) {
    std::list<Ringer> earlier;
    Lock lock = lock_process();
    Staff& staff = *staff_;
    while (staff.on_duty == &ringer || await_duty(staff, ringer, lock)) {
      Waker* const waker = await_alarm(staff, lock);
      if (waker == nullptr) break;
      lock.unlock();
      install_parker(&ringer);
      waker->wake();
      install_parker(nullptr);
      if (staff.made_in.inherited()) return;  // The coroutine has forked, and this is the child.
      lock.lock();
      if (staff.on_duty != &ringer) ++staff.off_duty;
    }
    if (staff.on_duty == &ringer) staff.on_duty = nullptr;
    if (exiting_) return ringer.thread.detach();
    earlier.swap(staff.retired);
    staff.retired.splice(staff.retired.end(), staff.ringers, ringer.place);
    if (staff.dismissed) staff.changed.notify_all();
  }

  Alarms alarms_;
  Alarms inherited_;
  std::unique_ptr<Staff> staff_;
  bool exiting_ = false;
};

namespace {

PARLEY_AT_FINALIZING void note_finalizing() {
  this_library.finalizing.store(true, std::memory_order_relaxed);
}

// After the destructors of the library's statics.
PARLEY_AFTER_STATICS void close_alarm_clock() {
  if (!this_library.has_started_ringers.load(std::memory_order_relaxed)) return;
  lasting<AlarmClock>().close(!this_library.exiting.load(std::memory_order_relaxed));
}

}  // namespace

void set_alarm(Deadline time, Waker& waker) { lasting<AlarmClock>().set(time, waker); }

bool clear_alarm(Deadline time, Waker& waker) noexcept {
  return lasting<AlarmClock>().clear(time, waker);
}

}  // namespace parley::internal

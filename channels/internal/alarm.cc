#include "parley/channels/internal/alarm.h"

#include <condition_variable>
#include <forward_list>
#include <mutex>
#include <set>
#include <utility>

#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/thread.h"

namespace parley::internal {

// One thread is on duty. A coroutine that it resumes may wait for another alarm, so if that blocks,
// another thread takes over.
class AlarmClock {
 public:
  void set(Deadline time, Waker& waker) {
    const std::lock_guard hold(mutex_);
    if (ringers_.empty() && !add_ringer()) throw_no_thread();
    alarms_.emplace(time, &waker);
    if (time < asleep_until_) sooner_.notify_one();
  }

  bool clear(Deadline time, Waker& waker) {
    const std::lock_guard hold(mutex_);
    return alarms_.erase({time, &waker}) > 0;
  }

 private:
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
    ThreadParker sleeper;
    Thread thread;
  };

  bool add_ringer() {
    Ringer& ringer = ringers_.emplace_front(*this);
    if (ringer.thread.start<&Ringer::run>(ringer)) return true;
    ringers_.pop_front();
    return false;
  }

  // If there is no other thread to be had, it stays on duty.
  void relieve(const Ringer& ringer) noexcept {
    const std::lock_guard hold(mutex_);
    if (on_duty_ != &ringer) return;
    bool has_relief = off_duty_ > 0;
    if (!has_relief) attempt([&] { has_relief = add_ringer(); });
    if (!has_relief) return;
    on_duty_ = nullptr;
    relieved_.notify_one();
  }

  [[noreturn]] void serve(Ringer& ringer) {
    install_parker(&ringer);
    for (std::unique_lock lock(mutex_);;) {
      if (on_duty_ != &ringer) {
        ++off_duty_;
        relieved_.wait(lock, [this] { return on_duty_ == nullptr; });
        --off_duty_;
        on_duty_ = &ringer;
      }
      asleep_until_ = alarms_.empty() ? kNever : alarms_.begin()->first;
      if (asleep_until_ == kNever) {
        sooner_.wait(lock);
      } else if (now() < asleep_until_) {
        sooner_.wait_until(lock, asleep_until_);
      } else {
        Waker* waker = alarms_.extract(alarms_.begin()).value().second;
        lock.unlock();
        waker->wake();
        lock.lock();
      }
    }
  }

  std::mutex mutex_;
  std::condition_variable sooner_;
  std::condition_variable relieved_;
  std::set<std::pair<Deadline, Waker*>> alarms_;
  Deadline asleep_until_ = kNever;
  std::forward_list<Ringer> ringers_;
  const Ringer* on_duty_ = nullptr;
  int off_duty_ = 0;
};

void set_alarm(Deadline time, Waker& waker) { lasting<AlarmClock>().set(time, waker); }

bool clear_alarm(Deadline time, Waker& waker) noexcept {
  return lasting<AlarmClock>().clear(time, waker);
}

}  // namespace parley::internal

#include "parley/channels/internal/alarm.h"
#include "parley/base/internal/thread.h"

#include <condition_variable>
#include <mutex>
#include <set>
#include <utility>

namespace parley::internal {

class AlarmClock {
 public:
  void set(Deadline time, Waker& waker) {
    const std::lock_guard hold(mutex_);
    if (!thread_.started() && !thread_.start<&AlarmClock::run>(*this)) throw_no_thread();
    alarms_.emplace(time, &waker);
    if (time < asleep_until_) sooner_.notify_one();
  }

  bool clear(Deadline time, Waker& waker) {
    const std::lock_guard hold(mutex_);
    return alarms_.erase({time, &waker}) > 0;
  }

 private:
  [[noreturn]] void run() {
    for (std::unique_lock lock(mutex_);;) {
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
  std::set<std::pair<Deadline, Waker*>> alarms_;
  Deadline asleep_until_ = kNever;
  Thread thread_;
};

void set_alarm(Deadline time, Waker& waker) { lasting<AlarmClock>().set(time, waker); }

bool clear_alarm(Deadline time, Waker& waker) noexcept {
  return lasting<AlarmClock>().clear(time, waker);
}

}  // namespace parley::internal

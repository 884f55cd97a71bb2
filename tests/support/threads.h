// Starting threads, and knowing that they have gone to sleep.

#ifndef PARLEY_TESTS_SUPPORT_THREADS_H_
#define PARLEY_TESTS_SUPPORT_THREADS_H_

#include <atomic>
#include <functional>
#include <stop_token>
#include <thread>
#include <utility>
#include <vector>

#include "parley/base/internal/parking.h"

namespace parley::test {

// Stands in for std::latch, which loses wake-ups in MinGW's g++ 12.
class Countdown {
 public:
  explicit Countdown(int count) : count_(count) {}

  void count_down() { --count_; }
  void wait() const {
    while (count_ > 0) std::this_thread::yield();
  }

 private:
  std::atomic<int> count_;
};

// Runs `body(0)` to `body(count - 1)`, each on a thread of its own, and waits for all.
inline void on_threads(int count, const std::function<void(int)>& body) {
  std::vector<std::jthread> threads;
  threads.reserve(static_cast<std::size_t>(count));
  for (int i = 0; i < count; ++i) threads.emplace_back(body, i);
}

// The same, but none begins before all are there.
inline void on_threads_at_once(int count, const std::function<void(int)>& body) {
  Countdown start(count);
  on_threads(count, [&](int i) {
    start.count_down();
    start.wait();
    body(i);
  });
}

inline std::stop_token stopped_token() {
  static std::stop_source source;
  source.request_stop();
  return source.get_token();
}

// A thread whose constructor returns once `body` has suspended in a call of Parley's, or ended.
class BlockedThread {
 public:
  explicit BlockedThread(std::function<void()> body)
      : thread_([this, run = std::move(body)] {
          internal::install_parker(&parker_);
          run();
          internal::install_parker(nullptr);
          parker_.blocked = true;
        }) {
    while (!parker_.blocked) std::this_thread::yield();
  }

 private:
  struct Parker final : internal::Parker {
    void wake() noexcept override { sleeper.wake(); }
    internal::WaitResult park(const internal::Parking& parking) noexcept override {
      blocked = true;
      return sleeper.park(parking);
    }
    void await_wake() noexcept override { sleeper.await_wake(); }

    internal::ThreadParker sleeper;
    std::atomic<bool> blocked = false;
  };

  Parker parker_;
  std::jthread thread_;
};

}  // namespace parley::test

#endif  // PARLEY_TESTS_SUPPORT_THREADS_H_

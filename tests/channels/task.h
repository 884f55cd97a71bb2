// The least that a test needs to run coroutines.

#ifndef PARLEY_TESTS_CHANNELS_TASK_H_
#define PARLEY_TESTS_CHANNELS_TASK_H_

#include <coroutine>
#include <exception>
#include <functional>
#include <utility>

#include "parley/channels/shared_channel.h"

namespace parley::test {

// Starts at once, and is destroyed with this handle wherever it is suspended.
class Task {
 public:
  struct promise_type {  // NOLINT(readability-identifier-naming)
    Task get_return_object() {
      return Task(std::coroutine_handle<promise_type>::from_promise(*this));
    }
    std::suspend_never initial_suspend() noexcept { return {}; }
    std::suspend_always final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };

  Task(Task&& other) noexcept : coroutine_(std::exchange(other.coroutine_, nullptr)) {}
  ~Task() { destroy(); }

  bool done() const { return coroutine_.done(); }
  void destroy() {
    if (coroutine_) std::exchange(coroutine_, nullptr).destroy();
  }

 private:
  explicit Task(std::coroutine_handle<> coroutine) : coroutine_(coroutine) {}

  std::coroutine_handle<> coroutine_;
};

using Job = std::function<void()>;
using AnyExecutor = std::function<void(Job)>;

// Runs jobs on the thread that asks it to.
class Loop {
 public:
  AnyExecutor executor() const {
    return [this](Job job) { jobs_.first.send(std::move(job)).IgnoreError(); };
  }
  void run_until_done(const Task& task) const {
    while (!task.done()) jobs_.second.recv().value()();
  }
  int run_pending() const {
    int count = 0;
    for (; jobs_.second.size() > 0; ++count) jobs_.second.recv().value()();
    return count;
  }

 private:
  std::pair<SharedSender<Job>, MpscReceiver<Job>> jobs_ = make_mpsc<Job>();
};

}  // namespace parley::test

#endif  // PARLEY_TESTS_CHANNELS_TASK_H_

// Getting the threads of time limits to run, and counting threads.

#ifndef PARLEY_TESTS_PROCESS_TIME_LIMITS_H_
#define PARLEY_TESTS_PROCESS_TIME_LIMITS_H_

#include <chrono>
#include <filesystem>
#include <functional>
#include <iterator>
#include <thread>
#include <utility>

#include "parley/channels/async.h"
#include "parley/queues/spsc_queue.h"
#include "parley/sync/promise.h"
#include "tests/channels/task.h"

namespace parley::test {

// Calls `then` when a receive has run out of `wait`.
inline Task after_limit(AnyExecutor executor, Wait wait, Job then) {
  auto queue = make_queue<int>();
  const absl::StatusOr<int> received = co_await async_recv(executor, queue.second, wait);
  if (absl::IsDeadlineExceeded(received.status())) then();
}

// Returns once `job` has run on a thread of time limits.
inline void on_alarm_thread(const Job& job) {
  const Loop loop;
  const auto executor = [&job, post = loop.executor()](Job resume) {
    job();
    post(std::move(resume));
  };
  // A limit may pass before the coroutine has suspended.
  for (std::chrono::milliseconds limit(1);; limit *= 2) {
    const Task task = after_limit(executor, limit, [] {});
    if (!task.done()) return loop.run_until_done(task);
  }
}

inline std::ptrdiff_t count_threads() {
  return std::distance(std::filesystem::directory_iterator("/proc/self/task"), {});
}

inline bool eventually(const std::function<bool()>& holds) {
  for (int i = 0; i < 6000 && !holds(); ++i) {
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
  return holds();
}

}  // namespace parley::test

#endif  // PARLEY_TESTS_PROCESS_TIME_LIMITS_H_

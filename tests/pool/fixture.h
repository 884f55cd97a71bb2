// Runs a test on each strategy.

#ifndef PARLEY_TESTS_POOL_FIXTURE_H_
#define PARLEY_TESTS_POOL_FIXTURE_H_

#include <gtest/gtest.h>

#include <atomic>
#include <exception>
#include <functional>
#include <mutex>
#include <stdexcept>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "parley/pool/pool.h"
#include "tests/support/faults.h"
#include "tests/support/outcomes.h"

namespace parley::test {

// As std::function, for captures that are move-only. It spares each test a task type of its own.
template <typename R>
class Thunk {
 public:
  template <std::invocable Function>
  Thunk(Function function)
      : call_([own = std::make_shared<Function>(std::move(function))] { return (*own)(); }) {}
  R operator()() const { return call_(); }

 private:
  std::function<R()> call_;
};
using Action = Thunk<void>;
using Check = Thunk<absl::Status>;
using Number = Thunk<int>;

using Strings = std::vector<std::string>;

inline int increment(int n) { return n + 1; }

inline Number throwing(const char* what) {
  return [what]() -> int { throw std::runtime_error(what); };
}

// Waits in a way that the pool cannot see.
inline void spin_until(const std::atomic<bool>& flag) {
  while (!flag) std::this_thread::yield();
}

// The message of the std::exception that `action` throws.
inline std::string thrown_by(const std::function<void()>& action) {
  try {
    action();
  } catch (const std::exception& error) {
    return error.what();
  }
  return "nothing";
}

inline int fibonacci(Pool& pool, int n) {
  if (n < 2) return n;
  int a = 0;
  int b = 0;
  const absl::Status both =
      pool.fork_join([&] { a = fibonacci(pool, n - 1); }, [&] { b = fibonacci(pool, n - 2); });
  return both.ok() ? a + b : -1;
}

// Keeps one worker from working until it is released or destroyed.
class Plug {
 public:
  explicit Plug(Pool& pool)
      : task_(pool.async(Action([this] {
          entered_ = true;
          spin_until(released_);
        }))) {
    spin_until(entered_);
  }
  ~Plug() { release(); }

  void release() {
    released_ = true;
    EXPECT_OK(task_.wait());
  }

 private:
  std::atomic<bool> entered_ = false;
  std::atomic<bool> released_ = false;
  Future<void> task_;
};

class PoolTest : public testing::TestWithParam<PoolStrategy> {
 protected:
  ~PoolTest() override { EXPECT_TRUE(take_lost().empty()); }

  Pool make(int workers, int spares = PoolOptions().max_spare_threads) {
    const auto note = [this](const std::exception_ptr& exception) {
      const std::lock_guard guard(mutex_);
      lost_.push_back(thrown_by([&] { std::rethrow_exception(exception); }));
    };
    return make_pool({workers, GetParam(), spares, note}).value();
  }

  std::vector<std::string> take_lost() {
    const std::lock_guard guard(mutex_);
    return std::exchange(lost_, {});
  }

 private:
  std::mutex mutex_;
  std::vector<std::string> lost_;
};

}  // namespace parley::test

#endif  // PARLEY_TESTS_POOL_FIXTURE_H_

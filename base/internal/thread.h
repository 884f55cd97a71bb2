// The one place where Parley starts a thread.

#ifndef PARLEY_BASE_INTERNAL_THREAD_H_
#define PARLEY_BASE_INTERNAL_THREAD_H_

#include <cstddef>
#include <functional>
#include <optional>

#include "parley/base/internal/flag.h"

namespace parley::internal {

// Unlike std::thread, it allocates nothing and reports failure without an exception.
class Thread final : private ThreadBody {
 public:
  Thread() = default;
  Thread(const Thread&) = delete;
  Thread& operator=(const Thread&) = delete;
  ~Thread() { join(); }

  // Calls Function with `argument`. Returns false if the system has no thread to give.
  template <auto Function, typename T>
  [[nodiscard]] bool start(T& argument, ThreadSettings settings = {}) noexcept {
    const auto body = [](void* erased) { std::invoke(Function, *static_cast<T*>(erased)); };
    return launch(body, &argument, settings);
  }

  bool started() const noexcept { return handle_.has_value(); }

  // Waits for the function to return, and suspends only the calling fiber or task.
  WaitResult await(const Wait& wait) noexcept;

  // The same without a limit, and then until the thread has gone; it may then be started again.
  // Does nothing unless it has started.
  void join() noexcept;

  // For a function that is about to return. It blocks the whole calling thread.
  void reap() noexcept;

  // Nobody will wait for it. This object must outlive it.
  void detach() noexcept;

 private:
  bool launch(void (*body)(void*), void* argument, ThreadSettings settings) noexcept;
  void run() override;
  void end() noexcept override;

  std::optional<NativeThread> handle_;
  void (*body_)(void*) = nullptr;
  void* argument_ = nullptr;
  std::optional<Flag> finished_;
};

// As std::thread does when the system has none to give.
[[noreturn]] void throw_no_thread();

// Whether the caller is on its thread's own stack, and less than half of that is in use.
bool thread_has_spare_stack() noexcept;

// The bytes of its thread's own stack that the caller has left, or 0 if it is on another.
std::size_t thread_stack_left() noexcept;

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_THREAD_H_

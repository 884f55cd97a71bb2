// Lets code that handles exceptions compile with -fno-exceptions too.
//
// pthread_exit() and cancellation end a thread by forced unwinding. A handler for everything
// catches that as well, sees no current exception, and ends the program unless it passes it on.

#ifndef PARLEY_BASE_INTERNAL_EXCEPTIONS_H_
#define PARLEY_BASE_INTERNAL_EXCEPTIONS_H_

#include <exception>

#include "parley/base/internal/atomics.h"

namespace parley::internal {

// Returns what `action` returns or, if it is unwound, what `handle` returns from inside the
// handler.
template <typename Action, typename Handle>
PARLEY_ALWAYS_INLINE inline auto catch_all(Action&& action, [[maybe_unused]] Handle&& handle) {
#ifdef __cpp_exceptions
  try {
    return action();
  } catch (...) {
    return handle();
  }
#else
  return action();
#endif
}

// These are for such a handler.
bool is_forced_unwinding() noexcept;
void* stop_forced_unwinding() noexcept;
[[noreturn]] void unwind_further();

// For later, on any stack of the same thread.
[[noreturn]] void resume_forced_unwinding(void* stopped);

// The same for exceptions alone. Forced unwinding passes through.
template <typename Action, typename Recover>
PARLEY_ALWAYS_INLINE inline auto try_or(Action&& action, Recover&& recover) {
  return catch_all(action, [&] {
    if (is_forced_unwinding()) unwind_further();
    return recover();
  });
}

// Runs `action`. Returns false if it threw. It is for steps that must not be left half done, so
// forced unwinding ends the program.
template <typename Action>
bool attempt(Action&& action) noexcept {
  return try_or([&] { return static_cast<void>(action()), true; }, [] { return false; });
}

// Runs `action`, and returns what it threw. Forced unwinding passes through.
template <typename Action>
std::exception_ptr exception_from(Action&& action) {
  return try_or([&] { return static_cast<void>(action()), std::exception_ptr(); },
                std::current_exception);
}

// Carries forced unwinding from user code over frames that have work to finish.
class ExitHold {
 public:
  ExitHold() noexcept { ++per_thread<Holds>().count; }
  ExitHold(const ExitHold&) = delete;
  ExitHold& operator=(const ExitHold&) = delete;
  ~ExitHold() { --per_thread<Holds>().count; }

  static bool exists() noexcept { return per_thread<Holds>().count > 0; }

  // For a handler of forced unwinding. Stops it if this thread has a hold, and else passes it on.
  static void take();

  // Resumes what has been taken since this was made.
  void release() const {
    if (per_thread<Holds>().unwinding != earlier_) [[unlikely]] {
      resume();
    }
  }

 private:
  struct PARLEY_SHARED Holds {
    int count = 0;
    void* unwinding = nullptr;  // A thread has only one.
  };

  static void resume();

  const void* const earlier_ = per_thread<Holds>().unwinding;
};

// Ends the program as an uncaught exception does, so that the terminate handler can name it.
[[noreturn]] inline void terminate_with(const std::exception_ptr& exception) noexcept {
  try_or([&] { std::rethrow_exception(exception); }, std::terminate);
  std::terminate();
}

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_EXCEPTIONS_H_

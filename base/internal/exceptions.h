// Lets code that handles exceptions compile with -fno-exceptions too.

#ifndef PARLEY_BASE_INTERNAL_EXCEPTIONS_H_
#define PARLEY_BASE_INTERNAL_EXCEPTIONS_H_

#include <exception>

namespace parley::internal {

// Returns what `action` returns or, if it throws, what `recover` returns from inside the handler.
template <typename Action, typename Recover>
[[gnu::always_inline]] inline auto try_or(Action&& action, [[maybe_unused]] Recover&& recover) {
#ifdef __cpp_exceptions
  try {
    return action();
  } catch (...) {
    return recover();
  }
#else
  return action();
#endif
}

// Runs `action`. Returns false if it threw.
template <typename Action>
bool attempt(Action&& action) noexcept {
  return try_or([&] { return static_cast<void>(action()), true; }, [] { return false; });
}

// Runs `action`, and returns what it threw.
template <typename Action>
std::exception_ptr exception_from(Action&& action) noexcept {
  return try_or([&] { return static_cast<void>(action()), std::exception_ptr(); },
                std::current_exception);
}

// Ends the program as an uncaught exception does, so that the terminate handler can name it.
[[noreturn]] inline void terminate_with(const std::exception_ptr& exception) noexcept {
  try_or([&] { std::rethrow_exception(exception); }, std::terminate);
  std::terminate();
}

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_EXCEPTIONS_H_

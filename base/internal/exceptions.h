// Lets code that handles exceptions compile with -fno-exceptions too.

#ifndef PARLEY_BASE_INTERNAL_EXCEPTIONS_H_
#define PARLEY_BASE_INTERNAL_EXCEPTIONS_H_

namespace parley::internal {

// Runs `action`. Returns false if it threw.
template <typename Action>
bool attempt(Action&& action) noexcept {
#ifdef __cpp_exceptions
  try {
    action();
  } catch (...) {
    return false;
  }
#else
  action();
#endif
  return true;
}

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_EXCEPTIONS_H_

#include "parley/base/internal/exceptions.h"

#include <exception>
#include <utility>

namespace parley::internal {
namespace {

// The Itanium ABI puts it first in a thread's exception state. Leaving a handler destroys what is
// there, and rethrowing takes it from there.
void*& caught_exception() noexcept { return *static_cast<void**>(exception_state()); }

}  // namespace

bool is_forced_unwinding() noexcept {
  return exception_state() != nullptr && !std::current_exception();
}

void* stop_forced_unwinding() noexcept { return std::exchange(caught_exception(), nullptr); }

void unwind_further() { rethrow_caught(); }

void resume_forced_unwinding(void* stopped) {
  caught_exception() = stopped;
  unwind_further();
}

void ExitHold::take() {
  if (!exists()) unwind_further();
  per_thread<Holds>().unwinding = stop_forced_unwinding();
}

void ExitHold::resume() {
  void* const unwinding = std::exchange(per_thread<Holds>().unwinding, nullptr);
  if (unwinding == nullptr) return;
  resume_forced_unwinding(unwinding);
}

}  // namespace parley::internal

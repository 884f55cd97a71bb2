// Finds out whether the caller is inside exit() by looking at its stack. The destructor of a
// thread-local would tell too, but the GNU C library registers that under the loader's lock, which
// a plug-in's constructor holds while it waits for a new thread.

#include <array>
#include <cstdint>
#include <cstdlib>

#include "parley/base/internal/parking.h"
#include "parley/base/internal/process.h"
#include "parley/base/internal/stack_state.h"

#if __has_include(<unwind.h>)
#include <unwind.h>
#define PARLEY_CAN_WALK_THE_STACK
#endif

#ifdef __GLIBC__
#include <dlfcn.h>
#pragma weak dlsym
#if defined(__x86_64__) || defined(__aarch64__)
#include <ucontext.h>
#define PARLEY_CAN_LEAVE_A_HANDLER
#endif
#endif

namespace parley::internal {

struct OwnThread {
  bool is_one = false;
};

namespace {

#ifdef PARLEY_CAN_WALK_THE_STACK
// In a program that is not position-independent, &std::exit may be a stub.
std::uintptr_t exit_in_libc = 0;

#ifdef __GLIBC__
PARLEY_BEFORE_STATICS void find_exit() {
  if (&dlsym != nullptr) exit_in_libc = reinterpret_cast<std::uintptr_t>(dlsym(RTLD_NEXT, "exit"));
}
#endif

// Shows `visit` the frames of this stack, innermost first, up to that of exit(). Returns false if
// that is not among the first few hundred.
template <typename Visit>
bool walk_to_exit(Visit visit) noexcept {
  struct Walk {
    Visit& visit;
    int frames_left = 256;
    bool found = false;
  } walk = {visit};
  const auto step = [](_Unwind_Context* frame, void* erased) {
    Walk& so_far = *static_cast<Walk*>(erased);
    const std::uintptr_t start = _Unwind_GetRegionStart(frame);
    so_far.found = start == reinterpret_cast<std::uintptr_t>(&std::exit) ||
                   (start == exit_in_libc && start != 0);
    if (so_far.found || --so_far.frames_left == 0) return _URC_END_OF_STACK;
    so_far.visit(frame);
    return _URC_NO_REASON;
  };
  _Unwind_Backtrace(step, &walk);
  return walk.found;
}

bool is_called_from_exit() noexcept {
  return walk_to_exit([](_Unwind_Context*) {});
}
#else
bool is_called_from_exit() noexcept { return false; }
#endif

bool runs_for_parley() noexcept {
  return per_thread<StackState>().parker != nullptr || per_thread<OwnThread>().is_one;
}

#ifdef PARLEY_CAN_LEAVE_A_HANDLER
// Makes `context` go on where `frame` will when its call returns. The numbers are DWARF's, of the
// registers that a call preserves.
void aim_at(_Unwind_Context* frame, mcontext_t& context) noexcept {
#ifdef __x86_64__
  constexpr std::array<std::array<int, 2>, 6> kPreserved = {
      {{3, REG_RBX}, {6, REG_RBP}, {12, REG_R12}, {13, REG_R13}, {14, REG_R14}, {15, REG_R15}}};
  for (const auto [number, slot] : kPreserved) {
    context.gregs[slot] = static_cast<greg_t>(_Unwind_GetGR(frame, number));
  }
  context.gregs[REG_RSP] = static_cast<greg_t>(_Unwind_GetCFA(frame));
  context.gregs[REG_RIP] = static_cast<greg_t>(_Unwind_GetIP(frame));
#else
  for (int number = 19; number <= 29; ++number) context.regs[number] = _Unwind_GetGR(frame, number);
  context.sp = _Unwind_GetCFA(frame);
  context.pc = _Unwind_GetIP(frame);
#endif
}

// exit() calls a function that calls the handlers in turn. This goes back there, as longjmp would.
void leave_the_handler() noexcept {
  ucontext_t loop;
  if (getcontext(&loop) != 0) return;
  if (walk_to_exit([&](_Unwind_Context* frame) { aim_at(frame, loop.uc_mcontext); })) {
    setcontext(&loop);
  }
}
#else
void leave_the_handler() noexcept {}
#endif

}  // namespace

void note_own_thread() noexcept { per_thread<OwnThread>().is_one = true; }

bool is_exiting_from_inside() noexcept {
  return !kModel && runs_for_parley() && is_called_from_exit();
}

void die_of_ending_while_waiting(const char* why) noexcept {
  const bool is_a_child = process_state.forks.load(std::memory_order_relaxed) != 0;
  if ((runs_for_parley() || is_a_child) && is_called_from_exit()) leave_the_handler();
  die(why);
}

}  // namespace parley::internal

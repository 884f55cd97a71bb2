#include "parley/fibers/internal/context.h"

#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <utility>

#include "parley/base/internal/stack_state.h"

// Weak, so that a program built with a sanitizer works with a library that was not.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" {
[[gnu::weak]] void __sanitizer_start_switch_fiber(void**, const void*, std::size_t);
[[gnu::weak]] void __sanitizer_finish_switch_fiber(void*, const void**, std::size_t*);
[[gnu::weak]] void __asan_unpoison_memory_region(const volatile void*, std::size_t);
[[gnu::weak]] void* __tsan_get_current_fiber();
[[gnu::weak]] void* __tsan_create_fiber(unsigned);
[[gnu::weak]] void __tsan_destroy_fiber(void*);
[[gnu::weak]] void __tsan_switch_to_fiber(void*, unsigned);
}
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

namespace parley::internal::fibers {
namespace {

// __cxa_eh_globals, as the Itanium C++ ABI defines it.
struct Exceptions {
  void* caught = nullptr;
  unsigned uncaught = 0;
};

using boost::context::detail::fcontext_t;
using boost::context::detail::jump_fcontext;
using boost::context::detail::transfer_t;

#ifdef __CET__
[[maybe_unused]] constexpr int kProtectsControlFlow = 1;
#else
[[maybe_unused]] constexpr int kProtectsControlFlow = 0;
#endif

// jump_fcontext() returns by a jump. After a call to it the processor's stack of return addresses
// is therefore off by one, and every return that follows is mispredicted. So this jumps to it too,
// unless a shadow stack insists on the call. Without one, rdssp leaves its register as it is.
#if defined(__x86_64__) && defined(__ELF__)
extern "C" transfer_t parley_enter_by_jump(fcontext_t to, void* data,
                                           decltype(jump_fcontext)* target);

// Never called. Only inside a function can assembly be given in both dialects.
[[gnu::used]] void define_enter_by_jump() {
  asm volatile(R"(
  .pushsection .text.parley_enter_by_jump, "ax", @progbits
  .p2align 5
  .type parley_enter_by_jump, @function
  .hidden parley_enter_by_jump
  .globl parley_enter_by_jump
parley_enter_by_jump:
  .if %c0
  endbr64
  {xorl %%eax, %%eax | xor eax, eax}
  {rdsspq %%rax | rdsspq rax}
  {testq %%rax, %%rax | test rax, rax}
  jnz .Lparley_jump
  .endif
  {subq $8, %%rsp | sub rsp, 8}
  {leaq .Lparley_resume(%%rip), %%rax | lea rax, [rip + .Lparley_resume]}
  {pushq %%rax | push rax}
.Lparley_jump:
  {jmp *%%rdx | jmp rdx}
.Lparley_resume:
  .if %c0
  endbr64
  .endif
  {addq $8, %%rsp | add rsp, 8}
  ret
  .size parley_enter_by_jump, . - parley_enter_by_jump
  .popsection
)"
               :
               : "i"(kProtectsControlFlow));
}

PARLEY_ALWAYS_INLINE inline transfer_t jump(fcontext_t to, void* data) {
  return parley_enter_by_jump(to, data, jump_fcontext);
}
#else
PARLEY_ALWAYS_INLINE inline transfer_t jump(fcontext_t to, void* data) {
  return jump_fcontext(to, data);
}
#endif

// Whether it has nothing but a parker, as most stacks do when they suspend. Padding can only make
// the answer no.
PARLEY_ALWAYS_INLINE inline bool is_blank(const StackState& state) noexcept {
  static_assert(offsetof(StackState, parker) == 0);
  const auto* bytes = reinterpret_cast<const std::byte*>(&state);
  std::uintptr_t any = 0;
  PARLEY_UNROLL(16)
  for (std::size_t offset = sizeof any; offset < sizeof state; offset += sizeof any) {
    std::uintptr_t word = 0;
    std::memcpy(&word, bytes + offset, sizeof word);
    any |= word;
  }
  return any == 0;
}

bool is_blank(const Exceptions& exceptions) noexcept {
  return exceptions.caught == nullptr && exceptions.uncaught == 0;
}

void make_blank(StackState& state) noexcept {
  std::memset(static_cast<void*>(&state), 0, sizeof state);
}

bool has_asan() { return __sanitizer_start_switch_fiber != nullptr; }

}  // namespace

Context::Context() noexcept : exceptions_(exception_state()), errno_(&errno) {
  if (__tsan_get_current_fiber != nullptr) tsan_fiber_ = __tsan_get_current_fiber();
  join_the_living();
}

Context::Context(const Context& thread, std::byte* stack, std::size_t size, std::size_t owner_size,
                 Entry entry) noexcept
    : registers_(boost::context::detail::make_fcontext(stack + size, size, start)),
      exceptions_(thread.exceptions_),
      errno_(thread.errno_),
      entry_(entry),
      stack_(stack),
      size_(size),
      owner_size_(owner_size) {
  if (__tsan_create_fiber != nullptr) tsan_fiber_ = __tsan_create_fiber(0);
  join_the_living();
}

Context::~Context() {
  if (entry_ == nullptr) {
    leave_the_living();
    return;
  }
  if (tsan_fiber_ != nullptr) __tsan_destroy_fiber(tsan_fiber_);
  // Its outermost frames never returned.
  if (has_asan()) __asan_unpoison_memory_region(stack_, size_);
}

PARLEY_ALWAYS_INLINE inline void Context::arrive(Transfer from) noexcept {
  auto* previous = static_cast<Context*>(from.data);
  previous->registers_ = from.fctx;
  if (has_asan()) [[unlikely]] {
    __sanitizer_finish_switch_fiber(asan_frames_, &previous->stack_, &previous->size_);
  }
}

[[gnu::no_sanitize_address]] void Context::start(Transfer from) noexcept {
  Context& self = *static_cast<Context*>(from.data)->target_;
  self.arrive(from);
  self.entry_(self);
}

// Every stack leaves the thread's exceptions and StackState blank, but for the parker, and so finds
// them.
void Context::switch_to(Context& next) noexcept {
  StackState& state = per_thread<StackState>();
  if (!is_blank(state) || !is_blank(*static_cast<Exceptions*>(exceptions_))) [[unlikely]] {
    return switch_with_state(next);
  }
  Parker* const parker = state.parker;
  const int error = *errno_;
  target_ = &next;
  const auto registers = next.registers_;
  if (has_asan()) [[unlikely]] {
    __sanitizer_start_switch_fiber(&asan_frames_, next.stack_, next.size_);
  }
  if (tsan_fiber_ != nullptr) [[unlikely]] {
    __tsan_switch_to_fiber(next.tsan_fiber_, 0);
  }
  arrive(jump(registers, this));
  if (*errno_ != error) *errno_ = error;
  state.parker = parker;
}

PARLEY_NOINLINE void Context::switch_with_state(Context& next) noexcept {
  StackState& state = per_thread<StackState>();
  const StackState saved = state;
  const Exceptions exceptions = std::exchange(*static_cast<Exceptions*>(exceptions_), {});
  make_blank(state);
  switch_to(next);
  *static_cast<Exceptions*>(exceptions_) = exceptions;
  state = saved;
}

// AddressSanitizer frees this frame's variables in the middle of it.
[[gnu::no_sanitize_address]] void Context::leave_for(Context& next) noexcept {
  leave_the_living();
  *static_cast<Exceptions*>(exceptions_) = {};
  make_blank(per_thread<StackState>());
  target_ = &next;
  const auto registers = next.registers_;
  if (has_asan()) __sanitizer_start_switch_fiber(nullptr, next.stack_, next.size_);
  if (tsan_fiber_ != nullptr) __tsan_switch_to_fiber(next.tsan_fiber_, 0);
  jump(registers, this);
  __builtin_unreachable();
}

}  // namespace parley::internal::fibers

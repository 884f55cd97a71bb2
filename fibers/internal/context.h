// A stack that can be switched to, with everything that must follow it: the registers (by
// Boost.Context), the C++ runtime's exception state, Parley's StackState, and
// what the sanitizers need to know.

#ifndef PARLEY_FIBERS_INTERNAL_CONTEXT_H_
#define PARLEY_FIBERS_INTERNAL_CONTEXT_H_

#include <boost/context/detail/fcontext.hpp>
#include <cstddef>

namespace parley::internal::fibers {

class Context {
 public:
  // It must not return.
  using Entry = void (*)(Context& self) noexcept;

  // The calling thread's own stack.
  Context() noexcept;

  // The first switch to it calls `entry` on the `size` bytes from `stack` up.
  Context(std::byte* stack, std::size_t size, Entry entry) noexcept;

  Context(const Context&) = delete;
  Context& operator=(const Context&) = delete;
  ~Context();

  // Called on the running context. Returns when something switches back.
  void switch_to(Context& next) noexcept;
  [[noreturn]] void leave_for(Context& next) noexcept;

 private:
  using Transfer = boost::context::detail::transfer_t;

  static void start(Transfer from) noexcept;
  void switch_with_state(Context& next) noexcept;
  void arrive(Transfer from) noexcept;

  boost::context::detail::fcontext_t registers_ = nullptr;
  Context* target_ = nullptr;  // Of the switch in progress.
  Entry entry_ = nullptr;
  void* exceptions_;  // The thread's.

  const void* stack_ = nullptr;
  std::size_t size_ = 0;
  void* asan_frames_ = nullptr;
  void* tsan_fiber_ = nullptr;
};

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_CONTEXT_H_

// A stack that can be switched to, with everything that must follow it: the registers (by
// Boost.Context), errno, the C++ runtime's exception state, Parley's StackState, and what
// the sanitizers need to know.

#ifndef PARLEY_FIBERS_INTERNAL_CONTEXT_H_
#define PARLEY_FIBERS_INTERNAL_CONTEXT_H_

#include <boost/context/detail/fcontext.hpp>
#include <boost/intrusive/list.hpp>
#include <cstddef>

namespace parley::internal::fibers {

class Context {
 public:
  // It must not return.
  using Entry = void (*)(Context& self) noexcept;

  // The calling thread's own stack.
  Context() noexcept;

  // The first switch to it calls `entry` on the `size` bytes from `stack` up. The object that
  // owns it has the next `owner_size`.
  Context(const Context& thread, std::byte* stack, std::size_t size, std::size_t owner_size,
          Entry entry) noexcept;

  Context(const Context&) = delete;
  Context& operator=(const Context&) = delete;
  ~Context();

  // Called on the running context. Returns when something switches back.
  void switch_to(Context& next) noexcept;
  [[noreturn]] void leave_for(Context& next) noexcept;

 private:
  friend struct Living;
  using Transfer = boost::context::detail::transfer_t;

  static void start(Transfer from) noexcept;
  void switch_with_state(Context& next) noexcept;
  void arrive(Transfer from) noexcept;

  // context_leaks.cc
  void join_the_living() noexcept;
  void leave_the_living() noexcept;

  boost::context::detail::fcontext_t registers_ = nullptr;
  Context* target_ = nullptr;  // Of the switch in progress.
  void* const exceptions_;     // The thread's.
  int* const errno_;
  void* tsan_fiber_ = nullptr;
  Entry entry_ = nullptr;

  const void* stack_ = nullptr;
  std::size_t size_ = 0;
  std::size_t owner_size_ = 0;
  void* asan_frames_ = nullptr;
  boost::intrusive::list_member_hook<> in_living_;
};

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_CONTEXT_H_

#include "parley/base/internal/thread.h"

#include <cstddef>
#include <cstdint>
#include <system_error>

#include "parley/base/internal/process.h"
#include "parley/base/internal/stack_state.h"

namespace parley::internal {
namespace {

constexpr const char* kAThread = "a thread to finish";

}  // namespace

bool Thread::launch(void (*body)(void*), void* argument, ThreadSettings settings) noexcept {
  body_ = body;
  argument_ = argument;
  finished_.emplace();
  handle_ = start_thread(*this, settings);
  return started();
}

void Thread::run() {
  note_own_thread();
  body_(argument_);
}

void Thread::end() noexcept {
  // Whoever waits for its task would wait for ever.
  if (per_thread<StackState>().parker != nullptr) {
    die("a thread ended inside a task or fibers::run() without unwinding it: pthread_exit() and "
        "pthread_cancel() need exceptions and the GNU C library");
  }
  finished_->set();
}

WaitResult Thread::await(const Wait& wait) noexcept {
  Flag::Source source(*finished_, kAThread);
  return block_on(source, wait);
}

void Thread::join() noexcept {
  if (!started()) return;
  finished_->await(kAThread);
  reap();
}

void Thread::reap() noexcept {
  if (started()) join_thread(*handle_);
  handle_.reset();
}

void Thread::detach() noexcept {
  if (started()) detach_thread(*handle_);
  handle_.reset();
}

void throw_no_thread() {
#ifdef __cpp_exceptions
  throw std::system_error(std::make_error_code(std::errc::resource_unavailable_try_again));
#else
  die("the system could not start a thread");
#endif
}

std::size_t thread_stack_left() noexcept {
  // Where the system does not tell, so much is taken to be there.
  constexpr std::uintptr_t kModest = std::uintptr_t{128} * 1024;
  const std::uintptr_t position = stack_position();
  ThreadStack& stack = per_thread<ThreadStack>();
  if (stack.top == 0) {
    stack = find_thread_stack().value_or(ThreadStack{position - kModest, position + kModest / 8});
  }
  return position > stack.bottom && position < stack.top ? position - stack.bottom : 0;
}

bool thread_has_spare_stack() noexcept {
  const std::size_t left = thread_stack_left();
  const ThreadStack& stack = per_thread<ThreadStack>();
  return left > (stack.top - stack.bottom) / 2;
}

}  // namespace parley::internal

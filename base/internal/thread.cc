#include "parley/base/internal/thread.h"

#include <cstddef>
#include <cstdint>
#include <system_error>

namespace parley::internal {

struct ThreadStack {
  std::uintptr_t middle = 0;
  std::uintptr_t top = 0;
};

namespace {

constexpr const char* kAThread = "a thread to finish";

// Where the system does not tell, a modest amount below `position` is taken to be there.
ThreadStack find_thread_stack(std::uintptr_t position) noexcept {
  ThreadStack stack = {position - std::uintptr_t{64} * 1024, UINTPTR_MAX};
#ifdef __linux__
  pthread_attr_t attributes;
  if (pthread_getattr_np(pthread_self(), &attributes) != 0) return stack;
  void* bottom = nullptr;
  std::size_t size = 0;
  if (pthread_attr_getstack(&attributes, &bottom, &size) == 0) {
    stack.top = reinterpret_cast<std::uintptr_t>(bottom) + size;
    stack.middle = stack.top - size / 2;
  }
  pthread_attr_destroy(&attributes);
#endif
  return stack;
}

}  // namespace

bool Thread::launch(void (*body)(void*), void* argument) noexcept {
  body_ = body;
  argument_ = argument;
  finished_.emplace();
  const auto entry = [](void* erased) -> void* {
    Thread& self = *static_cast<Thread*>(erased);
    self.body_(self.argument_);
    self.finished_->set();
    return nullptr;
  };
  pthread_t handle{};
  if (pthread_create(&handle, nullptr, entry, this) == 0) handle_ = handle;
  return started();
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
  if (started()) pthread_join(*handle_, nullptr);
  handle_.reset();
}

void throw_no_thread() {
#ifdef __cpp_exceptions
  throw std::system_error(std::make_error_code(std::errc::resource_unavailable_try_again));
#else
  die("the system could not start a thread");
#endif
}

bool thread_has_spare_stack() noexcept {
  const auto position = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
  ThreadStack& stack = per_thread<ThreadStack>();
  if (stack.top == 0) stack = find_thread_stack(position);
  return position > stack.middle && position < stack.top;
}

}  // namespace parley::internal

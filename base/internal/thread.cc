#include "parley/base/internal/thread.h"

#include <csignal>
#include <cstddef>
#include <cstdint>
#include <system_error>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/process.h"

namespace parley::internal {

struct ThreadStack {
  std::uintptr_t bottom = 0;
  std::uintptr_t top = 0;
};

namespace {

constexpr const char* kAThread = "a thread to finish";

// Where the system does not tell, a modest amount around `position` is taken to be there.
ThreadStack find_thread_stack(std::uintptr_t position) noexcept {
  constexpr std::uintptr_t kModest = std::uintptr_t{128} * 1024;
  ThreadStack stack = {position - kModest, position + kModest / 8};
#ifdef __linux__
  const Discreet discreet;  // For the main thread, the C library reads a file.
  pthread_attr_t attributes;
  if (pthread_getattr_np(pthread_self(), &attributes) == 0) {
    void* bottom = nullptr;
    std::size_t size = 0;
    if (pthread_attr_getstack(&attributes, &bottom, &size) == 0) {
      stack.bottom = reinterpret_cast<std::uintptr_t>(bottom);
      stack.top = stack.bottom + size;
    }
    pthread_attr_destroy(&attributes);
  }
#endif
  return stack;
}

// A new thread starts with its maker's mask, so no signal reaches it before it could set its own.
class SignalsBlocked {
 public:
  SignalsBlocked() noexcept {
    sigset_t blocked;
    sigfillset(&blocked);
    // With one of these blocked, a fault would end the process without calling its handler.
    for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS, SIGABRT}) {
      sigdelset(&blocked, fault);
    }
    pthread_sigmask(SIG_SETMASK, &blocked, &before_);
  }
  SignalsBlocked(const SignalsBlocked&) = delete;
  SignalsBlocked& operator=(const SignalsBlocked&) = delete;
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

}  // namespace

bool Thread::launch(void (*body)(void*), void* argument, ThreadSettings settings) noexcept {
  body_ = body;
  argument_ = argument;
  finished_.emplace();
  const auto entry = [](void* erased) -> void* {
    Thread& self = *static_cast<Thread*>(erased);
    const absl::Cleanup finish = [&] { self.finished_->set(); };  // Also after pthread_exit().
    note_own_thread();
    self.body_(self.argument_);
    return nullptr;
  };
  const Discreet discreet;
  std::optional<SignalsBlocked> blocked;
  if (settings.hidden) blocked.emplace();
  pthread_t handle{};
  pthread_attr_t sized;
  if (settings.stack_size == 0) {
    if (pthread_create(&handle, nullptr, entry, this) == 0) handle_ = handle;
  } else if (pthread_attr_init(&sized) == 0) {
    if (pthread_attr_setstacksize(&sized, settings.stack_size) == 0 &&
        pthread_create(&handle, &sized, entry, this) == 0) {
      handle_ = handle;
    }
    pthread_attr_destroy(&sized);
  }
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
  const Discreet discreet;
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

std::size_t thread_stack_left() noexcept {
  const auto position = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
  ThreadStack& stack = per_thread<ThreadStack>();
  if (stack.top == 0) stack = find_thread_stack(position);
  return position > stack.bottom && position < stack.top ? position - stack.bottom : 0;
}

bool thread_has_spare_stack() noexcept {
  const std::size_t left = thread_stack_left();
  const ThreadStack& stack = per_thread<ThreadStack>();
  return left > (stack.top - stack.bottom) / 2;
}

std::size_t default_stack_size() noexcept {
  std::size_t size = 0;
  pthread_attr_t attributes;
  if (pthread_attr_init(&attributes) != 0) return size;
  pthread_attr_getstacksize(&attributes, &size);
  pthread_attr_destroy(&attributes);
  return size;
}

}  // namespace parley::internal

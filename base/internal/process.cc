#include "parley/base/internal/process.h"

#include <dlfcn.h>
#include <pthread.h>
#include <unwind.h>

#include <cstdlib>
#include <new>
#include <optional>

#include "parley/base/internal/parking.h"
#include "parley/base/internal/stack_state.h"

#pragma weak dlopen

// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming)
extern "C" [[gnu::weak]] void __lsan_disable();
extern "C" [[gnu::weak]] void __lsan_enable();
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)

namespace parley::internal {

struct Abandoned {
  const void* object;
  Abandoned* next;
};

struct ThreadExit {
  bool came_from_fork = false;
  bool is_own_thread = false;
  bool from_under_parker = false;
  std::optional<int> status;  // Once this thread is running the handlers of exit().
};

// exit() destroys its caller's thread-locals first, and unwinds nothing. A thread that ends in any
// other way has left its parkers by then.
struct ExitWatch {
  ~ExitWatch() {
    const bool is_inside = per_thread<StackState>().parker != nullptr;
    per_thread<ThreadExit>().from_under_parker = is_inside;
#ifdef __GLIBC__
    // As the newest handler, it runs before every static destructor.
    if (is_inside || per_thread<ThreadExit>().came_from_fork) {
      on_exit([](int status, void*) { per_thread<ThreadExit>().status = status; }, nullptr);
    }
#endif
  }
};

// The GNU C library lets a handler call exit() again, and goes on with the next.
void die_of_ending_while_waiting(const char* why) noexcept {
  const std::optional<int> status = per_thread<ThreadExit>().status;
  if (status) std::exit(*status);  // NOLINT(concurrency-mt-unsafe)
  die(why);
}

namespace {

// Whether one of the innermost frames of this stack is of `function`, which may be null.
template <typename Function>
bool is_called_from(Function* function) noexcept {
  struct Search {
    std::uintptr_t start;
    int frames_left = 256;
    bool found = false;
  } search = {reinterpret_cast<std::uintptr_t>(function)};
  const auto look = [](_Unwind_Context* frame, void* erased) {
    Search& so_far = *static_cast<Search*>(erased);
    so_far.found = _Unwind_GetRegionStart(frame) == so_far.start;
    return so_far.found || --so_far.frames_left == 0 ? _URC_END_OF_STACK : _URC_NO_REASON;
  };
  if (search.start != 0) _Unwind_Backtrace(look, &search);
  return search.found;
}

void watch_forks() {
  const auto before = [] { process_state.mutex.lock(); };
  const auto in_parent = [] { process_state.mutex.unlock(); };
  const auto in_child = [] {
    process_state.forks.fetch_add(1, std::memory_order_relaxed);
    process_state.mutex.unlock();
    if (kModel) return;
    per_thread<ThreadExit>().came_from_fork = true;
    watch_for_exit();
  };
  if (pthread_atfork(before, in_parent, in_child) != 0) {
    die("there was no memory for a fork handler");
  }
}

// A handler that is added while another thread forks may miss that fork. And those that the program
// adds later may use Parley, since they run outside these.
[[gnu::constructor(101)]] void count_forks_from_the_start() { count_forks(); }

}  // namespace

void count_forks() noexcept { pthread_once(&process_state.watching_forks, watch_forks); }

// Acquire and release: the key has been made before another thread uses it.
void ThreadExitKey::set(void (*hook)(void*)) noexcept {
  std::int64_t key = key_.load(std::memory_order_acquire);
  if (key == kNone) {
    pthread_key_t made{};
    if (pthread_key_create(&made, hook) != 0) die("out of thread-specific keys");
    if (key_.compare_exchange_strong(key, made, std::memory_order_acq_rel)) {
      key = made;
    } else {
      pthread_key_delete(made);
    }
  }
  if (key != kRemoved) pthread_setspecific(static_cast<pthread_key_t>(key), this);
}

void ThreadExitKey::remove() noexcept {
  const std::int64_t key = key_.exchange(kRemoved, std::memory_order_acquire);
  if (key >= 0) pthread_key_delete(static_cast<pthread_key_t>(key));
}

void watch_for_exit() noexcept {
  if (kModel) return;
  // The C library's record of it would look leaked in a forked child, which lacks this thread.
  const bool checks_leaks = &__lsan_disable != nullptr && &__lsan_enable != nullptr;
  if (checks_leaks) __lsan_disable();
  [[maybe_unused]] thread_local const ExitWatch watch;
  if (checks_leaks) __lsan_enable();
}

bool is_inside_dlopen() noexcept { return is_called_from(&dlopen); }

void note_own_thread() noexcept { per_thread<ThreadExit>().is_own_thread = true; }

bool is_exiting_from_inside() noexcept {
  const ThreadExit& thread = per_thread<ThreadExit>();
  return thread.from_under_parker ||
         (thread.is_own_thread && !caller_takes_turns() && is_called_from(&std::exit));
}

void abandon(const void* object) noexcept {
  static constinit std::atomic<Abandoned*> newest = nullptr;
  // Relaxed: only a leak checker reads the list.
  if (auto* entry = new (std::nothrow) Abandoned{object, nullptr}) {
    entry->next = newest.exchange(entry, std::memory_order_relaxed);
  }
}

}  // namespace parley::internal

#include "parley/base/internal/platform.h"

#ifndef _WIN32

#include <dirent.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/syscall.h>
#endif

#include <algorithm>
#include <csignal>

#include "absl/strings/numbers.h"
#include "parley/base/internal/process.h"

namespace parley::internal {

#ifdef __linux__
// 8,192 CPUs, the most that Linux can be built for.
struct CpuSet {
  int count() const noexcept { return CPU_COUNT_S(sizeof parts, parts); }

  cpu_set_t parts[8] = {};
};
#endif

// On Linux, these calls are about the calling thread and not its process. That is why musl has
// no function for some.
struct Placement {
  Placement() noexcept {
    const Discreet discreet;
    pthread_sigmask(SIG_SETMASK, nullptr, &signals);
#ifdef __linux__
    sched_getaffinity(0, sizeof cpus, cpus.parts);
    policy = static_cast<int>(syscall(SYS_sched_getscheduler, 0));
    syscall(SYS_sched_getparam, 0, &parameters);
    niceness = getpriority(PRIO_PROCESS, 0);
#endif
  }

  sigset_t signals{};
#ifdef __linux__
  CpuSet cpus;
  int policy = 0;
  sched_param parameters{};
  int niceness = 0;
#endif
};

namespace {

// musl gives a thread 128 KiB, which a task that runs others while it waits would soon use up.
#ifdef __GLIBC__
constexpr std::size_t kLeastStack = 0;
#else
constexpr std::size_t kLeastStack = std::size_t{1} << 20;
#endif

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

// A clean-up handler runs even where pthread_exit() does not unwind.
void* run_thread(void* body) {
  pthread_cleanup_push([](void* ended) { static_cast<ThreadBody*>(ended)->end(); }, body);
  static_cast<ThreadBody*>(body)->run();
  pthread_cleanup_pop(1);
  return nullptr;
}

std::size_t whole_huge_pages(std::size_t bytes) {
  return (bytes + kHugePage - 1) / kHugePage * kHugePage;
}

}  // namespace

int count_allowed_cpus([[maybe_unused]] int enough) noexcept {
#ifdef __linux__
  const Discreet discreet;
  CpuSet all;
  const auto add = [&](pid_t thread) {
    CpuSet its;
    if (sched_getaffinity(thread, sizeof its, its.parts) != 0) return;
    CPU_OR_S(sizeof all, all.parts, all.parts, its.parts);
  };
  add(0);
  if (all.count() < enough) add(getpid());
  if (DIR* const threads = all.count() < enough ? opendir("/proc/self/task") : nullptr) {
    // NOLINTNEXTLINE(concurrency-mt-unsafe): the stream is this call's own.
    for (const dirent* entry; all.count() < enough && (entry = readdir(threads)) != nullptr;) {
      if (pid_t thread = 0; absl::SimpleAtoi(entry->d_name, &thread)) add(thread);
    }
    closedir(threads);
  }
  return all.count();
#else
  return 0;
#endif
}

std::byte* map_huge_pages(std::size_t bytes) noexcept {
  if (bytes > SIZE_MAX - 2 * kHugePage) return nullptr;
  bytes = whole_huge_pages(bytes);
  void* const mapped =
      mmap(nullptr, bytes + kHugePage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
  if (mapped == MAP_FAILED) return nullptr;
  const std::size_t before = -reinterpret_cast<std::uintptr_t>(mapped) % kHugePage;
  std::byte* const memory = static_cast<std::byte*>(mapped) + before;
  if (before != 0) munmap(mapped, before);
  munmap(memory + bytes, kHugePage - before);
#ifdef MADV_HUGEPAGE
  madvise(memory, bytes, MADV_HUGEPAGE);  // Only a hint, so it may fail.
#endif
  return memory;
}

void unmap_huge_pages(std::byte* memory, std::size_t bytes) noexcept {
  munmap(memory, whole_huge_pages(bytes));
}

std::optional<NativeThread> start_thread(ThreadBody& body, ThreadSettings settings) noexcept {
  const Discreet discreet;
  std::optional<SignalsBlocked> blocked;
  if (settings.hidden) blocked.emplace();
  pthread_t thread{};
  bool started = false;
  if (settings.stack_size == 0 && kLeastStack == 0) {
    started = pthread_create(&thread, nullptr, run_thread, &body) == 0;
  } else if (pthread_attr_t sized; pthread_attr_init(&sized) == 0) {
    const std::size_t size = settings.stack_size != 0 ? settings.stack_size : default_stack_size();
    started = pthread_attr_setstacksize(&sized, size) == 0 &&
              pthread_create(&thread, &sized, run_thread, &body) == 0;
    pthread_attr_destroy(&sized);
  }
  return started ? std::optional(thread) : std::nullopt;
}

void join_thread(NativeThread thread) noexcept {
  const Discreet discreet;
  pthread_join(thread, nullptr);
}

void detach_thread(NativeThread thread) noexcept { pthread_detach(thread); }

std::size_t default_stack_size() noexcept {
  std::size_t size = 0;
  pthread_attr_t attributes;
  if (pthread_attr_init(&attributes) == 0) {
    pthread_attr_getstacksize(&attributes, &size);
    pthread_attr_destroy(&attributes);
  }
  return std::max(size, kLeastStack);
}

std::optional<ThreadStack> find_thread_stack() noexcept {
#if defined(__linux__)
  const Discreet discreet;  // For the main thread, the C library reads a file.
  pthread_attr_t attributes;
  if (pthread_getattr_np(pthread_self(), &attributes) != 0) return std::nullopt;
  void* start = nullptr;
  std::size_t size = 0;
  const bool found = pthread_attr_getstack(&attributes, &start, &size) == 0;
  pthread_attr_destroy(&attributes);
  const auto bottom = reinterpret_cast<std::uintptr_t>(start);
  if (found) return ThreadStack{bottom, bottom + size};
#elif defined(__APPLE__)
  const auto top = reinterpret_cast<std::uintptr_t>(pthread_get_stackaddr_np(pthread_self()));
  return ThreadStack{top - pthread_get_stacksize_np(pthread_self()), top};
#endif
  return std::nullopt;
}

void name_this_thread([[maybe_unused]] const char* name) noexcept {
#if defined(__linux__)
  pthread_setname_np(pthread_self(), name);
#elif defined(__APPLE__)
  pthread_setname_np(name);
#endif
}

std::shared_ptr<const Placement> placement_of_this_thread() {
  return std::make_shared<const Placement>();
}

void place_this_thread(const Placement& wanted) noexcept {
#ifdef __linux__
  const Placement now;
  if (!CPU_EQUAL_S(sizeof now.cpus, wanted.cpus.parts, now.cpus.parts)) {
    sched_setaffinity(0, sizeof wanted.cpus, wanted.cpus.parts);
  }
  if (wanted.policy != now.policy ||
      wanted.parameters.sched_priority != now.parameters.sched_priority) {
    syscall(SYS_sched_setscheduler, 0, wanted.policy, &wanted.parameters);
  }
  if (wanted.niceness != now.niceness) setpriority(PRIO_PROCESS, 0, wanted.niceness);
#endif
  pthread_sigmask(SIG_SETMASK, &wanted.signals, nullptr);
}

bool set_cancellable(bool cancellable) noexcept {
  int before = PTHREAD_CANCEL_DISABLE;
  pthread_setcancelstate(cancellable ? PTHREAD_CANCEL_ENABLE : PTHREAD_CANCEL_DISABLE, &before);
  return before == PTHREAD_CANCEL_ENABLE;
}

// Acquire and release: the key has been made before another thread uses it.
void ThreadExitKey::set(void (*hook)(void*)) noexcept {
  std::int64_t key = key_.load(std::memory_order_acquire);
  if (key == kNone) {
    pthread_key_t made{};
    if (pthread_key_create(&made, hook) != 0) die("out of thread-specific keys");
    if (key_.compare_exchange_strong(key, static_cast<std::int64_t>(made),
                                     std::memory_order_acq_rel)) {
      key = static_cast<std::int64_t>(made);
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

}  // namespace parley::internal

#endif

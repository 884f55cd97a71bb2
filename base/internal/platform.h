// What differs between compilers and between operating systems. Attributes, built-ins and the
// system's headers are used here and in the sources that implement this header, and otherwise only
// by what needs Linux: fibers and descriptors.

#ifndef PARLEY_BASE_INTERNAL_PLATFORM_H_
#define PARLEY_BASE_INTERNAL_PLATFORM_H_

#if (defined(_MSVC_LANG) ? _MSVC_LANG : __cplusplus) < 202002L
#error "Parley needs C++20: compile with -std=c++20, or in Bazel with --cxxopt=-std=c++20"
#endif

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <typeinfo>
#include <version>

#if defined(_LIBCPP_VERSION) && !defined(__cpp_lib_jthread) && !defined(_LIBCPP_ENABLE_EXPERIMENTAL)
#if _LIBCPP_VERSION < 200000
#error "Parley needs std::stop_token, which libc++ 18 and 19 have with -fexperimental-library"
#endif
#endif

#ifndef _WIN32
#include <pthread.h>
#endif
#ifdef _MSC_VER
#include <intrin.h>
#endif

#if defined(__x86_64__) || defined(__i386__) || defined(_M_X64) || defined(_M_IX86)
#define PARLEY_X86
#endif

#define PARLEY_PRAGMA(text) _Pragma(#text)

#if defined(__GNUC__) || defined(__clang__)
#define PARLEY_ALWAYS_INLINE [[gnu::always_inline]]
#define PARLEY_INLINE_LAMBDA __attribute__((always_inline))
#define PARLEY_NOINLINE [[gnu::noinline]]
#define PARLEY_FLATTEN [[gnu::flatten]]
#define PARLEY_COLD [[gnu::cold]]
#define PARLEY_UNAVAILABLE(why) __attribute__((unavailable(why)))
#define PARLEY_UNROLL(times) PARLEY_PRAGMA(GCC unroll times)
#else
#define PARLEY_ALWAYS_INLINE [[msvc::forceinline]]
#define PARLEY_INLINE_LAMBDA
#define PARLEY_NOINLINE [[msvc::noinline]]
#define PARLEY_FLATTEN
#define PARLEY_COLD
#define PARLEY_UNAVAILABLE(why) [[deprecated(why)]]
#define PARLEY_UNROLL(times)
#endif

#ifdef _MSC_VER
#define PARLEY_NO_UNIQUE_ADDRESS [[msvc::no_unique_address]]
#else
#define PARLEY_NO_UNIQUE_ADDRESS [[no_unique_address]]
#endif

// PARLEY_SHARED marks process-wide or per-thread state that is named in a header. Two shared
// libraries then get one copy of it, even under -fvisibility=hidden. In a .cc file it is enough
// that such state is not in an unnamed namespace.
//
// The others serve fork() and unloading. Windows has no fork(), and there Parley stays loaded.
#ifdef _WIN32
#define PARLEY_SHARED
#define PARLEY_HIDDEN
#define PARLEY_MADE_FIRST
#define PARLEY_BEFORE_STATICS [[maybe_unused]]
#define PARLEY_AT_FINALIZING [[maybe_unused]]
#define PARLEY_AFTER_STATICS [[maybe_unused]]
#else
#define PARLEY_SHARED [[gnu::visibility("default")]]
#define PARLEY_HIDDEN [[gnu::visibility("hidden")]]
#define PARLEY_MADE_FIRST [[gnu::init_priority(101)]]
#define PARLEY_BEFORE_STATICS [[gnu::constructor(101)]]
#define PARLEY_AT_FINALIZING [[gnu::destructor]]
#define PARLEY_AFTER_STATICS [[gnu::destructor(101)]]
#endif

namespace parley::internal {

// The compiler and the processor.

PARLEY_ALWAYS_INLINE inline void pause_processor() noexcept {
#if defined(_MSC_VER) && defined(PARLEY_X86)
  _mm_pause();
#elif defined(PARLEY_X86)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("isb");
#endif
}

#if defined(__SANITIZE_ADDRESS__)
inline constexpr bool kHasAddressSanitizer = true;
#elif defined(__has_feature)
inline constexpr bool kHasAddressSanitizer = __has_feature(address_sanitizer);
#else
inline constexpr bool kHasAddressSanitizer = false;
#endif

// `address` need not be mapped.
PARLEY_ALWAYS_INLINE inline void prefetch([[maybe_unused]] const void* address) noexcept {
#ifdef __GNUC__
  __builtin_prefetch(address);
#endif
}

// Starts taking the cache line at `Offset` bytes from `address` away from other cores.
template <std::size_t Offset>
PARLEY_ALWAYS_INLINE inline void prefetch_for_write(
    [[maybe_unused]] const std::byte* address) noexcept {
#ifdef __x86_64__
  // The built-in would prefetch for reading, unless the user compiles with -mprfchw. The
  // second form is for -masm=intel.
  asm volatile("prefetchw {%c1(%0)|[%0+%c1]}" : : "r"(address), "i"(Offset));
#elif defined(__GNUC__)
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  __builtin_prefetch(reinterpret_cast<void*>(reinterpret_cast<std::uintptr_t>(address) + Offset),
                     1);
#endif
}

// The optimiser forgets what it knew of `number`.
PARLEY_ALWAYS_INLINE inline void make_opaque([[maybe_unused]] std::ptrdiff_t& number) noexcept {
#ifdef __GNUC__
  asm("" : "+r"(number));
#endif
}

// Zeroes the padding of `object`, if the compiler can.
template <typename T>
void clear_padding([[maybe_unused]] T* object) noexcept {
#ifdef __has_builtin
#if __has_builtin(__builtin_clear_padding)
  __builtin_clear_padding(object);
#endif
#endif
}

// An address in the caller's frame, on the real stack even under AddressSanitizer.
PARLEY_ALWAYS_INLINE inline std::uintptr_t stack_position() noexcept {
#ifdef _MSC_VER
  return reinterpret_cast<std::uintptr_t>(_AddressOfReturnAddress());
#else
  return reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
#endif
}

std::string demangled_name(const std::type_info& type);

// The thread's exception state as the Itanium ABI lays it out, or null under another ABI.
void* exception_state() noexcept;

// As `throw;`, which a file that is compiled without exceptions cannot say.
[[noreturn]] void rethrow_caught();

// The process.

// The handlers may be null. They are forgotten when the caller's library is unloaded, which is why
// each has its own copy of this. Returns false if there is no memory.
PARLEY_HIDDEN inline bool on_fork([[maybe_unused]] void (*in_child)(),
                                  [[maybe_unused]] void (*before)() = nullptr,
                                  [[maybe_unused]] void (*in_parent)() = nullptr) noexcept {
#ifdef _WIN32
  return true;
#else
  return pthread_atfork(before, in_parent, in_child) == 0;
#endif
}

// How many CPUs the calling thread may use, or 0 if the system does not tell. While that is fewer
// than `enough`, those of the other threads count too.
int count_allowed_cpus(int enough) noexcept;

// A mapping of its own, of whole huge pages and aligned to them if the system has any. Null if
// there is no memory.
inline constexpr std::size_t kHugePage = std::size_t{2} << 20;
std::byte* map_huge_pages(std::size_t bytes) noexcept;
void unmap_huge_pages(std::byte* memory, std::size_t bytes) noexcept;

// Threads.

#ifdef _WIN32
using NativeThread = void*;
#else
using NativeThread = pthread_t;
#endif

struct ThreadSettings {
  // A thread that the user has not asked for blocks every signal but those of its own faults. The
  // other kind starts with its maker's mask.
  bool hidden = true;
  std::size_t stack_size = 0;  // Or the system's default.
};

class ThreadBody {
 public:
  virtual void run() = 0;

  // The thread's last use of this, however run() was left.
  virtual void end() noexcept = 0;

 protected:
  ~ThreadBody() = default;
};

std::optional<NativeThread> start_thread(ThreadBody& body, ThreadSettings settings) noexcept;
void join_thread(NativeThread thread) noexcept;
void detach_thread(NativeThread thread) noexcept;

std::size_t default_stack_size() noexcept;

struct ThreadStack {
  std::uintptr_t bottom = 0;
  std::uintptr_t top = 0;
};
std::optional<ThreadStack> find_thread_stack() noexcept;

// Of at most 15 bytes.
void name_this_thread(const char* name) noexcept;

// What a thread inherits from its maker: its signal mask, affinity and priority.
struct Placement;
std::shared_ptr<const Placement> placement_of_this_thread();

// As far as the system allows.
void place_this_thread(const Placement& placement) noexcept;

// Sets whether pthread_cancel() can end the calling thread, and returns whether it could.
bool set_cancellable(bool cancellable) noexcept;

#ifdef _WIN32
// MinGW emulates thread_local, and frees that storage before a thread's last code has run. This
// lasts until the hooks of at_thread_exit() have returned. `slot` starts as 0.
void* thread_storage(std::atomic<std::uint32_t>& slot, std::size_t size,
                     void (*construct)(void*)) noexcept;
#endif

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_PLATFORM_H_

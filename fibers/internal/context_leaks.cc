// LeakSanitizer looks for pointers only on the stack that each thread is running on. So at exit,
// before it does, it is told of everything that the other contexts point to.

#include <cstddef>
#include <cstdlib>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/process.h"
#include "parley/fibers/internal/context.h"

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" {
[[gnu::weak]] void __lsan_ignore_object(const void*);
[[gnu::weak]] void* __asan_addr_is_in_fake_stack(void*, void*, void**, void**);
}
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

namespace parley::internal::fibers {
namespace {

// With detect_stack_use_after_return, variables live in `frames`, to which the stack points.
[[gnu::no_sanitize_address]] void keep_reachable(const void* begin, const void* end, void* frames) {
  for (const auto* word = static_cast<void* const*>(begin); word < end; ++word) {
    void* const pointer = *word;
    if (pointer == nullptr) continue;
    void* frame_begin = nullptr;
    void* frame_end = nullptr;
    if (frames != nullptr &&
        __asan_addr_is_in_fake_stack(frames, pointer, &frame_begin, &frame_end) != nullptr) {
      keep_reachable(frame_begin, frame_end, nullptr);
    } else {
      __lsan_ignore_object(pointer);
    }
  }
}

}  // namespace

// Those of all threads, under lock_process(). It is made only in a program that has LeakSanitizer.
struct Living {
  PARLEY_COLD static void add(Context& context) {
    auto& all = lasting<Living>().all;
    const auto lock = lock_process();
    all.push_back(context);
  }

  PARLEY_COLD static void remove(Context& context) {
    auto& all = lasting<Living>().all;
    const auto lock = lock_process();
    all.erase(all.iterator_to(context));
  }

  // Other threads may still be running. What is read of their stacks is then out of date, but it
  // is mapped, since a context leaves the list before it ends.
  [[gnu::no_sanitize_address]] void keep_all_reachable() {
    const auto lock = lock_process();
    for (const Context& context : all) {
      const auto* bottom = static_cast<const std::byte*>(context.stack_);
      const auto holds = [&](const void* address) {
        return address >= bottom && address < bottom + context.size_;
      };
      const void* from =
          holds(__builtin_frame_address(0)) ? __builtin_frame_address(0) : context.registers_;
      if (!holds(from)) continue;
      keep_reachable(from, bottom + context.size_ + context.owner_size_, context.asan_frames_);
    }
  }

  // A child may use their stacks again.
  void forget_other_threads() {
    const void* own = exception_state();
    all.remove_if([&](const Context& context) { return context.exceptions_ != own; });
  }

  boost::intrusive::list<Context, boost::intrusive::member_hook<
                                      Context, decltype(Context::in_living_), &Context::in_living_>>
      all;
};

namespace {

[[gnu::constructor]] void watch_for_leak_checks() {
  if (__lsan_ignore_object == nullptr) return;
  lasting<Living>();
  std::atexit([] { lasting<Living>().keep_all_reachable(); });
  on_fork([] { lasting<Living>().forget_other_threads(); });
}

}  // namespace

void Context::join_the_living() noexcept {
  if (__lsan_ignore_object != nullptr) Living::add(*this);
}

void Context::leave_the_living() noexcept {
  if (__lsan_ignore_object != nullptr) Living::remove(*this);
}

}  // namespace parley::internal::fibers

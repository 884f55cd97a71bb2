#include "parley/fibers/local.h"

#include "parley/fibers/internal/scheduler.h"

namespace parley::internal::fibers {

// It is null again by the time the thread exits, so it need not be destroyed.
union ThreadBindings {
  constexpr ThreadBindings() : bindings() {}
  ~ThreadBindings() {}
  std::shared_ptr<const Binding> bindings;
};
inline thread_local ThreadBindings thread_bindings;

std::shared_ptr<const Binding>& current_bindings() noexcept {
  Fiber* fiber = Scheduler::running();
  return fiber != nullptr ? fiber->bindings : thread_bindings.bindings;
}

void* scheduler_local(const void* key, absl::FunctionRef<std::shared_ptr<void>()> make) {
  Fiber* fiber = Scheduler::running();
  if (fiber == nullptr) return nullptr;
  auto& locals = fiber->scheduler.locals;
  // A constructor may suspend, and another fiber get there first.
  for (std::shared_ptr<void> made;; made = make()) {
    for (const auto& [known, value] : locals) {
      if (known == key) return value.get();
    }
    if (made != nullptr) return locals.emplace_back(key, std::move(made)).second.get();
  }
}

}  // namespace parley::internal::fibers

#include "parley/fibers/local.h"

#include <cstddef>
#include <new>

#include "parley/fibers/internal/scheduler.h"

namespace parley::internal::fibers {

struct Bindings {
  Bindings(const void* of, std::shared_ptr<const void> bound) noexcept
      : key(of), value(std::move(bound)) {}

  // An inner value may refer to an outer one.
  ~Bindings() {
    value.reset();
    while (outer.use_count() == 1) {
      const std::shared_ptr<const Bindings> next = std::move(outer);
      outer = std::move(next->outer);
    }
  }

  const void* key;
  std::shared_ptr<const void> value;
  mutable std::shared_ptr<const Bindings> outer;
};

namespace {

// A value may point to those that it hides, as a span does to its parent. But fibers that each bind
// a key and fork the next must not keep every generation.
constexpr std::size_t kHiddenKept = 32;

}  // namespace

// The pointer is null again by the time the thread exits, so it need not be destroyed.
struct PARLEY_SHARED ThreadBindings {
  using Pointer = std::shared_ptr<const Bindings>;

  Pointer* pointer = nullptr;
  alignas(Pointer) std::byte room[sizeof(Pointer)] = {};
};

std::shared_ptr<const Bindings>& current_bindings() noexcept {
  if (Fiber* fiber = Scheduler::running()) return fiber->bindings;
  ThreadBindings& own = per_thread<ThreadBindings>();
  if (own.pointer == nullptr) own.pointer = new (own.room) ThreadBindings::Pointer();
  return *own.pointer;
}

std::shared_ptr<const Bindings> bind(const void* key, std::shared_ptr<const void> value) {
  std::size_t hidden = 0;
  for (const Bindings* old = current_bindings().get(); old != nullptr; old = old->outer.get()) {
    if (old->key == key) ++hidden;
  }
  std::shared_ptr<const Bindings> first = std::make_shared<Bindings>(key, std::move(value));
  if (hidden < 2 * kHiddenKept) {
    first->outer = current_bindings();
    return first;
  }
  hidden = 0;
  const Bindings* last = first.get();
  for (const Bindings* old = current_bindings().get(); old != nullptr; old = old->outer.get()) {
    if (old->key == key && ++hidden > kHiddenKept) continue;
    last->outer = std::make_shared<Bindings>(old->key, old->value);
    last = last->outer.get();
  }
  return first;
}

const void* bound_value(const void* key) noexcept {
  const Bindings* binding = current_bindings().get();
  while (binding != nullptr && binding->key != key) binding = binding->outer.get();
  return binding != nullptr ? binding->value.get() : nullptr;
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

// Values that belong to a fiber and its children, or to a scheduler. Make the keys global.
//
//   const parley::fibers::FiberLocal<std::string> request_id;
//   absl::Status handled = request_id.with("42", [&] { return handle(request); });
//   if (const std::string* id = request_id.get()) log(*id);  // anywhere below handle()

#ifndef PARLEY_FIBERS_LOCAL_H_
#define PARLEY_FIBERS_LOCAL_H_

#ifndef __linux__
#error "Parley's fibers need Linux"
#endif

#include <concepts>
#include <memory>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/functional/function_ref.h"

namespace parley {
namespace internal::fibers {

// A list, innermost first.
struct Bindings;

// The calling fiber's, or else the thread's.
std::shared_ptr<const Bindings>& current_bindings() noexcept;

// The current bindings with one added or replaced.
std::shared_ptr<const Bindings> bind(const void* key, std::shared_ptr<const void> value);

// Null if the key is not bound.
const void* bound_value(const void* key) noexcept;

// Null outside a fiber.
void* scheduler_local(const void* key, absl::FunctionRef<std::shared_ptr<void>()> make);

}  // namespace internal::fibers

namespace fibers {

template <std::move_constructible T>
class FiberLocal {
 public:
  constexpr FiberLocal() noexcept {}  // NOLINT(modernize-use-equals-default): allows const ones.
  FiberLocal(const FiberLocal&) = delete;
  FiberLocal& operator=(const FiberLocal&) = delete;

  // Calls `function` with this key bound to `value`. Fibers that are forked meanwhile keep that
  // binding for as long as they live, until 32 more of the same key have hidden it.
  template <std::invocable Function>
  decltype(auto) with(T value, Function&& function) const {
    auto& bindings = internal::fibers::current_bindings();
    auto inner = internal::fibers::bind(this, std::make_shared<const T>(std::move(value)));
    bindings.swap(inner);
    const absl::Cleanup unbind = [&] { bindings.swap(inner); };
    return std::forward<Function>(function)();
  }

  // The innermost binding, or null.
  const T* get() const noexcept {
    return static_cast<const T*>(internal::fibers::bound_value(this));
  }
};

// One T for each scheduler, made when it is first asked for and destroyed when run() ends. Its
// fibers share it without locking.
template <std::default_initializable T>
class SchedulerLocal {
 public:
  constexpr SchedulerLocal() noexcept {}  // NOLINT(modernize-use-equals-default): as above.
  SchedulerLocal(const SchedulerLocal&) = delete;
  SchedulerLocal& operator=(const SchedulerLocal&) = delete;

  // Null outside a fiber.
  T* get() const {
    return static_cast<T*>(
        internal::fibers::scheduler_local(this, [] { return std::make_shared<T>(); }));
  }
};

}  // namespace fibers
}  // namespace parley

#endif  // PARLEY_FIBERS_LOCAL_H_

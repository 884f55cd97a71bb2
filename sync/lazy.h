// A value that is computed when it is first needed, by one thread, while the others wait.
//
//   parley::Lazy table([] { return build_table(); });
//   int n = table->size();
//   absl::StatusOr<const Table*> soon = table.peek(10ms);
//
// Roles: none. If the function throws, its caller gets the exception and the next one tries again.
// Once it has succeeded the function is destroyed, and a read costs one load.

#ifndef PARLEY_SYNC_LAZY_H_
#define PARLEY_SYNC_LAZY_H_

#include <concepts>
#include <functional>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/once.h"

namespace parley {

template <std::move_constructible T, std::invocable Function = std::function<T()>>
  requires std::is_object_v<T> && std::convertible_to<std::invoke_result_t<Function&>, T>
class Lazy {
 public:
  explicit Lazy(Function function) : function_(std::move(function)) {}

  // These end the program if the function itself calls them.
  const T& operator*() const { return *operator->(); }
  const T* operator->() const {
    if (!ready() && !compute(nullptr).ok()) internal::die("a Lazy value depends on itself");
    return std::addressof(*value_);
  }

  // `wait` limits waiting for another thread, and not the function. Returns kFailedPrecondition if
  // the function itself calls this.
  absl::StatusOr<const T*> peek(const Wait& wait = internal::forever()) const {
    if (!ready()) {
      if (absl::Status status = compute(&wait); !status.ok()) return status;
    }
    return std::addressof(*value_);
  }

  bool ready() const noexcept { return once_.done(); }

 private:
  absl::Status compute(const Wait* wait) const {
    return once_.run(wait, [this] {
      value_.emplace((*function_)());
      function_.reset();
    });
  }

  mutable internal::Once once_;
  mutable std::optional<Function> function_;
  mutable std::optional<T> value_;
};

template <typename Function>
Lazy(Function) -> Lazy<std::decay_t<std::invoke_result_t<Function&>>, Function>;

}  // namespace parley

#endif  // PARLEY_SYNC_LAZY_H_

// The two ways in which a TaskGraph keeps a function for more than one run.

#ifndef PARLEY_POOL_INTERNAL_GRAPH_FUNCTION_H_
#define PARLEY_POOL_INTERNAL_GRAPH_FUNCTION_H_

#include <cstddef>
#include <cstring>
#include <new>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/outcome.h"
#include "parley/memory/internal/ref.h"
#include "parley/pool/internal/task.h"

namespace parley::internal::pooling {

template <typename Function>
concept Repeatable = std::is_void_v<ValueOf<Function&>>;

// Nobody can tell whether it has been kept, or which copy is called. It is kept as bytes.
template <typename Function>
concept IsPlain = std::is_trivially_copy_constructible_v<Function> &&
                  std::is_trivially_move_constructible_v<Function> &&
                  std::is_trivially_destructible_v<Function> && Repeatable<const Function>;

struct PlainFunction {
  std::size_t size;
  TaskHandle (*make_task)(const char* bytes);
};

template <IsPlain Function>
TaskHandle task_from_bytes(const char* bytes) {
  alignas(Function) std::byte copy[sizeof(Function)];
  std::memcpy(copy, bytes, sizeof(Function));
  return TaskHandle(
      new TaskOf<Function>(std::move(*std::launder(reinterpret_cast<Function*>(copy)))));
}

template <IsPlain Function>
inline constexpr PlainFunction kPlainFunction = {sizeof(Function), &task_from_bytes<Function>};

// Shared by a graph and the task that is to call it.
class KeptFunction {
 public:
  virtual ~KeptFunction() = default;
  virtual absl::Status call() = 0;

  RefCount references;
};

template <Repeatable Function>
class Kept final : public KeptFunction {
 public:
  explicit Kept(Function&& function) : function_(std::move(function)) {}
  absl::Status call() override { return outcome_of(function_); }

 private:
  Function function_;
};

template <Repeatable Function>
Ref<KeptFunction> keep(Function function) {
  return Ref<KeptFunction>(new Kept<Function>(std::move(function)));
}

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_GRAPH_FUNCTION_H_

// A coroutine Task as a task of a pool. It takes two plain ones: the first starts it, and so is
// what a stop request cancels until then; the second has the result, and is run at its end.

#ifndef PARLEY_POOL_INTERNAL_LAUNCH_H_
#define PARLEY_POOL_INTERNAL_LAUNCH_H_

#include <memory>
#include <stop_token>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "parley/memory/internal/ref.h"
#include "parley/pool/future.h"
#include "parley/pool/internal/combining.h"
#include "parley/pool/internal/task.h"

namespace parley::internal::tasks {

// The function of the second task owns it.
class Launch : private Parent {
 public:
  // An error is also the result's. A caller that has a hold is `admitted`.
  absl::Status start(Slot& slot, pooling::Scheduler* scheduler, const pooling::TaskHandle& result,
                     const std::stop_token& token, bool admitted);

 protected:
  ~Launch() = default;

 private:
  class Starter;

  Frame* child_ended(Slot& slot, Driver& driver) noexcept final;

  std::stop_token token_;
  Ref<pooling::Task> result_;
};

template <typename T>
struct LaunchOf final : Launch {
  explicit LaunchOf(Task<T>& task) noexcept : slot(task) {}

  SlotFor<T> slot;
};

template <typename T>
std::pair<absl::Status, Future<typename ValueOfResult<T>::Type>> launch(
    pooling::Scheduler* scheduler, Task<T> task, const std::stop_token& stop,
    bool admitted = false) {
  auto owned = std::make_unique<LaunchOf<T>>(task);
  LaunchOf<T>& root = *owned;
  pooling::TaskHandle result =
      pooling::make_task([own = std::move(owned)] { return own->slot.take(); });
  absl::Status status = root.start(root.slot, scheduler, result, stop, admitted);
  return {std::move(status),
          pooling::FutureAccess::adopt<typename ValueOfResult<T>::Type>(std::move(result))};
}

template <MakesTask Function>
auto task_from(Function function) {
  if constexpr (kIsTask<Function>) {
    return as_task(function);
  } else {
    return call_in_task(std::move(function));
  }
}

template <typename Function>
struct Launcher {
  static auto async(pooling::Scheduler* scheduler, Function function, const std::stop_token& stop) {
    return launch(scheduler, task_from(std::move(function)), stop).second;
  }

  static absl::Status spawn(pooling::Scheduler* scheduler, Function function,
                            const std::stop_token& stop) {
    constexpr bool kFits = std::is_same_v<decltype(task_from(std::move(function))), Task<void>>;
    static_assert(kFits,
                  "parley: spawn() needs a Task<void>. For a result or a status, use async().");
    return launch(scheduler, task_from(std::move(function)), stop).first;
  }
};

}  // namespace parley::internal::tasks

#endif  // PARLEY_POOL_INTERNAL_LAUNCH_H_

// The tasks that one task waits for.

#ifndef PARLEY_POOL_INTERNAL_INPUTS_H_
#define PARLEY_POOL_INTERNAL_INPUTS_H_

#include <cstddef>
#include <memory>
#include <vector>

#include "parley/base/internal/futex_lock.h"
#include "parley/pool/internal/task.h"

namespace parley::internal::pooling {

class Inputs {
 public:
  Inputs(Task& task, std::vector<TaskHandle> inputs, Needs needs);

  // Asks each input to report. Returns false if there is no memory. The task goes on after enough
  // reports and one call of arrive().
  bool link() noexcept;
  void arrive() noexcept;

  // For whoever has claimed the task.
  const Task* first_failure() const noexcept;
  void release() noexcept;

  // An unfinished input that the task cannot end without, or null. Each is given out once.
  Ref<Task> next_to_help() noexcept;

 private:
  struct Link final : PromiseCore::Callback {
    void run() noexcept override;
    Inputs* inputs = nullptr;
  };

  void report() noexcept;

  Task& task_;
  const Needs needs_;
  std::vector<Link> links_;
  Atomic<std::size_t> missing_;
  Atomic<bool> reported_{false};

  FutexLock lock_;  // Between helpers and release().
  std::vector<TaskHandle> handles_;
  std::size_t helped_ = 0;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_INPUTS_H_

// The tasks that one task waits for, in one block: this header, the links and the handles.
//
// A task that needs all its inputs has one link, however many they are. It waits at the first that
// is not ready, and moves on from there. A task that needs any has a link at each.

#ifndef PARLEY_POOL_INTERNAL_INPUTS_H_
#define PARLEY_POOL_INTERNAL_INPUTS_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

#include "parley/base/internal/deferred.h"
#include "parley/pool/internal/task.h"

namespace parley::internal::pooling {

// A place among an input's dependents, where `next_job` is the next older. It is run once the input
// is ready, and until then has a reference to its owner.
struct InputLink : DeferredJob {
  Plain<InputLink*> newer = nullptr;
  Task* owner = nullptr;  // Null if it was never in a list.
};

// In each call `task` is the one that owns it.
class alignas(InputLink) Inputs {
 public:
  static std::unique_ptr<Inputs> make(std::span<TaskHandle> inputs, Needs needs);
  // NOLINTNEXTLINE(misc-new-delete-overloads): the block is larger than this class.
  static void operator delete(void* block) noexcept { ::operator delete(block); }
  ~Inputs();

  // Returns true if the task can go on. Otherwise a link will tell it, or it has been cancelled.
  bool advance(Task& task) noexcept;

  // For whoever has claimed the task.
  const Task* first_failure() noexcept;
  void release(Task& task) noexcept;

  // An unfinished input that the task cannot end without, or null. Each is given out once.
  Ref<Task> next_to_help(Task& task) noexcept;

 private:
  Inputs(std::span<TaskHandle> inputs, Needs needs) noexcept;

  static void input_is_ready(DeferredJob& link) noexcept;

  std::span<InputLink> links() noexcept {
    return {reinterpret_cast<InputLink*>(this + 1), needs_ == Needs::kAll ? 1 : size_};
  }
  std::span<TaskHandle> handles() noexcept {
    return {reinterpret_cast<TaskHandle*>(links().data() + links().size()), size_};
  }

  const std::uint32_t size_;
  const Needs needs_;

  // Under the task's lock. Once it is released, the rest belongs to the claimant.
  Plain<bool> released_ = false;
  std::uint32_t passed_ = 0;  // By advance().
  std::uint32_t helped_ = 0;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_INPUTS_H_

// The typed half of a coroutine Task: its promise, its slot and its awaiters.

#ifndef PARLEY_POOL_INTERNAL_COROUTINE_H_
#define PARLEY_POOL_INTERNAL_COROUTINE_H_

#include <concepts>
#include <coroutine>
#include <exception>
#include <optional>
#include <stop_token>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/outcome.h"
#include "parley/pool/internal/frame.h"

namespace parley {

template <typename T>
class Task;

namespace internal::tasks {

template <typename T>
inline constexpr bool kIsTask<Task<T>> = true;

// What a Task<T> comes to for a caller that can also be refused.
template <typename T>
using OutcomeOf = Outcome<typename ValueOfResult<T>::Type>;

// The same with only `void` replaced, for a tuple.
template <typename T>
using Element = std::conditional_t<std::is_void_v<T>, absl::Status, T>;

inline constexpr const char* kEmptyTask = "this Task has been awaited or moved from, or is empty";
inline absl::Status empty_task_error() { return absl::FailedPreconditionError(kEmptyTask); }

struct TaskAccess {
  template <typename T>
  static Task<T> adopt(Frame& frame) noexcept {
    return Task<T>(&frame);
  }

  template <typename T>
  PARLEY_ALWAYS_INLINE static Frame* release(Task<T>& task) noexcept {
    if (task.frame_ == nullptr) die(kEmptyTask);
    return std::exchange(task.frame_, nullptr);
  }

  template <typename T>
  static bool is_empty(const Task<T>& task) noexcept {
    return task.frame_ == nullptr;
  }
};

template <typename T>
class SlotFor final : public Slot {
 public:
  SlotFor() noexcept : Slot(nullptr) {}
  SlotFor(SlotFor&& from) noexcept : Slot(std::move(from)) {}  // Only before it begins.
  PARLEY_ALWAYS_INLINE explicit SlotFor(Task<T>& task) noexcept : Slot(TaskAccess::release(task)) {}

  PARLEY_ALWAYS_INLINE T take() {
    if (exception) [[unlikely]] {
      std::rethrow_exception(std::exchange(exception, nullptr));
    }
    if (!value.has_value()) die("a Task that has a result ended without co_return");
    if constexpr (!std::is_void_v<T>) return *std::move(value);
  }

  PARLEY_ALWAYS_INLINE Element<T> take_element() {
    if constexpr (std::is_void_v<T>) {
      take();
      return absl::OkStatus();
    } else {
      return take();
    }
  }

  // kAborted if it never began.
  OutcomeOf<T> take_outcome() {
    if (parent == nullptr) return to_status(WaitResult::kAborted);
    return take_element();
  }

  std::optional<std::conditional_t<std::is_void_v<T>, bool, T>> value;
};

template <typename T>
class Returning : public Frame {
 public:
  template <std::convertible_to<T> U = T>
  PARLEY_ALWAYS_INLINE void return_value(U&& value) {
    static_cast<SlotFor<T>&>(slot()).value.emplace(std::forward<U>(value));
  }

 protected:
  using Frame::Frame;
};

template <>
class Returning<void> : public Frame {
 public:
  void return_void() noexcept { static_cast<SlotFor<void>&>(slot()).value = true; }

 protected:
  using Frame::Frame;
};

template <typename T>
class Promise final : public Returning<T> {
 public:
  PARLEY_ALWAYS_INLINE Promise() noexcept
      : Returning<T>(std::coroutine_handle<Promise>::from_promise(*this)) {}

  PARLEY_ALWAYS_INLINE Task<T> get_return_object() noexcept { return TaskAccess::adopt<T>(*this); }
};

template <typename T>
class Call final : public Awaiting {
 public:
  explicit Call(Task<T>& task) noexcept : slot_(task) {}

  template <typename P>
  PARLEY_ALWAYS_INLINE bool await_suspend(std::coroutine_handle<P> coroutine) noexcept {
    if constexpr (requires { typename P::Hosted; }) {
      stand_for(coroutine.promise());
      heir_ = waiter_;
      if (Driver* const driver = Driver::of(coroutine.promise())) [[likely]] {
        driver->go_on_with(slot_.begin(*this));
        return true;
      }
    } else {
      stand_for_stranger(coroutine);
    }
    return drive(slot_.begin(*this));
  }

  PARLEY_ALWAYS_INLINE T await_resume() { return slot_.take(); }

 private:
  Frame* child_ended(Slot& /*slot*/, Driver& /*driver*/) noexcept override { return wake(); }

  SlotFor<T> slot_;
};

// Awaiting it gives the Task's own frame, and does not suspend.
class ThisFrame {
 public:
  static bool await_ready() noexcept { return false; }

  template <typename P>
  bool await_suspend(std::coroutine_handle<P> coroutine) noexcept {
    constexpr bool kFits = requires { typename P::Hosted; };
    static_assert(kFits, "parley: only a parley::Task can await this.");
    if constexpr (kFits) frame_ = &coroutine.promise();
    return false;
  }

  Frame& await_resume() const noexcept { return *frame_; }

 private:
  Frame* frame_ = nullptr;
};

struct ThisStopToken : ThisFrame {
  std::stop_token await_resume() const noexcept { return ThisFrame::await_resume().stop_token(); }
};

}  // namespace internal::tasks
}  // namespace parley

#endif  // PARLEY_POOL_INTERNAL_COROUTINE_H_

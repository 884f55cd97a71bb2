// Several Tasks at once: the untyped half of when_all() and when_any().
//
// The children that have not begun are one Step, which is offered while a child runs. Whoever has
// that step owns `next_` and `credit_`, begins one more child, and offers it again. A child that
// ends takes it back if it can, and only adds to the credit; so while nothing is stolen and nothing
// waits, no atomic is updated. Otherwise each end, and at last the credit, is subtracted from
// `unfinished_`, and whoever makes that zero resumes the waiter.

#ifndef PARLEY_POOL_INTERNAL_GATHER_H_
#define PARLEY_POOL_INTERNAL_GATHER_H_

#include <coroutine>
#include <cstddef>
#include <exception>

#include "parley/channels/internal/linked_stop.h"
#include "parley/pool/internal/frame.h"

namespace parley::internal::tasks {

class Gathering : public Awaiting, protected Step {
 public:
  template <typename P>
  PARLEY_ALWAYS_INLINE bool await_suspend(std::coroutine_handle<P> coroutine) noexcept {
    if constexpr (requires { typename P::Hosted; }) {
      stand_for(coroutine.promise());
      if (Driver* const driver = Driver::of(coroutine.promise())) [[likely]] {
        driver->go_on_with(*begin_next(*driver));
        return true;
      }
    } else {
      stand_for_stranger(coroutine);
    }
    return drive(*this);
  }
  void await_resume() const noexcept {}

  // There is at least one, and they are added last first.
  PARLEY_ALWAYS_INLINE void add(Slot& slot) noexcept {
    slot.link = next_;
    next_ = &slot;
    // Relaxed: the first offer publishes it.
    unfinished_.store(unfinished_.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  }

  // Keeps in `first` the exception of the first slot that has one, and reports the others as lost.
  void collect(Slot& slot, std::exception_ptr& first) const noexcept;

 protected:
  Gathering() = default;
  ~Gathering() = default;

  const void* root() const noexcept final { return Parent::root(); }
  Frame* advance(Driver& driver) noexcept override;
  Frame* child_ended(Slot& slot, Driver& driver) noexcept override;

  PARLEY_ALWAYS_INLINE Frame* begin_next(Driver& driver) noexcept {
    Slot& slot = *next_;
    next_ = static_cast<Slot*>(slot.link);
    Frame& child = slot.begin(*this);
    if (next_ != nullptr) {
      driver.offer(*this);
    } else if (!has_parted_) {
      heir_ = waiter_;
    } else if (credit_ > 0) {
      count_down(credit_);  // This child is still counted.
    }
    return &child;
  }

  // Release and acquire hand every child's work to the last.
  bool count_down(std::size_t ended) noexcept {
    return unfinished_.fetch_sub(ended, std::memory_order_acq_rel) == ended;
  }

  Plain<Slot*> next_ = nullptr;
  Plain<std::size_t> credit_ = 0;
  Atomic<std::size_t> unfinished_{0};
  Plain<bool> has_parted_ = false;  // The step has been run, so two children may be alive.
};

class Gather final : public Gathering {};

// The first child to end stops those that have begun, and the rest are skipped.
class Race final : public Gathering {
 public:
  explicit Race(const std::stop_token& outer) : stop_(outer) {}

  bool await_suspend(Frame& frame) noexcept;
  template <typename P>
  bool await_suspend(std::coroutine_handle<P> coroutine) noexcept {
    return await_suspend(coroutine.promise());
  }

  // Relaxed: the count has ordered it.
  Slot& winner() const noexcept { return *winner_.load(std::memory_order_relaxed); }

 private:
  Frame* advance(Driver& driver) noexcept override;
  Frame* child_ended(Slot& slot, Driver& driver) noexcept override;

  LinkedStop stop_;
  Atomic<Slot*> winner_{nullptr};
};

}  // namespace parley::internal::tasks

#endif  // PARLEY_POOL_INTERNAL_GATHER_H_

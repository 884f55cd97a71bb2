// The untyped half of a coroutine Task.
//
// A Task's Frame writes its result to a Slot, which belongs to its Parent: an awaiter, a join, or a
// root. The frame destroys itself as it ends, and only then is the parent told. So a handle that
// was passed to a Task ends with it, and siblings learn of that.
//
// A frame begins at its parent's Home, which is where it is resumed after a wait. If it moves to
// another pool it has a hold on that one, and its slot is posted back when it ends.
//
// No frame resumes another. It tells the Driver on its stack which is next, and returns to that, so
// the stack stays flat without tail calls. One that something else has resumed finds that it is not
// the driver's running frame, and goes home when it next calls a Task or ends.

#ifndef PARLEY_POOL_INTERNAL_FRAME_H_
#define PARLEY_POOL_INTERNAL_FRAME_H_

#include <coroutine>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <stop_token>
#include <utility>

#include "parley/base/internal/deferred.h"
#include "parley/base/internal/stack_state.h"
#include "parley/channels/internal/async_wait.h"
#include "parley/memory/internal/pooled.h"
#include "parley/pool/internal/job.h"
#include "parley/pool/internal/scheduling.h"
#include "parley/pool/internal/worker.h"

namespace parley::internal::tasks {

class Driver;
class RunLoop;

// What a home runs.
class Step : public pooling::Job {
 public:
  // Returns the frame to resume, if there is one.
  virtual Frame* advance(Driver& driver) noexcept = 0;

  void run(pooling::Worker& worker) final;

 protected:
  ~Step() = default;
};

// A pool, the loop of a sync_wait(), or neither, which means whichever thread is there.
class Home {
 public:
  Home() = default;
  explicit Home(pooling::Scheduler* pool) noexcept
      : word_(reinterpret_cast<std::uintptr_t>(pool)) {}
  explicit Home(RunLoop* loop) noexcept : word_(reinterpret_cast<std::uintptr_t>(loop) | kLoop) {}

  // NOLINTBEGIN(performance-no-int-to-ptr)
  pooling::Scheduler* pool() const noexcept {
    return (word_ & kLoop) == 0 ? reinterpret_cast<pooling::Scheduler*>(word_) : nullptr;
  }
  RunLoop* loop() const noexcept {
    return (word_ & kLoop) != 0 ? reinterpret_cast<RunLoop*>(word_ - kLoop) : nullptr;
  }
  // NOLINTEND(performance-no-int-to-ptr)

  // Somebody has a hold on the pool until `step` has run. Without memory it runs here.
  void post(Step& step, bool last = false) const noexcept;

  // Runs `step` at once if the caller is there.
  void enter(Step& step) const noexcept;

  bool operator==(const Home&) const = default;

 private:
  static constexpr std::uintptr_t kLoop = 1;

  std::uintptr_t word_ = 0;
};

class Slot;

class Parent {
 public:
  // At its home. Returns the frame to resume, if there is one.
  PARLEY_ALWAYS_INLINE Frame* after(Slot& child, Driver& driver) noexcept {
    Frame* const next = heir_;
    return next != nullptr ? next : child_ended(child, driver);
  }

  // See Job. Null if it is more than `levels` above.
  const void* root(std::size_t levels = SIZE_MAX) const noexcept;

  Home home;
  const std::stop_token* stop = nullptr;

 protected:
  ~Parent() = default;

  virtual Frame* child_ended(Slot& slot, Driver& driver) noexcept = 0;
  virtual const Frame* frame_above() const noexcept { return nullptr; }
  virtual const void* owner() const noexcept { return nullptr; }

  Plain<Frame*> heir_ = nullptr;  // Set if only one child is left, and this simply follows it.
};

// It owns its frame until that starts. Meanwhile `link` is the next sibling.
class Slot : public Step {
 public:
  Slot& operator=(const Slot&) = delete;

  bool has_frame() const noexcept { return unstarted_ != nullptr; }
  void adopt(Frame* frame) noexcept { unstarted_ = frame; }
  Frame& begin(Parent& of) noexcept;
  void skip() noexcept;

  Frame* advance(Driver& driver) noexcept final { return parent->after(*this, driver); }
  const void* root() const noexcept final { return parent->root(); }

  Parent* parent = nullptr;  // Until it begins.
  std::exception_ptr exception;

 protected:
  explicit Slot(Frame* frame) noexcept : unstarted_(frame) {}
  Slot(Slot&& from) noexcept : unstarted_(std::exchange(from.unstarted_, nullptr)) {}
  ~Slot() {
    if (unstarted_ != nullptr) skip();
  }

 private:
  Frame* unstarted_;
};

class Driver {
 public:
  // Runs `first`, and all that follows from it, until everything waits. `worker` is the caller's,
  // if that is in the step's home.
  static void drive(Step& first, pooling::Worker* worker) noexcept;
  static void drive(Step& first, Home home) noexcept {
    drive(first, pooling::Worker::in(home.pool()));
  }

  // The Task whose code is running on this stack, or null.
  static const Frame* running() noexcept {
    const auto* const driver = static_cast<Driver*>(per_thread<StackState>().driver);
    return driver != nullptr ? driver->running_ : nullptr;
  }

  // The one that has resumed `frame`, or null.
  PARLEY_ALWAYS_INLINE static Driver* of(const Frame& frame) noexcept {
    auto* const driver = static_cast<Driver*>(per_thread<StackState>().driver);
    return driver != nullptr && driver->running_ == &frame ? driver : nullptr;
  }

  // For the running frame, as the last thing that it does.
  void go_on_with(Frame& next) noexcept {
    running_ = nullptr;
    next_ = &next;
  }
  void note_end(Slot& slot) noexcept {
    running_ = nullptr;
    ended_ = &slot;
  }

  // Lets another worker take `step`. If none does, this thread runs it when the rest waits.
  PARLEY_ALWAYS_INLINE void offer(Step& step) noexcept {
    worker_ != nullptr ? worker_->push_task(step) : keep(step);
  }
  // Returns false unless it is the newest offer.
  PARLEY_ALWAYS_INLINE bool take_back(Step& step) noexcept {
    if (worker_ != nullptr) return worker_->take_back_task(step);
    return last_kept_ != nullptr && last_kept_->link == &step && take_kept() != nullptr;
  }

 private:
  friend class Frame;

  explicit Driver(pooling::Worker* worker) noexcept : worker_(worker) {}

  void keep(Step& step) noexcept;
  Step* take_kept() noexcept;

  pooling::Worker* const worker_;
  const Frame* running_ = nullptr;
  Frame* next_ = nullptr;
  Slot* ended_ = nullptr;
  pooling::Job* last_kept_ = nullptr;  // Of a ring, which begins with the newest offer.
};

class Frame : public Step {
 public:
  using Hosted = void;

  struct Executor {
    using OfTask = void;

    void execute(AsyncWait::Resumption resumption) const noexcept;
    bool is_inline() const noexcept { return frame->home_ == Home(); }

    Frame* frame;
    bool last;
  };

  struct End {
    PARLEY_ALWAYS_INLINE bool await_ready() const noexcept {
      Driver* const driver = Driver::of(*frame);
      if (driver == nullptr || frame->has_moved_) [[unlikely]] {
        return false;
      }
      driver->note_end(*frame->slot_);
      return true;
    }
    void await_suspend(std::coroutine_handle<> /*self*/) const noexcept { frame->end_elsewhere(); }
    void await_resume() const noexcept {}

    Frame* frame;
  };

  PARLEY_ALWAYS_INLINE static void* operator new(std::size_t size) {
    return BlockCache::allocate(size);
  }
  PARLEY_ALWAYS_INLINE static void operator delete(void* memory, std::size_t size) noexcept {
    BlockCache::free(memory, size);
  }

  std::suspend_always initial_suspend() const noexcept { return {}; }
  End final_suspend() noexcept { return {this}; }
  void unhandled_exception() const noexcept;

  Executor own_executor(bool last) noexcept { return {this, last}; }
  const std::stop_token& stop_token() const noexcept { return *stop_; }
  PARLEY_ALWAYS_INLINE bool must_give_way() const noexcept {
    return ++per_thread<Turn>().calls % kCallsInATurn == 0 && others_wait();
  }

  Home home() const noexcept { return home_; }
  Slot& slot() const noexcept { return *slot_; }

  // `stop` outlives the frame.
  void obey(const std::stop_token& stop) noexcept { stop_ = &stop; }

  // For one that has not started. It may own others, in a chain of any length.
  void discard() noexcept;

  Frame* advance(Driver& driver) noexcept final;
  const void* root() const noexcept final;

 protected:
  explicit Frame(std::coroutine_handle<> self) noexcept : self_(self) {}
  ~Frame() {}

 private:
  friend class Driver;
  friend class Scheduling;
  friend class Slot;

  static constexpr unsigned kCallsInATurn = kModel ? 2 : 128;

  struct PARLEY_SHARED Turn {
    unsigned calls = 0;
  };

  struct Cleanup : DeferredJob {
    std::coroutine_handle<> frame;
  };

  bool others_wait() const noexcept;
  void end_elsewhere() noexcept;

  const std::coroutine_handle<> self_;
  Home home_;
  Slot* slot_;
  const std::stop_token* stop_;
  bool has_moved_ = false;  // From its parent's home.
  bool woken_ = false;
  union {
    AsyncWait::Resumption resumption_;  // While it is woken.
    Cleanup cleanup_;
  };
};

PARLEY_ALWAYS_INLINE inline Frame& Slot::begin(Parent& of) noexcept {
  Frame& frame = *std::exchange(unstarted_, nullptr);
  parent = &of;
  frame.slot_ = this;
  frame.home_ = of.home;
  frame.stop_ = of.stop;
  return frame;
}

// A parent that is a co_await, in a Task or in any other coroutine.
class Awaiting : public Parent {
 public:
  Awaiting(const Awaiting&) = delete;
  Awaiting& operator=(const Awaiting&) = delete;

  static bool await_ready() noexcept { return false; }

 protected:
  Awaiting() = default;
  ~Awaiting() {
    if (stranger_) [[unlikely]] {
      die("a coroutine was destroyed while a Task that it awaits was running");
    }
  }

  // One of these comes before the children begin.
  PARLEY_ALWAYS_INLINE void stand_for(Frame& frame) noexcept {
    waiter_ = &frame;
    home = frame.home();
    stop = &frame.stop_token();
  }
  void stand_for_stranger(std::coroutine_handle<> coroutine) noexcept;

  // Runs `first` at home, under another driver. Returns whether the coroutine stays suspended.
  bool drive(Step& first) noexcept;

  // Once every child has ended.
  Frame* wake() noexcept { return waiter_ != nullptr ? waiter_ : wake_stranger(); }

  Frame* waiter_ = nullptr;  // Or else it is a stranger.

 private:
  Frame* wake_stranger() noexcept;
  const Frame* frame_above() const noexcept final { return waiter_; }

  std::coroutine_handle<> stranger_;
  Atomic<bool> one_has_come_{false};  // Of drive() and wake(). The second goes on with a stranger.
};

}  // namespace parley::internal::tasks

#endif  // PARLEY_POOL_INTERNAL_FRAME_H_

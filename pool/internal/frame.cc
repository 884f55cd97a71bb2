#include "parley/pool/internal/frame.h"

#include <memory>

#include "parley/base/internal/exceptions.h"
#include "parley/pool/internal/run_loop.h"
#include "parley/pool/internal/scheduler.h"
#include "parley/pool/internal/task.h"

namespace parley::internal::tasks {

void Step::run(pooling::Worker& worker) { Driver::drive(*this, &worker); }

void Home::post(Step& step, bool last) const noexcept {
  if (RunLoop* const own_loop = loop()) return own_loop->post(step);
  if (pooling::Scheduler* const scheduler = pool()) {
    if (scheduler->is_inherited()) return;  // The parent process runs it.
    // The step may end the last other hold before submit() has returned.
    const bool outside = !scheduler->is_inside();
    if (outside) scheduler->crew().hold();
    const bool submitted = last ? scheduler->submit_last(step) : scheduler->submit(step);
    if (outside) scheduler->crew().release();
    if (submitted) return;
  }
  Driver::drive(step, *this);
}

void Home::enter(Step& step) const noexcept {
  pooling::Worker* const worker = pooling::Worker::in(pool());
  worker != nullptr ? Driver::drive(step, worker) : post(step);
}

const void* Parent::root(std::size_t levels) const noexcept {
  const Parent* top = this;
  for (; levels > 0 && top->frame_above() != nullptr; --levels) {
    top = top->frame_above()->slot().parent;
  }
  return top->owner();
}

void Slot::skip() noexcept { std::exchange(unstarted_, nullptr)->discard(); }

void Driver::drive(Step& first, pooling::Worker* worker) noexcept {
  check_user_code_may_run();
  Driver driver(worker);
  void* const outer = std::exchange(per_thread<StackState>().driver, &driver);
  for (Step* step = &first; step != nullptr; step = driver.take_kept()) {
    for (Frame* frame = step->advance(driver);;) {
      if (frame != nullptr) {
        driver.running_ = frame;
        frame->self_.resume();
      }
      driver.running_ = nullptr;
      if (Slot* const ended = std::exchange(driver.ended_, nullptr)) {
        frame = ended->parent->after(*ended, driver);
      } else {
        frame = std::exchange(driver.next_, nullptr);
        if (frame == nullptr) break;
      }
    }
  }
  per_thread<StackState>().driver = outer;
}

void Driver::keep(Step& step) noexcept {
  if (last_kept_ == nullptr) last_kept_ = &step;
  step.link = last_kept_ == &step ? &step : std::exchange(last_kept_->link, &step);
}

Step* Driver::take_kept() noexcept {
  if (last_kept_ == nullptr) return nullptr;
  pooling::Job* const first = last_kept_->link;
  last_kept_->link = first->link;
  if (first == last_kept_) last_kept_ = nullptr;
  return static_cast<Step*>(first);
}

void Frame::Executor::execute(AsyncWait::Resumption resumption) const noexcept {
  std::construct_at(&frame->resumption_, std::move(resumption));
  frame->woken_ = true;
  Driver* const driver = last && is_inline() ? Driver::of(*frame) : nullptr;
  if (driver == nullptr) return Home(frame->home_).post(*frame, last);
  driver->keep(*frame);
  driver->last_kept_ = frame;
}

Frame* Frame::advance(Driver& driver) noexcept {
  if (!std::exchange(woken_, false)) return this;
  const AsyncWait::Resumption resumption = std::move(resumption_);
  std::destroy_at(&resumption_);
  driver.running_ = this;
  resumption();
  return nullptr;
}

void Frame::unhandled_exception() const noexcept {
  if (is_forced_unwinding()) die("pthread_exit or pthread_cancel cannot unwind a coroutine Task");
  slot_->exception = std::current_exception();
}

void Frame::discard() noexcept {
  const auto destroy = [](DeferredJob& job) noexcept {
    std::coroutine_handle<>(static_cast<Cleanup&>(job).frame).destroy();
  };
  run_cleanup(*::new (&cleanup_) Cleanup{{destroy}, self_});
}

bool Frame::others_wait() const noexcept {
  if (pooling::Scheduler* const pool = home_.pool()) {
    const pooling::Worker* const worker = pooling::Worker::in(pool);
    return worker == nullptr ||
           (!pool->is_inherited() && (worker->sees_queued_work() || pool->seems_to_have_tasks()));
  }
  const Driver* const driver = Driver::of(*this);
  return home_.loop() != nullptr || (driver != nullptr && driver->last_kept_ != nullptr);
}

const void* Frame::root() const noexcept { return slot_->root(); }

void Frame::end_elsewhere() noexcept {
  Slot& slot = *slot_;
  pooling::Scheduler* const held = has_moved_ ? home_.pool() : nullptr;
  if (Driver* const driver = Driver::of(*this)) driver->running_ = nullptr;
  std::coroutine_handle<>(self_).destroy();
  if (held == nullptr) return Home(slot.parent->home).enter(slot);
  held->crew().release();
  Home(slot.parent->home).post(slot);
}

// One that is on a pool stays there.
void Awaiting::stand_for_stranger(std::coroutine_handle<> coroutine) noexcept {
  stranger_ = coroutine;
  stop = &forever().stop_token();
  pooling::Scheduler* const pool = per_thread<pooling::Seat>().scheduler;
  if (pooling::Worker::in(pool) == nullptr || pool->is_inherited()) return;
  pool->crew().hold();
  home = Home(pool);
}

bool Awaiting::drive(Step& first) noexcept {
  const bool for_stranger = waiter_ == nullptr;
  Home(home).enter(first);
  // Release, here and below, hands the awaiter to the second.
  if (!for_stranger || !one_has_come_.exchange(true, std::memory_order_acq_rel)) return true;
  stranger_ = nullptr;
  return false;
}

Frame* Awaiting::wake_stranger() noexcept {
  if (pooling::Scheduler* const pool = home.pool()) pool->crew().release();
  if (one_has_come_.exchange(true, std::memory_order_acq_rel)) {
    std::exchange(stranger_, nullptr).resume();
  }
  return nullptr;
}

bool Scheduling::move(Frame& frame) {
  const Home to(scheduler_);
  if (scheduler_ == nullptr) {
    refusal_ = pooling::moved_pool_error();
  } else if (scheduler_->is_inherited()) {
    refusal_ = pooling::inherited_pool_error();
  } else if (to != frame.home_ && to != frame.slot_->parent->home) {
    refusal_ = scheduler_->admit();
  }
  if (!refusal_.ok()) return false;
  if (to != frame.home_ && frame.has_moved_) frame.home_.pool()->crew().release();
  frame.home_ = to;
  frame.has_moved_ = to != frame.slot_->parent->home;
  to.post(frame);
  return true;
}

bool Scheduling::submit(std::coroutine_handle<> coroutine) {
  pooling::Scheduler* const scheduler = scheduler_;
  refusal_ = scheduler != nullptr ? scheduler->admit() : pooling::moved_pool_error();
  if (!refusal_.ok()) return false;
  coroutine_ = coroutine;
  const bool submitted = scheduler->submit(*this);
  scheduler->crew().release();
  if (!submitted) refusal_ = absl::Status(absl::StatusCode::kResourceExhausted, "");
  return submitted;
}

}  // namespace parley::internal::tasks

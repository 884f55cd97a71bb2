#include "parley/pool/internal/threads.h"

#include <algorithm>
#include <array>
#include <cstdio>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/process.h"

namespace parley::internal::pooling {

struct InHookOf {
  const Scheduler* pool = nullptr;
};

namespace {

PoolOptions with_stack_size(PoolOptions options) {
  if (options.stack_size == 0) options.stack_size = default_stack_size();
  return options;
}

void take_name(const std::string& name, int index) {
  if (name.empty()) return;
  std::array<char, 16> suffix = {};
  std::array<char, 16> whole = {};
  const auto digits =
      static_cast<std::size_t>(std::snprintf(suffix.data(), suffix.size(), "-%d", index));
  const std::size_t kept = name.copy(whole.data(), whole.size() - 1 - digits);
  std::copy_n(suffix.data(), digits, whole.data() + kept);
  name_this_thread(whole.data());
}

}  // namespace

ThreadedScheduler::ThreadedScheduler(PoolOptions options)
    : Scheduler(with_stack_size(options)), options_(std::move(options)) {}

bool ThreadedScheduler::has_threads() {
  const std::lock_guard guard(mutex_);
  return !working_.empty() || !ending_.empty();
}

bool ThreadedScheduler::is_in_hook() const noexcept { return per_thread<InHookOf>().pool == this; }

void ThreadedScheduler::join_threads() noexcept {
  const std::lock_guard guard(mutex_);
  for (Hand& hand : ending_) hand.thread.reap();
}

void ThreadedScheduler::reap_threads() noexcept {
  for (std::list<Hand> taken;; taken.clear()) {
    std::unique_lock lock(mutex_);
    const auto ended = std::ranges::find_if(
        ending_, [](const Hand& hand) { return hand.has_ended.load(std::memory_order_relaxed); });
    if (ended == ending_.end()) return;
    taken.splice(taken.end(), ending_, ended);
    lock.unlock();
    taken.front().thread.reap();
  }
}

// The thread takes no signal until it has the pool's mask.
bool ThreadedScheduler::launch(Worker& worker) noexcept {
  const std::lock_guard guard(mutex_);
  if (!attempt([&] { working_.emplace_front(*this, worker); })) return false;
  Hand& hand = working_.front();
  hand.position = working_.begin();
  if (hand.thread.start<&Hand::live>(hand, {.stack_size = options_.stack_size})) return true;
  working_.pop_front();
  return false;
}

void ThreadedScheduler::Hand::live() {
  pool.begin(worker.index());
  bool was_unwound = true;
  const absl::Cleanup end = [&] { pool.end(*this, was_unwound); };
  pool.serve(worker);
  was_unwound = false;
}

void ThreadedScheduler::begin(int index) noexcept {
  place_this_thread(*placement_);
  take_name(options_.thread_name, index);
  call(options_.on_thread_start, index);
}

void ThreadedScheduler::call(const std::function<void(int)>& hook, int index) noexcept {
  if (!hook) return;
  per_thread<InHookOf>().pool = this;
  if (std::exception_ptr thrown = exception_from([&] { hook(index); })) {
    report_lost(lost_handler(), std::move(thrown));
  }
  per_thread<InHookOf>().pool = nullptr;
}

void ThreadedScheduler::end(Hand& hand, bool was_unwound) noexcept {
  Worker& worker = hand.worker;
  const int index = worker.index();
  call(options_.on_thread_exit, index);
  {
    const std::lock_guard guard(mutex_);
    ending_.splice(ending_.end(), working_, hand.position);
  }

  // If a task has ended this thread and there is no other to take over, it serves on.
  const auto serve_again = [&] { return serve(worker), false; };
  while (was_unwound && !launch(worker)) {
    begin(index);
    was_unwound = catch_all(serve_again, [] { return stop_forced_unwinding(), true; });
    call(options_.on_thread_exit, index);
  }
  if (!was_unwound) leave(worker);
  // The destructors of its thread-locals may take any time, and may wait for the pool.
  per_thread<Hand::Ending>().hand = &hand;
  at_thread_exit<&Hand::ask_to_be_reaped>();
}

void ThreadedScheduler::Hand::ask_to_be_reaped() {
  Hand& hand = *per_thread<Ending>().hand;
  hand.has_ended.store(true, std::memory_order_relaxed);
  hand.pool.crew().note_ended_thread();
}

}  // namespace parley::internal::pooling

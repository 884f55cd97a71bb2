#include "parley/pool/internal/worker.h"

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/dice.h"
#include "parley/base/internal/spin.h"
#include "parley/pool/internal/scheduler.h"

namespace parley::internal::pooling {
namespace {

// So that tasks which keep spawning cannot shut out those from outside.
constexpr unsigned kJobsPerLookOutside = 61;

std::uintptr_t stack_position() noexcept {
  return reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
}

}  // namespace

Worker::Worker(Scheduler& scheduler)
    : scheduler_(scheduler),
      crew_(scheduler.crew()),
      private_(scheduler.strategy() == PoolStrategy::kPrivateDeques),
      fifo_(scheduler.strategy() == PoolStrategy::kFifo) {}

void Worker::occupy(std::size_t stack_budget, absl::FunctionRef<void()> body) {
  stack_floor_ = stack_position() - std::min<std::uintptr_t>(stack_budget, stack_position());
  per_thread<Seat>() = {&scheduler_, this};
  refused_ = false;
  install_parker(this);
  const absl::Cleanup leave = [this] {
    // Nobody would answer a request for what is left, so this must outlast a lack of memory.
    for (InnerWait stall; !publish_all();) stall.pause();
    install_parker(nullptr);
    per_thread<Seat>() = {};
  };
  body();
}

bool Worker::has_stack_to_help() const noexcept { return stack_position() > stack_floor_; }

void Worker::serve() noexcept {
  for (;;) {
    Job* job = crew_.has_surplus() && publish_all() ? nullptr : search();
    if (job != nullptr) {
      refused_ = false;
      job->run(*this);
    } else if (!crew_.rest(member_)) {
      return;
    }
  }
}

Job* Worker::search() noexcept {
  Job* job = nullptr;
  // A task that respawns itself must shut out neither the queue nor the jobs of a blocked thread.
  if (++jobs_found_ % kJobsPerLookOutside == 0) {
    const bool steals = jobs_found_ / kJobsPerLookOutside % 2 == 0;
    if (steals)
      job = scheduler_.workers()[per_thread<Dice>().below(scheduler_.workers().size())]->steal();
    if (job == nullptr && !fifo_) job = scheduler_.take_shared();
  }
  if (job == nullptr) job = fifo_ ? tasks_.pop_private() : tasks_.pop();
  if (job != nullptr) {
    poll(0);
    return job;
  }

  job = find_job();
  if (job == nullptr) {
    crew_.count_searcher(1);
    for (Patience patience; job == nullptr && patience.pause() && !crew_.has_surplus();) {
      job = find_job();
    }
    crew_.count_searcher(-1);
  }
  if (job == nullptr) return nullptr;
  // Several jobs may have been announced as one, so each finder recruits the next.
  if (crew_.wants(kForks | kTasks)) crew_.offer(scheduler_.work());
  if (private_) raise_attention();
  return job;
}

// Under kFifo the deques hold the parts of tasks that have begun, and tasks that a sweep took from
// the front of the queue, so they come first.
Job* Worker::find_job() noexcept {
  if (Job* job = fifo_ ? nullptr : scheduler_.take_shared()) return job;
  const auto workers = scheduler_.workers();
  std::size_t index = per_thread<Dice>().below(workers.size());
  for (std::size_t left = workers.size(); left > 0; --left) {
    if (Job* job = workers[index]->steal()) return job;
    if (++index == workers.size()) index = 0;
  }
  return fifo_ ? scheduler_.take_shared() : nullptr;
}

Job* Worker::steal() noexcept {
  Job* job = forks_.steal();
  if (job == nullptr) job = tasks_.steal();
  if (job == nullptr && private_) raise_attention();
  return job;
}

Kinds Worker::work() const noexcept {
  const Kinds tasks = tasks_.has_public() ? kTasks : 0;
  if (!forks_.has_public()) return tasks;
  // Relaxed: it is set before the crew's lock is taken.
  return tasks | (blocked_.load(std::memory_order_relaxed) ? kTasks : kForks);
}

// Relaxed: a sleeper has fenced before this, which pairs with lower_attention().
bool Worker::raise_attention() noexcept {
  if (attention_.load(std::memory_order_relaxed)) return false;
  attention_.store(true, std::memory_order_relaxed);
  return true;
}

void Worker::lower_attention() noexcept {
  attention_.store(false, std::memory_order_relaxed);
  full_fence();  // A sleeper sees it lowered, or is seen here.
  if (crew_.wants(kForks | kTasks) || (bell_.load(std::memory_order_relaxed) & kListening) != 0) {
    raise_attention();
  }
}

// Returns whether anybody was asleep.
bool Worker::announce(Kinds kinds) noexcept {
  full_fence();  // Pairs with Scheduler::fence_pushers().
  const bool rang = (kinds & kForks) != 0 && ring_bell();
  const bool wanted = crew_.wants(kinds);
  crew_.offer(kinds);
  return rang || wanted;
}

void Worker::attend(Kinds pushed) noexcept {
  if (private_) {
    const Kinds kinds = (forks_.has_private() ? kForks : 0) | (tasks_.has_private() ? kTasks : 0);
    if (kinds == 0) return;
    forks_.publish_older_half();
    tasks_.publish_older_half();
    announce(kinds);
    lower_attention();
  } else if (pushed != 0) {
    quiet_pushes_ = announce(pushed) ? 0 : quiet_pushes_ + 1;
    if (quiet_pushes_ < kQuietPushes) return;
    quiet_pushes_ = 0;
    if (has_heavy_fence()) lower_attention();
  }
}

// Returns false if there was no memory for some.
bool Worker::publish_all() noexcept {
  const Kinds kinds = (forks_.has_private() ? kForks : 0) | (tasks_.has_private() ? kTasks : 0);
  if (kinds == 0) return true;
  forks_.publish_all();
  tasks_.publish_all();
  announce(kinds);
  return !forks_.has_private() && !tasks_.has_private();
}

bool Worker::has_forks_on_offer() noexcept {
  if (private_) poll(0);
  return forks_.has_private() || forks_.has_public();
}

void Worker::push_task(Job& task) noexcept {
  tasks_.push_private(&task);
  if (!private_) tasks_.publish_all();
  poll(kTasks);
}

void Worker::note_spent(Job& task) noexcept {
  if (Job* newest = fifo_ ? nullptr : tasks_.pop()) {
    const bool same = newest == &task;
    if (!newest->discard_if_spent()) push_task(*newest);
    if (same) return poll(0);
  }
  if (++spent_ >= sweep_at_) sweep();
}

// Takes time in proportion to the spent tasks that led to it.
void Worker::sweep() noexcept {
  std::size_t live = tasks_.discard_spent();
  for (std::size_t left = fifo_ ? 2 * spent_ : 0; left > 0; --left) {
    Job* task = scheduler_.take_shared();
    if (task == nullptr) break;
    if (task->discard_if_spent()) continue;
    tasks_.push_private(task);
    ++live;
  }
  publish_all();
  spent_ = 0;
  sweep_at_ = std::max(kFewestToSweep, live);
}

// What a task waits for is likely to be among its own jobs, if it has any.
bool Worker::linger(Waiting& event, Deadline deadline, const std::stop_token& stop) noexcept {
  return !forks_.has_private() && !tasks_.has_private() && work() == 0 &&
         !scheduler_.has_shared() && member_.parker.linger(event, deadline, stop);
}

bool Worker::only_cancelled_tasks_were_queued() noexcept {
  while (Job* task = scheduler_.take_shared()) {
    if (task->discard_if_spent()) continue;
    tasks_.push_private(task);
    break;
  }
  tasks_.discard_spent();
  return publish_all() && scheduler_.work() == 0;
}

WaitResult Worker::park(const Parking& parking) noexcept {
  const NoUserCode parked;  // A spent task has no function left, and its last user took the rest.
  // Spent tasks look like work, and would get a thread started. A short sweep is cheaper.
  if (spent_ > 0 && sweep_at_ == kFewestToSweep) sweep();
  for (InnerWait stall; !publish_all(); stall.pause()) {
    refused_ = parking.interruptible;
    if (refused_) return WaitResult::kExhausted;
  }
  WaitResult result = WaitResult::kReady;
  do {
    blocked_.store(true, std::memory_order_relaxed);  // See work().
    result = crew_.block(member_, parking);
    blocked_.store(false, std::memory_order_relaxed);
  } while (result == WaitResult::kExhausted && only_cancelled_tasks_were_queued());
  refused_ = result == WaitResult::kExhausted;
  return result;
}

}  // namespace parley::internal::pooling

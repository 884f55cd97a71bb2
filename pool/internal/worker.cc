#include "parley/pool/internal/worker.h"

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/spin.h"
#include "parley/pool/internal/scheduler.h"

namespace parley::internal::pooling {
namespace {

// So that tasks which keep spawning cannot shut out those from outside.
constexpr unsigned kJobsPerLookOutside = 61;

// A worker with nothing to do looks for as long as it has worked, and a little more. So looking at
// most doubles the CPU that a pool uses, and yet spans the gap between two loops.
constexpr std::chrono::nanoseconds kShortestLook(1500);
constexpr std::chrono::nanoseconds kLongestLook = std::chrono::microseconds(100);

}  // namespace

Worker::Worker(Scheduler& scheduler)
    : scheduler_(scheduler),
      crew_(scheduler.crew()),
      roster_(scheduler.roster()),
      private_(scheduler.strategy() == PoolStrategy::kPrivateDeques),
      fifo_(scheduler.strategy() == PoolStrategy::kFifo) {}

void Worker::assign(int index) noexcept {
  index_ = index;
  role = index < scheduler_.size()    ? Crew::Role::kRegular
         : index == scheduler_.size() ? Crew::Role::kGuest
                                      : Crew::Role::kSpare;
}

void Worker::occupy(std::size_t stack_left, absl::FunctionRef<void()> body) {
  stack_floor_ = stack_position() - stack_left + scheduler_.stack_size() / 2;
  per_thread<Seat>() = {&scheduler_, this};
  refused_ = false;
  install_parker(this);
  const absl::Cleanup leave = [this] {
    // Nobody would answer a request for what is left, so this must outlast a lack of memory.
    for (InnerWait stall; !publish_all();) stall.pause();
    ticket.end_job();
    install_parker(nullptr);
    per_thread<Seat>() = {};
  };
  body();
}

bool Worker::has_stack_to_help() const noexcept { return stack_position() > stack_floor_; }

void Worker::serve() {
  do {
    busy_since_ = now();
    for (bool first = true; !crew_.has_surplus() || !publish_all(); first = false) {
      Job* const job = search(/*was_recruited=*/first);
      if (job == nullptr) break;
      refused_ = false;
      job->run(*this);
      ticket.end_job();
      if (scheduler_.is_inherited()) die("a forked child returned from the task that made it");
    }
  } while (crew_.rest(*this, /*has_jobs=*/work() != 0));
}

Job* Worker::search(bool was_recruited) noexcept {
  Job* job = nullptr;
  // A task that respawns itself must shut out neither the queue nor the jobs of a blocked thread.
  if (++jobs_found_ % kJobsPerLookOutside == 0) {
    if (jobs_found_ / kJobsPerLookOutside % 2 == 0) job = steal_from_any(/*only_blocked=*/false);
    if (job == nullptr && !fifo_) job = scheduler_.take_shared();
  }
  if (job == nullptr) job = fifo_ ? tasks_.pop_private() : tasks_.pop();
  if (job != nullptr) {
    poll(0);
    if (!was_recruited) return job;
  }
  if (job == nullptr) job = find_job();
  if (job == nullptr) job = look_a_while();
  if (job == nullptr) return nullptr;
  // Several jobs may have been announced as one, so each finder recruits the next.
  if (crew_.wants(kTasks)) crew_.look_again();
  if (private_) raise_attention();
  return job;
}

Job* Worker::look_a_while() noexcept {
  Deadline time = now();
  const Deadline end =
      time + std::min(time_to_look_ + (time - busy_since_) + kShortestLook, kLongestLook);
  Job* job = nullptr;
  crew_.count_searcher(1);
  for (Patience patience; job == nullptr && time < end && patience.pause() && !crew_.has_surplus();
       time = now()) {
    job = find_job();
  }
  crew_.count_searcher(-1);
  time_to_look_ = std::max(end, time) - time;
  busy_since_ = time;
  return job;
}

// What has begun comes before what has not. A blocked task is likely to wait for one of its own
// jobs. Under kFifo the deques hold only parts of tasks, and tasks that a sweep took from the
// front.
Job* Worker::find_job() noexcept {
  Job* job = steal_from_any(/*only_blocked=*/!fifo_);
  if (job == nullptr) job = scheduler_.take_shared();
  return job == nullptr && !fifo_ ? steal_from_any(/*only_blocked=*/false) : job;
}

Job* Worker::steal_from_any(bool only_blocked) noexcept {
  Job* job = nullptr;
  roster_.sample([&](Entry& entry) {
    auto& victim = static_cast<Worker&>(entry);
    // Relaxed: only a hint.
    if (!only_blocked || victim.blocked_.load(std::memory_order_relaxed)) job = victim.steal();
    return job != nullptr;
  });
  return job;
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

void Worker::lower_attention() noexcept {
  try_to_lower_attention();
  // A sleeper sees it lowered, or is seen here. Relaxed: the fence orders it.
  if (crew_.wants(kForks | kTasks) || (bell_.load(std::memory_order_relaxed) & kListening) != 0) {
    raise_attention();
  }
}

// Returns whether anybody was asleep.
bool Worker::announce(Kinds kinds) noexcept {
  if (scheduler_.is_inherited()) return true;
  roster_.list(*this);  // Its fence also pairs with Crew::look_again().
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

bool Worker::sees_queued_work() const noexcept {
  return forks_.has_private() || tasks_.has_private() || work() != 0 || scheduler_.has_shared();
}

bool Worker::run_job_of(const void* root) {
  Job* found = nullptr;
  Job* others = nullptr;
  while (found == nullptr) {
    Job* job = tasks_.pop();
    if (job == nullptr) job = scheduler_.take_shared();
    if (job == nullptr) break;
    job->root() == root ? void(found = job) : void(job->link = std::exchange(others, job));
  }
  while (others != nullptr) push_task(*std::exchange(others, others->link));
  refused_ = false;
  if (found != nullptr) found->run(*this);
  return found != nullptr;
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
  return !sees_queued_work() && parker.linger(event, deadline, stop);
}

bool Worker::only_cancelled_tasks_were_queued() noexcept {
  while (Job* task = scheduler_.take_shared()) {
    if (task->discard_if_spent()) continue;
    tasks_.push_private(task);
    break;
  }
  tasks_.discard_spent();
  return publish_all() && scheduler_.work(kForks | kTasks) == 0;
}

WaitResult Worker::park(const Parking& parking) noexcept {
  const NoUserCode parked;  // A spent task has no function left, and its last user took the rest.
  if (scheduler_.is_inherited()) return parker.park(parking);
  // Spent tasks look like work, and would get a thread started. A short sweep is cheaper.
  if (spent_ > 0 && sweep_at_ == kFewestToSweep) sweep();
  for (InnerWait stall; !publish_all(); stall.pause()) {
    refused_ = parking.interruptible;
    if (refused_) return WaitResult::kExhausted;
  }
  WaitResult result = WaitResult::kReady;
  do {
    blocked_.store(true, std::memory_order_relaxed);  // See work().
    result = crew_.block(*this, parking, forks_.has_public());
    blocked_.store(false, std::memory_order_relaxed);
  } while (result == WaitResult::kExhausted && only_cancelled_tasks_were_queued());
  refused_ = result == WaitResult::kExhausted;
  busy_since_ = now();
  return result;
}

void outlast(WaitSource& source, const void* root, absl::FunctionRef<void()> give_up) {
  Worker* const worker = Worker::in(per_thread<Seat>().scheduler);
  if (worker == nullptr) return block_until_ready(source);
  while (block_on(source, forever()) != WaitResult::kReady) {
    bool has_run = false;
    while (!source.ready() && worker->run_job_of(root)) has_run = true;
    if (has_run || source.ready()) continue;
    give_up();
    nap(kLongestNap, source.what());  // Meanwhile the pool can refuse other waits.
  }
}

}  // namespace parley::internal::pooling

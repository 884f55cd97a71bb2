#include "parley/pool/internal/group_core.h"

#include <mutex>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/ending.h"
#include "parley/pool/internal/scheduler.h"
#include "parley/pool/internal/task.h"

namespace parley::internal::tasks {

Member::Member() noexcept = default;
Member::~Member() = default;

void Member::run(pooling::Worker& worker) {
  const Ref<Member> entry(this);
  if (taken_.load(std::memory_order_relaxed)) return;
  {
    const std::lock_guard guard(group_->lock_);
    if (taken_.load(std::memory_order_relaxed)) return;
    group_->take(this);
  }
  begin(worker);
}

bool Member::discard_if_spent() noexcept {
  if (!taken_.load(std::memory_order_relaxed)) return false;
  const Ref<Member> entry(this);
  return true;
}

void Member::end(const absl::Status& status, std::exception_ptr thrown) noexcept {
  const Ref<Member> self(this);
  // First, so that the cause comes before the errors of the peers that its captures cancel.
  if (!status.ok() || thrown) group_->stop(status, std::move(thrown));
  drop_function();
  group_->note_end();
}

void PlainMember::begin(pooling::Worker& /*worker*/) {
  check_user_code_may_run();
  const Running outer = std::exchange(per_thread<Running>(), {group_.get(), &outer});
  absl::Status status(absl::StatusCode::kCancelled, "");
  std::exception_ptr thrown;
  const absl::Cleanup even_if_unwound = [&] {
    end(status, std::move(thrown));
    per_thread<Running>() = outer;
  };
  thrown = exception_from([&] { status = invoke(group_->token_); });
}

void CoroutineMember::begin(pooling::Worker& worker) {
  home = Home(group_->scheduler_);
  stop = &group_->token_;
  group_->scheduler_->crew().hold();
  Driver::drive(slot().begin(*this), &worker);
}

Frame* CoroutineMember::child_ended(Slot& /*slot*/, Driver& /*driver*/) noexcept {
  absl::Status status;
  std::exception_ptr thrown = exception_from([&] { status = take_result(); });
  pooling::Scheduler& scheduler = *home.pool();
  const HoldJobs hold;  // A coroutine that this wakes may close the pool.
  end(status, std::move(thrown));
  scheduler.crew().release();
  return nullptr;
}

// These two need the lock. submit() follows the second.
Member* GroupCore::take(Member* member) noexcept {
  if (member == nullptr) return nullptr;
  member->taken_.store(true, std::memory_order_relaxed);
  queued_.remove(*member);
  return member;
}

void GroupCore::queue(Member& member) noexcept {
  active_ = active_ + 1;
  queued_.push(member);
  member.references.add();
}

void GroupCore::submit(Member& member) noexcept {
  if (scheduler_->submit(member)) return;
  const Ref<Member> entry(&member);
  stop(absl::Status(absl::StatusCode::kResourceExhausted, ""));
}

bool GroupCore::spawn(Ref<Member> member) noexcept {
  // From outside, the member may end the last other hold before submit() has returned.
  const bool inside = scheduler_ != nullptr &&
                      per_thread<pooling::Seat>().scheduler == scheduler_ && !is_inherited();
  absl::Status refusal(absl::StatusCode::kFailedPrecondition, "");
  attempt([&] {
    refusal = inside                  ? absl::OkStatus()
              : scheduler_ == nullptr ? pooling::moved_pool_error()
                                      : scheduler_->admit();
  });
  if (!refusal.ok()) {
    if (!is_inherited()) stop(refusal);
    member->drop_function();
    return false;
  }
  const absl::Cleanup release = [inside, scheduler = scheduler_] {
    if (!inside) scheduler->crew().release();
  };
  references.add();
  member->group_ = Ref<GroupCore>(this);
  std::unique_lock guard(lock_);
  if (stopped_) {
    guard.unlock();
    member->drop_function();
    return false;
  }
  // Relaxed: a wait that overlaps a spawn() may as well come first.
  unfinished_.store(unfinished_.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  Member& own = *member.release();
  if (active_ == limit_) {
    waiting_.push(own);
  } else {
    queue(own);
    guard.unlock();
    submit(own);
  }
  return true;
}

void GroupCore::note_end() noexcept {
  std::unique_lock guard(lock_);
  active_ = active_ - 1;
  if (Member* const next = waiting_.take_oldest()) {
    queue(*next);
    guard.unlock();
    submit(*next);
    guard.lock();
  }
  count_down(guard, 1);
}

// The caller has a reference.
void GroupCore::count_down(std::unique_lock<FutexLock>& guard, std::size_t ended) noexcept {
  const bool idle = unfinished_.fetch_sub(ended) == ended;
  guard.unlock();
  if (idle) idlers_.signal_all();
}

const std::stop_token& GroupCore::token() {
  const std::lock_guard guard(lock_);
  if (!source_.stop_possible()) {
    source_ = std::stop_source();
    token_ = source_.get_token();
    if (stopped_) source_.request_stop();  // It has no callback yet.
  }
  return token_;
}

void GroupCore::stop(const absl::Status& why, std::exception_ptr thrown) noexcept {
  references.add();  // What this sets off may destroy the group.
  const Ref<GroupCore> self(this);
  absl::Status failure = unshared(why);
  Ref<pooling::Thrown> exception;
  if (thrown) {
    const pooling::LostHandler& handler = scheduler_->lost_handler();
    // NOLINTNEXTLINE(bugprone-unhandled-exception-at-new): attempt() handles it.
    if (!attempt([&] { exception = Ref(::new pooling::Thrown(thrown, handler)); })) {
      pooling::report_lost(handler, thrown);
    }
    thrown = nullptr;
    failure = absl::Status(absl::StatusCode::kResourceExhausted, "");  // Only if it is not kept.
  }

  std::unique_lock guard(lock_);
  const bool first = !stopped_;
  stopped_ = true;
  // After a stop, kAborted is only its echo. kCancelled may be the echo of a failure that has ended
  // a channel, and is still on its way here.
  const bool may_be_echo = absl::IsAborted(failure) || absl::IsCancelled(failure);
  if (first || (failure_.ok() && !absl::IsAborted(failure)) ||
      (absl::IsCancelled(failure_) && !failure.ok() && !may_be_echo)) {
    std::swap(failure_, failure);
    std::swap(thrown_, exception);
  }
  std::stop_source source = source_;
  LinkedList<Member> dropped;
  std::size_t count = 0;
  for (; Member* const member = take(queued_.oldest()); ++count) dropped.push(*member);
  active_ = active_ - count;
  for (; Member* const member = waiting_.take_oldest(); ++count) dropped.push(*member);
  guard.unlock();

  exception = {};
  if (first) source.request_stop();
  if (count == 0) return;
  while (Member* const member = dropped.take_oldest()) Ref<Member>(member)->drop_function();
  guard.lock();
  count_down(guard, count);
}

absl::Status GroupCore::check_waiter(const Frame* frame) const {
  if (is_idle()) return absl::OkStatus();
  if (is_inherited()) return pooling::inherited_pool_error();
  // Only a race gives a member's descendant another token. The cost must not follow the depth.
  constexpr std::size_t kMostLevels = 64;
  bool is_own = frame != nullptr && (&frame->stop_token() == &token_ ||
                                     frame->slot().parent->root(kMostLevels) == this);
  for (const auto* running = &per_thread<PlainMember::Running>(); running != nullptr;
       running = running->outer) {
    is_own = is_own || running->group == this;
  }
  if (!is_own) return absl::OkStatus();
  return absl::FailedPreconditionError("a task cannot wait for its own group, which waits for it");
}

void GroupCore::help(pooling::Worker& worker) {
  while (worker.has_stack_to_help()) {
    std::unique_lock guard(lock_);
    Member* const member = take(queued_.newest());
    guard.unlock();
    if (member == nullptr) return;
    worker.note_spent(*member);
    member->begin(worker);
  }
}

// A wait that may have to end early cannot start something that it could not interrupt. Any other
// is left to outlast().
void GroupCore::stop_if_it_outlasts(const Wait& wait) {
  if (!wait.stop_token().stop_possible() && wait.deadline() == kNever && !caller_takes_turns()) {
    return;
  }
  auto source = idleness();
  const WaitResult waited = block_on(source, wait);
  if (waited != WaitResult::kReady) stop(to_status(waited));
}

void GroupCore::outlast() {
  if (is_idle()) return;
  if (pooling::Worker* const worker = pooling::Worker::in(scheduler_)) help(*worker);
  auto source = idleness();
  pooling::outlast(source, this, [this] { stop(to_status(WaitResult::kExhausted)); });
}

absl::Status GroupCore::wait(const Wait& wait) {
  if (absl::Status status = check_waiter(Driver::running()); !status.ok()) return status;
  stop_if_it_outlasts(wait);
  outlast();
  return result();
}

absl::Status GroupCore::result() {
  std::unique_lock guard(lock_);
  if (!thrown_) return failure_.ok() ? absl::OkStatus() : unshared(failure_);
  const Ref<pooling::Thrown> exception = thrown_;
  guard.unlock();
  exception->rethrow();
}

void GroupCore::drop_result() noexcept {
  Ref<pooling::Thrown> exception;
  const std::lock_guard guard(lock_);
  std::swap(exception, thrown_);
}

}  // namespace parley::internal::tasks

// What happens to a fork that is stolen.

#include <exception>
#include <memory>

#include "parley/base/internal/deferred.h"
#include "parley/base/internal/spin.h"
#include "parley/pool/internal/scheduler.h"
#include "parley/pool/internal/worker.h"

namespace parley::internal::pooling {

void Fork::run(Worker& thief) noexcept {
  check_user_code_may_run();
  // Release, twice, pairs with thief() and done().
  state_.store(reinterpret_cast<std::uintptr_t>(&thief), std::memory_order_release);
  std::construct_at(&exception_, exception_from([this] { call(); }));
  state_.store(kDone, std::memory_order_release);
  full_fence();  // Pairs with sleep_beside().
  thief.ring_bell();
}

// Relaxed: the caller has fenced, and a sleeper reads everything again.
bool Worker::ring_bell() noexcept {
  if ((bell_.load(std::memory_order_relaxed) & kListening) == 0) return false;
  bell_.fetch_add(1, std::memory_order_relaxed);
  futex_wake(&bell_);
  return true;
}

// Returns false if there is no memory to hand its jobs to others first.
bool Worker::sleep_beside(Worker& thief, const Fork& fork) noexcept {
  run_deferred_jobs();
  if (!publish_all()) return false;
  // Relaxed: begin_join() fences.
  const std::uint32_t rings = thief.bell_.fetch_or(kListening, std::memory_order_relaxed);
  crew_.begin_join();
  if (!fork.done() && !thief.forks_.has_public()) {
    futex_wait(thief.bell_, rings | kListening, kNever);
  }
  crew_.end_join();
  return true;
}

void Worker::help_until_done(Fork& fork) noexcept {
  // The thief is often about to finish, and taking the crumbs of its work would slow both.
  for (int i = 0; i < kHintsBeforeHelping && !fork.done(); ++i) spin_hint();
  int rounds = 0;
  InnerWait stall;
  for (Patience patience; !fork.done();) {
    Worker* thief = fork.thief();
    if (private_) poll(0);
    if (thief == nullptr) {
      stall.pause();  // It is about to say who it is.
    } else if (Job* job = thief->forks_.steal_until_done(fork)) {
      if (private_) raise_attention();
      job->run(*this);
      patience = {};
      rounds = 0;
    } else {
      if (private_) thief->raise_attention();
      if (patience.pause()) continue;
      // Waking a joiner delays the whole call, so it holds out longer, unless tasks want its place.
      patience = {};
      if (++rounds < kRoundsOfJoining && (scheduler_.work() & kTasks) == 0) continue;
      while (!sleep_beside(*thief, fork) && !fork.done() && !thief->forks_.has_public()) {
        stall.pause();
      }
    }
  }
  // The thief is free now, and the next fork may come before its request does.
  if (private_) raise_attention();
}

void Worker::join(Fork& fork) {
  help_until_done(fork);
  if (const std::exception_ptr thrown = fork.take_exception()) std::rethrow_exception(thrown);
}

void Worker::abandon(Fork& fork) noexcept {
  if (take_back_fork()) return;
  help_until_done(fork);
  if (std::exception_ptr second = fork.take_exception()) {
    report_lost(scheduler_.lost_handler(), std::move(second));
  }
}

}  // namespace parley::internal::pooling

// What happens to a fork that is stolen.

#include <exception>
#include <memory>
#include <system_error>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/spin.h"
#include "parley/pool/internal/scheduler.h"
#include "parley/pool/internal/worker.h"

namespace parley::internal::pooling {

void Fork::run(Worker& thief) {
  check_user_code_may_run();
  // Release, twice, pairs with thief() and done().
  state_.store(reinterpret_cast<std::uintptr_t>(&thief), std::memory_order_release);
  const auto end = [&](std::exception_ptr thrown) {
    std::construct_at(&exception_, std::move(thrown));
    state_.store(kDone, std::memory_order_release);
    full_fence();  // Pairs with sleep_beside().
    thief.ring_bell();
  };
  absl::Cleanup unwound = [&] {
    end(std::make_exception_ptr(
        std::system_error(std::make_error_code(std::errc::operation_canceled), kThreadEnded)));
  };
  std::exception_ptr thrown = exception_from([this] { call(); });
  std::move(unwound).Cancel();
  end(std::move(thrown));
}

// Relaxed: the caller has fenced, and a sleeper reads everything again.
bool Worker::ring_bell() noexcept {
  if ((bell_.load(std::memory_order_relaxed) & kListening) == 0) return false;
  bell_.fetch_add(1, std::memory_order_relaxed);
  futex_wake(&bell_);
  return true;
}

// Returns false if there is no memory to hand its jobs to others first.
bool Worker::sleep_beside(Worker& thief, const Fork& fork, bool helps) noexcept {
  run_deferred_jobs();
  if (fork.done()) return true;  // If those jobs blocked, the thief may be gone.
  if (!publish_all()) return false;
  const std::uint32_t rings = thief.bell_.fetch_or(kListening, std::memory_order_relaxed);
  fence_after_update();  // Pairs with lower_attention(). The rest pairs with begin_join().
  if (helps) roster_.alert(thief);
  crew_.begin_join(*this, thief.bell_);
  if (!fork.done() && !(helps && thief.forks_.has_public())) {
    futex_wait(thief.bell_, rings | kListening, kNever);
  }
  crew_.end_join(*this);
  return true;
}

void Worker::await(Fork& fork, bool helps) {
  // The thief is often about to finish, and taking the crumbs of its work would slow both.
  for (int i = 0; i < kHintsBeforeHelping && !fork.done(); ++i) spin_hint();
  int rounds = 0;
  InnerWait stall;
  for (Patience patience; !fork.done();) {
    if (scheduler_.is_inherited()) die("a forked child waits for a thread of its parent's pool");
    Worker* thief = fork.thief();
    if (private_) poll(0);
    if (thief == nullptr) {
      stall.pause();  // It is about to say who it is.
    } else if (Job* job = helps ? thief->forks_.steal_until_done(fork) : nullptr) {
      if (private_) raise_attention();
      job->run(*this);
      patience = {};
      rounds = 0;
    } else {
      if (private_) thief->raise_attention();
      if (patience.pause()) continue;
      // Waking a joiner delays the whole call, so it holds out longer, unless tasks want its place.
      patience = {};
      if (++rounds < kRoundsOfJoining && !scheduler_.seems_to_have_tasks()) continue;
      while (!sleep_beside(*thief, fork, helps) && !fork.done() &&
             !(helps && thief->forks_.has_public())) {
        stall.pause();
      }
    }
  }
  // The thief is free now, and the next fork may come before its request does.
  if (private_) raise_attention();
}

void Worker::join(Fork& fork) {
  absl::Cleanup unwound = [&] { await_unwinding(fork); };
  await(fork, /*helps=*/has_stack_to_help());
  std::move(unwound).Cancel();
  if (const std::exception_ptr thrown = fork.take_exception()) std::rethrow_exception(thrown);
}

void Worker::abandon(Fork& fork) noexcept {
  if (!take_back_fork()) await_unwinding(fork);
}

// It runs no job, since one that ended the thread could not unwind it from here.
void Worker::await_unwinding(Fork& fork) noexcept {
  await(fork, /*helps=*/false);
  if (std::exception_ptr second = fork.take_exception()) {
    report_lost(scheduler_.lost_handler(), std::move(second));
  }
}

}  // namespace parley::internal::pooling

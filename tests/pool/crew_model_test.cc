// The crew, the roster and their lock on the model checker, without a scheduler around them.

#include <mutex>
#include <optional>

#include "parley/base/internal/flag.h"
#include "parley/base/internal/futex_lock.h"
#include "parley/pool/internal/crew.h"
#include "parley/pool/internal/roster.h"
#include "tests/model/ledger.h"

namespace parley::model {
namespace {

using internal::Atomic;
using internal::Flag;
using internal::Plain;
using internal::pooling::Crew;
using internal::pooling::Kinds;
using internal::pooling::kTasks;
using internal::pooling::Roster;

TEST(FutexLock, Excludes) {
  verify(bounded(2), [] {
    internal::FutexLock lock;
    Plain<int> count = 0;
    const auto add = [&] {
      const std::lock_guard guard(lock);
      count = count + 1;
    };
    parallel(add, add, add);
    MODEL_CHECK(count == 3);
  });
}

// Each unlock wakes one, and a waiter that has lost once reserves the lock.
TEST(FutexLock, LeavesNobodyAsleep) {
  verify(seeded(20'000), [] {
    internal::FutexLock lock;
    Plain<int> count = 0;
    const auto add = [&] {
      for (int i = 0; i < 2; ++i) {
        const std::lock_guard guard(lock);
        count = count + 1;
      }
    };
    parallel(add, add, add, add);
    MODEL_CHECK(count == 8);
  });
}

// With a counter for the queues, the search can be systematic.
struct Counter final : Crew::Host {
  Kinds work(Kinds /*wanted*/) noexcept override {
    return jobs.load(std::memory_order_relaxed) > 0 ? kTasks : 0;
  }
  bool is_own_thread() const noexcept override { return true; }
  bool start_thread() noexcept override { return true; }
  void dismiss(Crew::Member& /*member*/) noexcept override {}
  void forget_dismissed() noexcept override {}

  void serve(Crew::Member& member) {
    do {
      if (work(kTasks) != 0 && jobs.exchange(0, std::memory_order_relaxed) > 0) done.set();
    } while (crew.rest(member, /*has_jobs=*/false));
  }
  void push() {
    jobs.fetch_add(1, std::memory_order_relaxed);
    internal::full_fence();
    crew.offer(kTasks);
  }

  Atomic<int> jobs{0};
  Flag done;
  Crew crew{*this, 1, 1};
};

TEST(Crew, SleepsThroughNoPush) {
  verify(bounded(2), [] {
    Counter host;
    Crew::Member member;
    MODEL_CHECK(host.crew.open());
    parallel([&] { host.serve(member); },
             [&] {
               host.push();
               host.done.await("a job");
               host.crew.close();
             });
  });
}

TEST(Crew, FinishesOnlyAfterWhatWasAdmitted) {
  verify(bounded(3), [] {
    Counter host;
    Crew::Member member;
    MODEL_CHECK(host.crew.open());
    Plain<bool> admitted = false;
    parallel(
        [&] {
          host.crew.close();
          host.serve(member);
          MODEL_CHECK(admitted == host.done.is_set());
        },
        [&] {
          if (!host.crew.try_hold()) return;
          host.push();
          admitted = true;
          host.crew.release();
        });
  });
}

// A worker whose deque is a flag.
struct Owner final : Roster::Entry {
  Kinds work() const noexcept override { return job.load(std::memory_order_relaxed) ? kTasks : 0; }

  // Returns whether it saw that the job is wanted.
  bool push(Roster& roster, const Atomic<bool>& wanted) {
    job.store(true, std::memory_order_relaxed);
    if (!must_attend()) return false;
    roster.list(*this);
    return wanted.load(std::memory_order_relaxed);
  }
  using Entry::try_to_lower_attention;

  Atomic<bool> job{false};
};

TEST(Roster, ASurveyMissesNoJobWhosePusherMissesIt) {
  verify(bounded(3), [] {
    Roster roster(/*skip_fences=*/true);
    roster.reserve(1);
    Owner owner;
    roster.list(owner);
    Atomic<bool> wanted{false};
    const unsigned history = choose(3);
    if (history == 0) owner.try_to_lower_attention();
    bool offered = false;
    bool found = false;
    parallel(
        [&] {
          if (history == 1) owner.try_to_lower_attention();
          offered = owner.push(roster, wanted);
        },
        [&] {
          wanted.store(true, std::memory_order_relaxed);
          found = roster.survey(kTasks, nullptr) != 0;
        });
    MODEL_CHECK(offered || found);
    MODEL_CHECK(roster.survey(kTasks, nullptr) == kTasks);
  });
}

TEST(Roster, AJoinersAlertHidesNoJobFromASurvey) {
  verify(bounded(2), [] {
    Roster roster(/*skip_fences=*/true);
    roster.reserve(1);
    Owner owner;
    roster.list(owner);
    owner.try_to_lower_attention();
    Atomic<bool> listening{false};
    bool rang = false;
    bool found = false;
    parallel([&] { rang = owner.push(roster, listening); },
             [&] {
               listening.store(true, std::memory_order_relaxed);
               internal::full_fence();
               roster.alert(owner);
               internal::full_fence();
               found = owner.work() != 0;
             },
             [&] { roster.survey(kTasks, nullptr); });
    MODEL_CHECK(rang || found);
    MODEL_CHECK(roster.survey(kTasks, nullptr) == kTasks);
  });
}

struct Made final : Roster::Entry {
  Kinds work() const noexcept override { return kinds; }
  Plain<Kinds> kinds = kTasks;
};

TEST(Roster, ASampleSeesWholeEntriesWhileTheListGrowsAndShrinks) {
  verify(seeded(3000), [] {
    Roster roster(/*skip_fences=*/true);
    std::optional<Made> entries[3];
    Atomic<bool> done{false};  // Relaxed, so that only the roster orders the two.
    parallel(
        [&] {
          for (std::size_t i = 0; i < 3; ++i) {
            roster.reserve(i + 1);
            roster.list(entries[i].emplace());
          }
          roster.remove(*entries[0]);
          done.store(true, std::memory_order_relaxed);
        },
        [&] {
          const auto is_empty = [](const Roster::Entry& entry) { return entry.work() == 0; };
          for (; !done.load(std::memory_order_relaxed); internal::spin_hint()) {
            MODEL_CHECK(!roster.sample(is_empty));
          }
        });
  });
}

// Each has listed itself, so only the one that moves it shows it to the sample.
TEST(Roster, ASampleSeesAWholeEntryThatAnotherThreadHasMoved) {
  verify(seeded(5000), [] {
    Roster roster(/*skip_fences=*/true);
    Made first;
    std::optional<Made> second;
    Atomic<bool> listed{false};
    Atomic<bool> done{false};
    roster.reserve(2);
    roster.list(first);
    parallel(
        [&] {
          roster.list(second.emplace());
          listed.store(true, std::memory_order_relaxed);
        },
        [&] {
          while (!listed.load(std::memory_order_relaxed)) internal::spin_hint();
          choose(2) == 0 ? roster.remove(first) : roster.reserve(4);
          done.store(true, std::memory_order_relaxed);
        },
        [&] {
          const auto is_empty = [](const Roster::Entry& entry) { return entry.work() == 0; };
          for (; !done.load(std::memory_order_relaxed); internal::spin_hint()) {
            MODEL_CHECK(!roster.sample(is_empty));
          }
        });
  });
}

}  // namespace
}  // namespace parley::model

#include "parley/remote/internal/signal.h"

#include <memory>

#include "parley/base/internal/exceptions.h"
#include "parley/channels/internal/alarm.h"

namespace parley::internal::relaying {
namespace {

struct PassedJobs final : Waker {
  explicit PassedJobs(DeferredJob* ring) noexcept : last(ring) {}

  void wake() noexcept override {
    JobQueue& own = per_thread<StackState>().callbacks;
    own.last = last;
    delete this;
    run_jobs(own, nullptr);
  }

  DeferredJob* last;
};

}  // namespace

// Without memory or a thread, they run here.
Offstage::~Offstage() {
  JobQueue& jobs = per_thread<StackState>().callbacks;
  if (jobs.last == nullptr || jobs.holds > 1) return;
  attempt([&] {
    auto passed = std::make_unique<PassedJobs>(jobs.last);
    set_alarm(now(), *passed);
    std::ignore = passed.release();
    jobs.last = nullptr;
  });
}

}  // namespace parley::internal::relaying

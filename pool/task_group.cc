#include "parley/pool/task_group.h"

#include <cstdint>

namespace parley {

TaskGroup::TaskGroup(Pool& pool, TaskGroupOptions options)
    : core_(new internal::tasks::GroupCore(internal::pooling::PoolAccess::scheduler(pool),
                                           options.limit != 0 ? options.limit : SIZE_MAX)) {}

TaskGroup::~TaskGroup() {
  // Nobody will finish the tasks of a forked parent, nor one that has called exit().
  if (core_->is_inherited() || (!core_->is_idle() && internal::is_exiting_from_inside())) {
    core_->references.add();
    internal::abandon(core_.get());
    return;
  }
  waits_.check_vacant();
  if (!core_->is_idle()) {
    const internal::tasks::Frame* const frame = internal::tasks::Driver::running();
    if (!core_->check_waiter(frame).ok()) {
      internal::die("a TaskGroup was destroyed by one of its tasks");
    }
    if (std::uncaught_exceptions() > exceptions_) core_->stop(absl::OkStatus());
    core_->stop_if_it_outlasts(frame != nullptr ? Wait(frame->stop_token()) : Wait());
    core_->outlast();
  }
  core_->drop_result();
}

absl::Status TaskGroup::wait(const Wait& wait) {
  const internal::Tenants::Stay stay(waits_);
  return core_->wait(wait);
}

Task<absl::Status> TaskGroup::async_wait(Wait wait) {
  namespace tasks = internal::tasks;
  const internal::Tenants::Stay stay(waits_);
  tasks::Frame& frame = co_await tasks::ThisFrame();
  if (absl::Status status = core_->check_waiter(&frame); !status.ok()) co_return status;
  auto idle = core_->idleness();
  auto limited = tasks::in_task(tasks::Until(idle), std::move(wait));
  const absl::Status waited = co_await limited;
  if (!waited.ok()) {
    core_->stop(waited);
    frame.obey(internal::forever().stop_token());
    auto unlimited = tasks::in_task(tasks::Until(idle));
    const absl::Status ended = co_await unlimited;
    ended.IgnoreError();
  }
  co_return core_->result();
}

void TaskGroup::cancel(const absl::Status& reason) noexcept {
  if (!core_->is_inherited()) core_->stop(reason);
}

}  // namespace parley

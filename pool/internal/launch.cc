#include "parley/pool/internal/launch.h"

#include "absl/cleanup/cleanup.h"
#include "parley/pool/internal/scheduler.h"

namespace parley::internal::tasks {

class Launch::Starter {
 public:
  Starter(Launch& launch, Slot& slot) noexcept : launch_(&launch), slot_(&slot) {}
  Starter(Starter&& from) noexcept
      : launch_(std::exchange(from.launch_, nullptr)), slot_(from.slot_) {}

  // Only a stop request, or a lack of memory, leaves it uncalled.
  ~Starter() {
    if (launch_ == nullptr) return;
    const Ref<pooling::Task> result = std::move(launch_->result_);
    result->cancel(launch_->token_.stop_requested()
                       ? to_status(WaitResult::kAborted)
                       : absl::Status(absl::StatusCode::kResourceExhausted, ""));
  }

  void operator()() {
    Launch& launch = *std::exchange(launch_, nullptr);
    launch.home.pool()->crew().hold();
    Driver::drive(slot_->begin(launch), launch.home);
  }

 private:
  Launch* launch_;
  Slot* slot_;
};

absl::Status Launch::start(Slot& slot, pooling::Scheduler* scheduler,
                           const pooling::TaskHandle& result, const std::stop_token& token,
                           bool admitted) {
  if (admitted) {
    scheduler->crew().hold();
  } else {
    absl::Status status(absl::StatusCode::kResourceExhausted, "");
    absl::Cleanup give_up = [&] { result->cancel(status); };
    status = scheduler != nullptr ? scheduler->admit() : pooling::moved_pool_error();
    if (!status.ok()) return absl::Status(status);
    std::move(give_up).Cancel();
  }
  const absl::Cleanup release = [scheduler] { scheduler->crew().release(); };
  result->belong_to(*scheduler);
  result->references.add();
  result_ = Ref<pooling::Task>(result.get());
  token_ = token;
  home = Home(scheduler);
  stop = &token_;
  return pooling::make_task(Starter(*this, slot))->start(scheduler, token, /*admitted=*/true);
}

Frame* Launch::child_ended(Slot& /*slot*/, Driver& /*driver*/) noexcept {
  pooling::Scheduler& scheduler = *home.pool();
  Ref<pooling::Task>(std::move(result_))->run_here();
  scheduler.crew().release();
  return nullptr;
}

}  // namespace parley::internal::tasks

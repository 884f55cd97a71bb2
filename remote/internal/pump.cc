#include "parley/remote/internal/pump.h"

#include <algorithm>

#include "parley/base/internal/cgroup.h"

namespace parley::internal::relaying {

Pump::Pump(std::unique_ptr<grpc::CompletionQueue> queue)
    : queue_(std::move(queue)),
      share_(queue_.get(), [](grpc::CompletionQueue* same) { same->Shutdown(); }) {}

absl::Status Pump::start() {
  const int wanted = std::clamp(process_cpus() / 2, 1, 16);
  for (int i = 0; i < wanted && threads_.emplace_back().start<&Pump::run>(*this); ++i) {
  }
  if (threads_.front().started()) return absl::OkStatus();
  return absl::ResourceExhaustedError("the system has no thread to give for remote sessions");
}

// An event may destroy itself, so a copy is called.
void Pump::run() {
  void* tag = nullptr;
  for (bool ok = false; queue_->Next(&tag, &ok);) Event (*static_cast<Event*>(tag))(ok);
}

}  // namespace parley::internal::relaying

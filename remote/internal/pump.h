// Threads that run one of gRPC's completion queues, and a stream whose events come from there.
//
// gRPC's callbacks would do the same, but on at least two threads that pass the polling between
// them. On two cores that costs a quarter of a round trip.

#ifndef PARLEY_REMOTE_INTERNAL_PUMP_H_
#define PARLEY_REMOTE_INTERNAL_PUMP_H_

#include <grpcpp/completion_queue.h>

#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <utility>

#include "parley/base/internal/thread.h"
#include "parley/remote/internal/transport.h"

namespace parley::internal::relaying {

class Pump {
 public:
  // Every tag on the queue points to one.
  using Event = std::function<void(bool ok)>;

  // Operations may be started while one of these is held.
  using Share = std::shared_ptr<grpc::CompletionQueue>;

  explicit Pump(std::unique_ptr<grpc::CompletionQueue> queue);
  Pump(const Pump&) = delete;
  Pump& operator=(const Pump&) = delete;

  // Waits for the shares to end.
  ~Pump() = default;

  // kResourceExhausted if the system has no thread to give.
  absl::Status start();

  const Share& share() const noexcept { return share_; }

 private:
  void run();

  const std::unique_ptr<grpc::CompletionQueue> queue_;
  std::deque<Thread> threads_;
  Share share_;
};

// A Call has a `context` and an `rpc`. The stream is done when `finished_` and every other event
// that it expects have come.
template <typename Call>
class PumpedStream : public GrpcStream {
 public:
  void read() noexcept final { call_->rpc->Read(&incoming_, expect(read_)); }
  void write(Pieces frame) noexcept final {
    call_->rpc->Write(to_buffer(std::move(frame)), expect(written_));
  }
  void abort() noexcept final {
    const std::lock_guard guard(context_mutex_);
    if (call_) call_->context.TryCancel();
  }

 protected:
  explicit PumpedStream(Pump::Share queue) : queue_(std::move(queue)) {}

  Pump::Event* expect(Pump::Event& event) noexcept {
    const std::lock_guard guard(context_mutex_);
    ++events_;
    return &event;
  }

  // Ends each event. It may destroy this.
  void count_event() noexcept {
    std::unique_lock lock(context_mutex_);
    if (--events_ > 0) return;
    const Pump::Share queue = std::move(queue_);
    call_.reset();
    lock.unlock();
    on_last_event();
  }
  virtual void on_last_event() noexcept = 0;

  Pump::Share queue_;
  std::optional<Call> call_{std::in_place};
  Pump::Event finished_ = [this](bool /*ok*/) { count_event(); };

 private:
  int events_ = 1;
  Pump::Event read_ = [this](bool ok) { tell_read(ok), count_event(); };
  Pump::Event written_ = [this](bool ok) { link_->on_written(ok), count_event(); };
};

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_PUMP_H_

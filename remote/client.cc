#include "parley/remote/client.h"

#include <grpcpp/client_context.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/security/credentials.h>
#include <grpcpp/support/channel_arguments.h>

#include <mutex>

#include "parley/base/internal/process.h"
#include "parley/remote/internal/pump.h"

namespace parley {
namespace internal::relaying {

struct ClientsPump {
  std::mutex mutex;
  std::weak_ptr<Pump> pump;
};

namespace {

struct ClientCall {
  grpc::ClientContext context;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> rpc;
};

class ClientStream final : public PumpedStream<ClientCall> {
 public:
  // The call begins with its first write.
  ClientStream(const std::shared_ptr<Link>& link, std::shared_ptr<grpc::Channel> channel,
               const Pump& pump)
      : PumpedStream(pump.share()) {
    link_ = link;
    call_->context.set_initial_metadata_corked(true);
    call_->rpc =
        grpc::GenericStub(std::move(channel)).PrepareCall(&call_->context, kMethod, queue_.get());
    call_->rpc->StartCall(nullptr);
  }

  void release(const absl::Status& /*status*/) noexcept override {
    call_->rpc->Finish(&status_, &finished_);
  }

 private:
  void on_last_event() noexcept override {
    std::string cause = status_.error_message();
    if (cause == "keepalive watchdog timeout") cause = "it has been silent for Limits::silence";
    tell_done({static_cast<absl::StatusCode>(status_.error_code()), cause});
  }

  grpc::Status status_;
};

// One serves all clients, for as long as there is any.
absl::StatusOr<std::shared_ptr<Pump>> clients_pump() {
  auto& clients = lasting<ClientsPump>();
  const std::lock_guard guard(clients.mutex);
  std::shared_ptr<Pump> pump = clients.pump.lock();
  if (pump != nullptr) return pump;
  pump = std::make_shared<Pump>(std::make_unique<grpc::CompletionQueue>());
  if (absl::Status started = pump->start(); !started.ok()) return started;
  clients.pump = pump;
  return pump;
}

class GrpcDialler final : public Dialler {
 public:
  GrpcDialler(const std::string& address, remote::ClientOptions options, std::shared_ptr<Pump> pump)
      : Dialler(address, options.limits), options_(std::move(options)), pump_(std::move(pump)) {}
  ~GrpcDialler() override { outlast_streams(); }

 private:
  static std::shared_ptr<grpc::Channel> make_channel(const std::string& address,
                                                     const remote::ClientOptions& options) {
    grpc::ChannelArguments arguments;
    for (const auto& [name, value] : keep_alive_arguments(options.limits)) {
      arguments.SetInt(name, value);
    }
    arguments.SetMaxReceiveMessageSize(largest_frame(options.limits));
    arguments.SetInt(GRPC_COMPRESSION_CHANNEL_ENABLED_ALGORITHMS_BITSET, 1 << GRPC_COMPRESS_NONE);
    arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
    arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);  // They would keep a copy of what is sent.
    if (is_loopback(address)) arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    return grpc::CreateCustomChannel(
        address,
        options.credentials != nullptr ? options.credentials : grpc::InsecureChannelCredentials(),
        arguments);
  }

  // A channel that has failed to connect refuses every call until it has tried again in its own
  // time, even if the server is back. So another takes its place.
  std::shared_ptr<grpc::Channel> channel() {
    const std::lock_guard guard(mutex_);
    if (channel_ == nullptr ||
        channel_->GetState(/*try_to_connect=*/false) == GRPC_CHANNEL_TRANSIENT_FAILURE) {
      channel_ = make_channel(address(), options_);
    }
    return channel_;
  }

  void start(const std::shared_ptr<Link>& link, std::string hello) override {
    const Discreet discreet;
    link->start(std::make_unique<ClientStream>(link, channel(), *pump_), std::move(hello));
  }

  const remote::ClientOptions options_;
  const std::shared_ptr<Pump> pump_;
  std::mutex mutex_;
  std::shared_ptr<grpc::Channel> channel_;
};

}  // namespace
}  // namespace internal::relaying

namespace remote {

absl::StatusOr<Client> make_client(const std::string& address, const ClientOptions& options) {
  absl::Status status = internal::relaying::check_limits(options.limits);
  status.Update(internal::relaying::check_address(address, options.credentials != nullptr,
                                                  "grpc::InsecureChannelCredentials()"));
  if (!status.ok()) return status;
  const internal::Discreet discreet;
  internal::relaying::keep_grpc_up();
  const auto pump = internal::relaying::clients_pump();
  if (!pump.ok()) return pump.status();
  using internal::relaying::GrpcDialler;
  const auto end = [process = internal::ProcessMark()](GrpcDialler* dialler) {
    process.inherited() ? internal::abandon(dialler) : delete dialler;
  };
  return internal::Access::adopt<Client>(
      std::shared_ptr<GrpcDialler>(new GrpcDialler(address, options, *pump), end));
}

absl::StatusOr<Session> Client::connect(std::string_view name, const Protocol& protocol,
                                        const Wait& wait, const SessionOptions& options,
                                        std::source_location caller) const {
  internal::relaying::Connecting connecting(*this, name, protocol, options, caller);
  if (!connecting.attempt()) {
    const internal::WaitResult result = internal::perform(connecting, wait);
    if (result != internal::WaitResult::kReady) return internal::to_status(result);
  }
  return connecting.finish();
}

}  // namespace remote
}  // namespace parley

#include "parley/remote/client.h"

#include <grpcpp/client_context.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/security/credentials.h>
#include <grpcpp/support/channel_arguments.h>

#include <optional>

#include "parley/base/internal/process.h"
#include "parley/remote/internal/transport.h"

namespace parley {
namespace internal::relaying {
namespace {

class ClientStream final
    : public Reactor<grpc::ClientBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer>> {
 public:
  // The hold lets any thread read and write, until release().
  ClientStream(const std::shared_ptr<Link>& link, grpc::GenericStub& stub) : Reactor(link) {
    stub.PrepareBidiStreamingCall(&*context_, kMethod, {}, this);
    AddHold();
  }

  void release(const absl::Status& /*status*/) noexcept override { RemoveHold(); }
  void abort() noexcept override {
    const std::lock_guard guard(context_mutex_);
    if (context_) context_->TryCancel();
  }

  // The context has a share in the channel, whose last owner must not be one of gRPC's threads.
  void OnDone(const grpc::Status& status) override {
    const absl::Status ended(static_cast<absl::StatusCode>(status.error_code()),
                             status.error_message());
    {
      const std::lock_guard guard(context_mutex_);
      context_.reset();
    }
    tell_done(ended);
  }

 private:
  std::optional<grpc::ClientContext> context_{std::in_place};
};

class GrpcDialler final : public Dialler {
 public:
  GrpcDialler(const std::string& address, const remote::ClientOptions& options)
      : Dialler(address, options.limits), stub_(make_channel(address, options)) {}
  ~GrpcDialler() override { outlast_streams(); }

 private:
  static std::shared_ptr<grpc::Channel> make_channel(const std::string& address,
                                                     const remote::ClientOptions& options) {
    grpc::ChannelArguments arguments;
    for (const auto& [name, value] : keep_alive_arguments(options.limits)) {
      arguments.SetInt(name, value);
    }
    arguments.SetMaxReceiveMessageSize(largest_frame(options.limits));
    arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
    arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);  // They would keep a copy of what is sent.
    // Until it tries again, a channel that has failed refuses every call.
    arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
    arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1000);
    if (options.credentials != nullptr) {
      return grpc::CreateCustomChannel(address, options.credentials, arguments);
    }
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);  // Plain text stays on this machine.
    return grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments);
  }

  void start(const std::shared_ptr<Link>& link, std::string hello) override {
    const Discreet discreet;
    auto stream = std::make_unique<ClientStream>(link, stub_);
    stream->StartCall();
    link->start(std::move(stream), std::move(hello));
  }

  grpc::GenericStub stub_;
};

}  // namespace
}  // namespace internal::relaying

namespace remote {

absl::StatusOr<Client> make_client(const std::string& address, const ClientOptions& options) {
  absl::Status status = internal::relaying::check_limits(options.limits);
  if (options.credentials == nullptr) {
    status.Update(
        internal::relaying::check_is_local(address, "grpc::InsecureChannelCredentials()"));
  }
  if (!status.ok()) return status;
  const internal::Discreet discreet;
  return internal::Access::adopt<Client>(
      std::make_shared<internal::relaying::GrpcDialler>(address, options));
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

#include "parley/remote/server.h"

#include <grpcpp/impl/rpc_service_method.h>
#include <grpcpp/impl/server_builder_option.h>
#include <grpcpp/impl/service_type.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <grpcpp/support/server_callback.h>

#include <chrono>
#include <mutex>
#include <utility>
#include <vector>

#if __has_include(<grpcpp/impl/server_callback_handlers.h>)
#include <grpcpp/impl/server_callback_handlers.h>
#else
#include <grpcpp/impl/codegen/server_callback_handlers.h>
#endif

#include "absl/strings/str_cat.h"
#include "parley/base/internal/process.h"
#include "parley/protocols/internal/describe.h"
#include "parley/remote/internal/desk.h"
#include "parley/remote/internal/transport.h"

namespace parley {
namespace internal::relaying {
namespace {

using ServerReactor = grpc::ServerBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer>;

class ServerStream final : public Reactor<ServerReactor> {
 public:
  ServerStream(const std::shared_ptr<Link>& link, grpc::CallbackServerContext& context)
      : Reactor(link), context_(&context) {}

  void release(const absl::Status& status) noexcept override { Finish(to_grpc(status)); }
  void abort() noexcept override {
    const std::lock_guard guard(context_mutex_);
    if (context_ != nullptr) context_->TryCancel();
  }

  void OnCancel() override { link_->on_failed(); }
  void OnDone() override {
    {
      const std::lock_guard guard(context_mutex_);
      context_ = nullptr;
    }
    tell_done(absl::OkStatus());
  }

 private:
  grpc::CallbackServerContext* context_;
};

class Refusal final : public ServerReactor {
 public:
  explicit Refusal(const absl::Status& why) { Finish(to_grpc(why)); }
  void OnDone() override { delete this; }
};

// As protoc would write it for parley.proto, with frames left as bytes.
class TalkService final : public grpc::Service {
 public:
  explicit TalkService(const std::shared_ptr<Desk>& desk) {
    AddMethod(new grpc::internal::RpcServiceMethod(
        kMethod, grpc::internal::RpcMethod::BIDI_STREAMING, nullptr));
    MarkMethodRawCallback(
        0, new grpc::internal::CallbackBidiHandler<grpc::ByteBuffer, grpc::ByteBuffer>(
               [desk](grpc::CallbackServerContext* context) { return answer(*desk, *context); }));
  }

 private:
  static ServerReactor* answer(Desk& desk, grpc::CallbackServerContext& context) {
    const absl::StatusOr<std::shared_ptr<Link>> link = desk.answer(context.peer());
    if (!link.ok()) return new Refusal(link.status());
    auto stream = std::make_unique<ServerStream>(*link, context);
    ServerReactor* const reactor = stream.get();
    (*link)->start(std::move(stream));
    return reactor;
  }
};

// gRPC does not own a service. As one of a server's arguments, it lives as long as that does.
class KeepService final : public grpc::ServerBuilderOption {
 public:
  using Share = std::shared_ptr<TalkService>;

  explicit KeepService(Share service) : service_(std::move(service)) {}

  void UpdateArguments(grpc::ChannelArguments* arguments) override {
    static constexpr grpc_arg_pointer_vtable kShares = {
        [](void* share) -> void* { return new Share(*static_cast<Share*>(share)); },
        [](void* share) { delete static_cast<Share*>(share); },
        [](void* a, void* b) {
          const auto order = *static_cast<Share*>(a) <=> *static_cast<Share*>(b);
          return order < 0 ? -1 : order > 0 ? 1 : 0;
        }};
    arguments->SetPointerWithVtable("parley.service", &service_, &kShares);
  }
  void UpdatePlugins(std::vector<std::unique_ptr<grpc::ServerBuilderPlugin>>* /*all*/) override {}

 private:
  Share service_;
};

}  // namespace

class Host {
 public:
  explicit Host(const remote::Limits& limits) : desk_(std::make_shared<Desk>(limits)) {}
  Host(const Host&) = delete;
  Host& operator=(const Host&) = delete;
  ~Host() { close(); }

  Desk& desk() const noexcept { return *desk_; }

  absl::Status add_to(grpc::ServerBuilder& builder) {
    const std::lock_guard guard(mutex_);
    if (closed_) return closed_server_error();
    serve_on(builder);
    return absl::OkStatus();
  }

  absl::StatusOr<std::string> listen(const std::string& address,
                                     std::shared_ptr<grpc::ServerCredentials> credentials) {
    const Discreet discreet;
    const std::lock_guard guard(mutex_);
    if (closed_) return closed_server_error();
    servers_.reserve(servers_.size() + 1);
    grpc::ServerBuilder builder;
    int port = 0;
    builder.AddListeningPort(address, std::move(credentials), &port);
    builder.SetMaxReceiveMessageSize(largest_frame(desk_->limits()));
    builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
    builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS,
                               milliseconds(desk_->limits().handshake));
    serve_on(builder);
    std::unique_ptr<grpc::Server> server = builder.BuildAndStart();
    if (server == nullptr) {
      return absl::UnavailableError(
          absl::StrCat("cannot listen on ", quote(address),
                       ": it is in use or not this machine's, or the credentials are bad"));
    }
    servers_.push_back(std::move(server));
    if (address.starts_with("unix") || !address.ends_with(":0")) return address;
    return absl::StrCat(address.substr(0, address.size() - 1), port);
  }

  void close() noexcept {
    std::vector<std::unique_ptr<grpc::Server>> servers;
    {
      const std::lock_guard guard(mutex_);
      if (std::exchange(closed_, true)) return;
      servers.swap(servers_);
    }
    const HoldJobs hold;  // A coroutine that this wakes may destroy the server.
    std::shared_ptr(desk_)->close();
    const Discreet discreet;
    // A connection that is closed with unread input is reset, and loses what it was still sending.
    const auto soon = std::chrono::system_clock::now() + std::chrono::seconds(1);
    for (const std::unique_ptr<grpc::Server>& server : servers) server->Shutdown(soon);
    servers.clear();
  }

 private:
  void serve_on(grpc::ServerBuilder& builder) const {
    const remote::Limits& limits = desk_->limits();
    for (const auto& [name, value] : keep_alive_arguments(limits)) {
      builder.AddChannelArgument(name, value);
    }
    if (limits.message_bytes > remote::Limits().message_bytes) {
      builder.SetMaxReceiveMessageSize(largest_frame(limits));
    }
    const auto service = std::make_shared<TalkService>(desk_);
    builder.SetOption(std::make_unique<KeepService>(service));
    builder.RegisterService(service.get());
  }

  const std::shared_ptr<Desk> desk_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<grpc::Server>> servers_;
  bool closed_ = false;
};

}  // namespace internal::relaying

namespace remote {

namespace relaying = internal::relaying;

Server::Server(std::unique_ptr<relaying::Host> host) noexcept : host_(std::move(host)) {}
Server::Server(Server&& other) noexcept = default;
Server& Server::operator=(Server&& other) noexcept = default;
Server::~Server() = default;

absl::StatusOr<Server> make_server(const Limits& limits) {
  if (absl::Status status = relaying::check_limits(limits); !status.ok()) return status;
  return internal::Access::adopt<Server>(std::make_unique<relaying::Host>(limits));
}

absl::StatusOr<SharedReceiver<Session>> Server::offer(std::string_view name,
                                                      const Protocol& protocol,
                                                      const SessionOptions& options,
                                                      std::source_location caller) {
  if (host_ == nullptr) return relaying::closed_server_error();
  return host_->desk().offer(name, protocol, options, caller);
}

absl::StatusOr<std::string> Server::listen(const std::string& address,
                                           std::shared_ptr<grpc::ServerCredentials> credentials) {
  if (host_ == nullptr) return relaying::closed_server_error();
  if (credentials == nullptr) {
    absl::Status local = relaying::check_is_local(address, "grpc::InsecureServerCredentials()");
    if (!local.ok()) return local;
    credentials = grpc::InsecureServerCredentials();
  }
  return host_->listen(address, std::move(credentials));
}

absl::Status Server::add_to(grpc::ServerBuilder& builder) {
  return host_ != nullptr ? host_->add_to(builder) : relaying::closed_server_error();
}

void Server::close() noexcept {
  if (host_ != nullptr) host_->close();
}

}  // namespace remote
}  // namespace parley

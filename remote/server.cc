#include "parley/remote/server.h"

#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server_builder.h>

#include <algorithm>
#include <mutex>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "parley/base/internal/process.h"
#include "parley/base/internal/thread.h"
#include "parley/protocols/internal/describe.h"
#include "parley/remote/internal/desk.h"
#include "parley/remote/internal/services.h"
#include "parley/remote/internal/transport.h"

namespace parley {
namespace internal::relaying {

class Host {
 public:
  explicit Host(const remote::Limits& limits) : desk_(std::make_shared<Desk>(limits)) {}

  Desk& desk() const noexcept { return *desk_; }

  absl::Status add_to(grpc::ServerBuilder& builder) {
    const std::lock_guard guard(mutex_);
    if (closed_) return closed_server_error();
    set_limits(builder);
    add_service(builder, desk_);
    return absl::OkStatus();
  }

  absl::StatusOr<std::string> listen(const std::string& address,
                                     std::shared_ptr<grpc::ServerCredentials> credentials) {
    const Discreet discreet;
    const std::lock_guard guard(mutex_);
    if (closed_) return closed_server_error();
    keep_grpc_up();
    servers_.reserve(servers_.size() + 1);
    grpc::ServerBuilder builder;
    int port = 0;
    builder.AddListeningPort(address, std::move(credentials), &port);
    builder.SetMaxReceiveMessageSize(largest_frame(desk_->limits()));
    // gRPC may inflate a frame before it looks at the size.
    builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_DEFLATE, false);
    builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_GZIP, false);
    builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
    builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS,
                               milliseconds(desk_->limits().handshake));
    set_limits(builder);
    auto server = std::make_unique<Listener>(builder, desk_);
    if (absl::Status started = server->start(builder); !started.ok()) {
      if (!absl::IsUnavailable(started)) return started;
      return absl::UnavailableError(
          absl::StrCat("cannot listen on ", quote(address),
                       ": it is in use or not this machine's, or the credentials are bad"));
    }
    servers_.push_back(std::move(server));
    return absl::StrCat(address.substr(0, address.rfind(':') + 1), port);
  }

  // Every caller goes all the way, so none depends on one below it on its own stack.
  void close() noexcept {
    {
      const std::lock_guard guard(mutex_);
      if (!std::exchange(closed_, true)) lingered_ = absl::Now() + desk_->limits().linger;
    }
    desk_->close();
    Thread thread;  // gRPC would block a fiber's or a task's.
    if (!thread.start<&Host::shut_down>(*this)) shut_down();
  }

  bool is_inherited() const noexcept { return process_.inherited(); }

 private:
  // A client that has been quiet for so long has what it was sent, or has stopped.
  void shut_down() {
    const Discreet discreet;
    const std::lock_guard guard(shutting_down_);
    const absl::Time end = std::min(lingered_, desk_->last_active() + desk_->limits().silence);
    for (const std::unique_ptr<Listener>& server : servers_) {
      server->shut_down(std::max(end, absl::Now()));
    }
    servers_.clear();
  }

  void set_limits(grpc::ServerBuilder& builder) const {
    const remote::Limits& limits = desk_->limits();
    for (const auto& [name, value] : keep_alive_arguments(limits)) {
      builder.AddChannelArgument(name, value);
    }
    if (limits.message_bytes > remote::Limits().message_bytes) {
      builder.SetMaxReceiveMessageSize(largest_frame(limits));
    }
  }

  const std::shared_ptr<Desk> desk_;
  const ProcessMark process_;
  std::mutex mutex_;
  bool closed_ = false;
  absl::Time lingered_;
  std::vector<std::unique_ptr<Listener>> servers_;  // Under the second lock once it is closed.
  std::mutex shutting_down_;
};

}  // namespace internal::relaying

namespace remote {

namespace relaying = internal::relaying;

Server::Server(std::shared_ptr<relaying::Host> host) noexcept : host_(std::move(host)) {}
Server::Server(Server&& other) noexcept = default;

Server& Server::operator=(Server&& other) noexcept {
  Server incoming(std::move(other));
  host_.swap(incoming.host_);
  return *this;
}

Server::~Server() { close(); }

absl::StatusOr<Server> make_server(const Limits& limits) {
  if (absl::Status status = relaying::check_limits(limits); !status.ok()) return status;
  return internal::Access::adopt<Server>(std::make_shared<relaying::Host>(limits));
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
  absl::Status usable =
      relaying::check_address(address, credentials != nullptr, "grpc::InsecureServerCredentials()");
  if (!usable.ok()) return usable;
  if (credentials == nullptr) credentials = grpc::InsecureServerCredentials();
  return host_->listen(address, std::move(credentials));
}

absl::Status Server::add_to(grpc::ServerBuilder& builder) {
  return host_ != nullptr ? host_->add_to(builder) : relaying::closed_server_error();
}

// A coroutine that this wakes may destroy the server.
void Server::close() noexcept {
  if (host_ == nullptr) return;
  host_->is_inherited() ? relaying::leave_to_parent(std::move(host_))
                        : std::shared_ptr(host_)->close();
}

}  // namespace remote
}  // namespace parley

// Offers protocols by name to Clients in other processes, over gRPC.
//
//   parley::remote::Server server = parley::remote::make_server().value();
//   parley::SharedReceiver<parley::Session> sessions =
//       server.offer("echo", proto::send<int>()).value();
//   absl::StatusOr<std::string> address = server.listen("127.0.0.1:0");
//   for (parley::Session& session : sessions) session.recv<int>().IgnoreError();
//
// A session costs no thread, so serve each from whatever suits: a thread, a fiber or a Task.
// client.h says how such a session differs from one within a process.

#ifndef PARLEY_REMOTE_SERVER_H_
#define PARLEY_REMOTE_SERVER_H_

#include <memory>
#include <source_location>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/access.h"
#include "parley/channels/shared_channel.h"
#include "parley/protocols/session.h"
#include "parley/remote/limits.h"

namespace grpc {
class ServerBuilder;
class ServerCredentials;
}  // namespace grpc

namespace parley::internal::relaying {
class Host;
}  // namespace parley::internal::relaying

namespace parley::remote {

// It is thread-safe and move-only. Once it is closed or moved from, calls give kFailedPrecondition.
class Server {
 public:
  Server(Server&& other) noexcept;
  Server& operator=(Server&& other) noexcept;

  // Closes.
  ~Server();

  // The sessions that clients open under `name`. `protocol` is the one that they give, and the
  // sessions follow its dual. When the last receiver has gone, the name is no longer offered.
  //
  // kInvalidArgument as for Client::connect(), and kAlreadyExists for a name that is offered. A
  // trace in `options` must outlive the server.
  absl::StatusOr<SharedReceiver<Session>> offer(
      std::string_view name, const Protocol& protocol, const SessionOptions& options = {},
      std::source_location caller = std::source_location::current());

  // Listens on "host:port" or "[::1]:port", and returns that with a port in place of 0. It may be
  // called for several addresses. kUnavailable if it cannot listen there.
  //
  // Without credentials, only a loopback address is allowed; anything else is kInvalidArgument. To
  // go without TLS anyway, give grpc::InsecureServerCredentials().
  absl::StatusOr<std::string> listen(
      const std::string& address = "127.0.0.1:0",
      std::shared_ptr<grpc::ServerCredentials> credentials = nullptr);

  // Serves beside the builder's other services, on its ports. This sets the builder's keep-alive
  // times, and its largest message if Limits::message_bytes is above the default. Close this before
  // that server's Shutdown(), which waits for every open session. A builder takes one Server, once.
  absl::Status add_to(grpc::ServerBuilder& builder);

  // Closes the offers' channels, and cancels the sessions that are still open with kUnavailable.
  // Then waits, for at most Limits::linger, until what was sent has left.
  void close() noexcept;

 private:
  friend struct internal::Access;

  explicit Server(std::shared_ptr<internal::relaying::Host> host) noexcept;

  std::shared_ptr<internal::relaying::Host> host_;
};

// It does not listen yet, so that no client comes before the offers. kInvalidArgument for bad
// limits.
absl::StatusOr<Server> make_server(const Limits& limits = {});

}  // namespace parley::remote

#endif  // PARLEY_REMOTE_SERVER_H_

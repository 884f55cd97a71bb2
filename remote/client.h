// Sessions with a Server in another process, over gRPC.
//
//   absl::StatusOr<parley::remote::Client> client = parley::remote::make_client("127.0.0.1:4000");
//   absl::StatusOr<parley::Session> session = client->connect("echo", proto::send<int>());
//
// Such a Session is used as any other, and also checks what it receives. If the peer breaks the
// protocol, a receive gives a kCancelled of which is_violation() is true. A send gives
// kInvalidArgument for a type that has no Codec, kResourceExhausted for a message that is too
// large, and then has had no effect. A refusal, a lost connection or a silent peer gives
// kCancelled, and cancel_reason() says which.
//
// Ordering: messages arrive in order, at most once, and without a gap. OK from a send means that
// the message is on its way; only a reply shows that it has arrived.
// Memory: a send waits while the peer is too far behind.

#ifndef PARLEY_REMOTE_CLIENT_H_
#define PARLEY_REMOTE_CLIENT_H_

#include <memory>
#include <source_location>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/internal/access.h"
#include "parley/base/wait.h"
#include "parley/channels/async.h"
#include "parley/protocols/session.h"
#include "parley/remote/internal/connecting.h"
#include "parley/remote/limits.h"

namespace grpc {
class ChannelCredentials;
}  // namespace grpc

namespace parley::remote {

struct ClientOptions {
  // Without them, the address must be on this machine. To go further without TLS, give
  // grpc::InsecureChannelCredentials().
  std::shared_ptr<grpc::ChannelCredentials> credentials = nullptr;

  Limits limits = {};
};

// Its sessions share one connection, which is made when it is needed, and again after a failure.
// It is thread-safe, and a copy is the same client.
//
// Whichever of its copies and its sessions is destroyed last waits, for at most Limits::linger,
// until the server has what they sent.
class Client {
 public:
  // One that is connected to nothing.
  Client() = default;

  // The first end of `protocol`, once the server has agreed that it offers the same under `name`.
  // kInvalidArgument, with nothing sent, if the protocol is malformed, delegates a session, or has
  // a type without a codec. Unless `options` names the session, `name` does.
  absl::StatusOr<Session> connect(
      std::string_view name, const Protocol& protocol, const Wait& wait = internal::forever(),
      const SessionOptions& options = {},
      std::source_location caller = std::source_location::current()) const;

 private:
  friend struct internal::Access;

  explicit Client(std::shared_ptr<internal::relaying::Dialler> dialler) noexcept
      : side_(std::move(dialler)) {}

  std::shared_ptr<internal::relaying::Dialler> side_;
};

// `address` is "host:port" or "[::1]:port". Nothing is sent yet. kInvalidArgument for bad limits or
// a bad address, and for one of another machine without credentials.
absl::StatusOr<Client> make_client(const std::string& address, const ClientOptions& options = {});

// Client::connect() for a coroutine. In a Task, leave the executor out.
template <Executor E>
auto async_connect(E executor, const Client& client, std::string_view name,
                   const Protocol& protocol, Wait wait = {},
                   const SessionOptions& options = internal::relaying::usual_options(),
                   std::source_location caller = std::source_location::current()) {
  return internal::Awaitable(
      std::move(executor), internal::relaying::Connecting(client, name, protocol, options, caller),
      std::move(wait));
}
inline auto async_connect(const Client& client, std::string_view name, const Protocol& protocol,
                          Wait wait = {},
                          const SessionOptions& options = internal::relaying::usual_options(),
                          std::source_location caller = std::source_location::current()) {
  return remote::async_connect(internal::OwnExecutor(), client, name, protocol, std::move(wait),
                               options, caller);
}

}  // namespace parley::remote

#endif  // PARLEY_REMOTE_CLIENT_H_

// The two ways in which calls of Talk come to a Desk.

#ifndef PARLEY_REMOTE_INTERNAL_SERVICES_H_
#define PARLEY_REMOTE_INTERNAL_SERVICES_H_

#include <grpcpp/impl/service_type.h>
#include <grpcpp/server_builder.h>

#include <memory>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "parley/remote/internal/desk.h"
#include "parley/remote/internal/pump.h"

namespace parley::internal::relaying {

// By callbacks, for a server that the user owns. That may end at any time, and so could not wait
// for a queue of ours to be drained.
void add_service(grpc::ServerBuilder& builder, const std::shared_ptr<Desk>& desk);

// A server of the desk's own, on a pump.
class Listener final : private grpc::Service {
 public:
  Listener(grpc::ServerBuilder& builder, std::shared_ptr<Desk> desk);

  // The desk has been closed, unless this has not started.
  ~Listener() override;

  // kUnavailable, without a text, if gRPC cannot build the server.
  absl::Status start(grpc::ServerBuilder& builder);

  // Waits, at most until `end`, for the clients to have what was written. Later calls do nothing.
  void shut_down(absl::Time end);

 private:
  class Incoming;

  void await_call(Pump::Share queue);

  const std::shared_ptr<Desk> desk_;
  std::unique_ptr<grpc::Server> server_;
  Pump pump_;
};

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_SERVICES_H_

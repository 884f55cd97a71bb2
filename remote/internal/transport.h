// What the server and the client share of gRPC.

#ifndef PARLEY_REMOTE_INTERNAL_TRANSPORT_H_
#define PARLEY_REMOTE_INTERNAL_TRANSPORT_H_

#include <grpcpp/support/byte_buffer.h>

#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "parley/remote/internal/link.h"

namespace parley::internal::relaying {

// Its shutdown, with the last of its objects, would wait up to ten seconds for a thread that polls
// for a socket which was once full.
void keep_grpc_up();

// Of "host:port".
bool is_loopback(std::string_view address);

// kInvalidArgument unless it can be used. `insecure` names the way to go without TLS.
absl::Status check_address(std::string_view address, bool has_credentials,
                           std::string_view insecure);

// The channel arguments that keep Limits::silence.
std::vector<std::pair<const char*, int>> keep_alive_arguments(const remote::Limits& limits);
int milliseconds(absl::Duration time);
int largest_frame(const remote::Limits& limits);

// The link owns this, and this keeps the link until the call is done.
class GrpcStream : public Stream {
 protected:
  grpc::ByteBuffer to_buffer(Pieces pieces) const;

  // After a read into `incoming_`.
  void tell_read(bool ok);

  // It may destroy this.
  void tell_done(const absl::Status& status) { std::exchange(link_, nullptr)->on_done(status); }

  std::shared_ptr<Link> link_;
  std::mutex context_mutex_;  // The context goes when the call is done, and abort() may come later.
  grpc::ByteBuffer incoming_;
};

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_TRANSPORT_H_

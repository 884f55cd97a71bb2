// What the server and the client share of gRPC.

#ifndef PARLEY_REMOTE_INTERNAL_TRANSPORT_H_
#define PARLEY_REMOTE_INTERNAL_TRANSPORT_H_

#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/status.h>

#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "parley/remote/internal/link.h"

namespace parley::internal::relaying {

// kInvalidArgument unless it is loopback or a Unix socket. `instead` names the way to go further.
absl::Status check_is_local(std::string_view address, std::string_view instead);

// The channel arguments that keep Limits::silence.
std::vector<std::pair<const char*, int>> keep_alive_arguments(const remote::Limits& limits);
int milliseconds(absl::Duration time);
int largest_frame(const remote::Limits& limits);

// They give spare buffers to the link, and take them from it.
grpc::ByteBuffer to_buffer(Pieces pieces, Link& link);
std::string to_string(const grpc::ByteBuffer& buffer, Link& link);

grpc::Status to_grpc(const absl::Status& status);

// Base is a reactor of a bidirectional stream. The link owns this, and this keeps the link until
// the call is done.
template <typename Base>
class Reactor : public Base, public Stream {
 public:
  void read() noexcept final { this->StartRead(&incoming_); }
  void write(Pieces frame) noexcept final {
    outgoing_ = to_buffer(std::move(frame), *link_);
    this->StartWrite(&outgoing_);
  }

  void OnReadDone(bool ok) final {
    std::optional<std::string> frame;
    if (ok) frame = to_string(incoming_, *link_);
    incoming_.Clear();
    link_->on_read(std::move(frame));
  }
  void OnWriteDone(bool ok) final {
    outgoing_.Clear();
    link_->on_written(ok);
  }

 protected:
  explicit Reactor(std::shared_ptr<Link> link) : link_(std::move(link)) {}

  // It may destroy this.
  void tell_done(const absl::Status& status) { std::exchange(link_, nullptr)->on_done(status); }

  std::shared_ptr<Link> link_;
  std::mutex context_mutex_;  // The context goes when the call is done, and abort() may come later.

 private:
  grpc::ByteBuffer incoming_;
  grpc::ByteBuffer outgoing_;
};

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_TRANSPORT_H_

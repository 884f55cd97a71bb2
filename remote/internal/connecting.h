// A client without its transport, and its side of the handshake as a Selectable.

#ifndef PARLEY_REMOTE_INTERNAL_CONNECTING_H_
#define PARLEY_REMOTE_INTERNAL_CONNECTING_H_

#include <array>
#include <cstddef>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "parley/channels/internal/selectable.h"
#include "parley/protocols/session.h"
#include "parley/remote/limits.h"

namespace parley::remote {
class Client;
}  // namespace parley::remote

namespace parley::internal::relaying {

class Link;
class LinkEnd;
class Switchboard;

// A default argument that is no temporary, which g++ 12 would destroy twice in a co_await.
inline const SessionOptions& usual_options() { return lasting<SessionOptions>(); }

// A Client's copies and its sessions share it.
class Dialler {
 public:
  Dialler(std::string address, const remote::Limits& limits);
  Dialler(const Dialler&) = delete;
  Dialler& operator=(const Dialler&) = delete;
  virtual ~Dialler() = default;

  // kInvalidArgument, with nothing sent, if it cannot be followed between processes.
  absl::StatusOr<std::shared_ptr<Link>> call(std::string_view name, const Protocol& protocol);

 protected:
  const std::string& address() const noexcept { return address_; }

  // For the destructor of the transport, which the streams need.
  void outlast_streams() noexcept;

 private:
  struct Shaped {
    Protocol protocol;
    std::string shape;
  };

  // To work one out can take far longer than the handshake.
  absl::StatusOr<std::shared_ptr<const Shaped>> shaped(const Protocol& protocol);

  virtual void start(const std::shared_ptr<Link>& link, std::string hello) = 0;

  const std::string address_;
  const std::shared_ptr<Switchboard> links_;
  std::mutex shapes_mutex_;
  std::array<std::shared_ptr<const Shaped>, 16> shapes_;  // The latest.
  std::size_t shapes_made_ = 0;
};

// Nothing is sent before its first attempt.
class Connecting final : public WhenReady {
 public:
  using Result = absl::StatusOr<Session>;

  Connecting(const remote::Client& client, std::string_view name, Protocol protocol,
             SessionOptions options, const Caller& caller);
  Connecting(Connecting&& from) noexcept;
  ~Connecting();

  Result finish();

 private:
  WaitSource* source() override;

  std::shared_ptr<Dialler> dialler_;
  std::string name_;
  Protocol protocol_;
  SessionOptions options_;
  Caller caller_;
  absl::Status refusal_;
  std::unique_ptr<LinkEnd> end_;
};

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_CONNECTING_H_

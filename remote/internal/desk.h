// A server without its transport: the protocols that it offers, and its side of the handshake.

#ifndef PARLEY_REMOTE_INTERNAL_DESK_H_
#define PARLEY_REMOTE_INTERNAL_DESK_H_

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "parley/channels/shared_channel.h"
#include "parley/protocols/session.h"
#include "parley/remote/internal/link.h"

namespace parley::internal::relaying {

absl::Status closed_server_error();

// It is thread-safe.
class Desk : public std::enable_shared_from_this<Desk> {
 public:
  explicit Desk(const remote::Limits& limits) : links_(std::make_shared<Switchboard>(limits)) {}

  const remote::Limits& limits() const noexcept { return links_->limits(); }

  absl::StatusOr<SharedReceiver<Session>> offer(std::string_view name, const Protocol& protocol,
                                                const SessionOptions& options,
                                                const Caller& caller);

  // A link that has yet to be started, or why the call is refused.
  absl::StatusOr<std::shared_ptr<Link>> answer(std::string peer_address);

  // As Switchboard's.
  void close() noexcept;
  absl::Time last_active() const { return links_->last_active(); }

 private:
  struct Offer {
    ~Offer() { sessions.close(); }

    bool is_withdrawn() const;

    Protocol protocol;
    std::string shape;
    SessionOptions options;
    Caller caller;
    SharedSender<Session> sessions;
  };
  using Offers = std::map<std::string, std::shared_ptr<const Offer>, std::less<>>;

  absl::Status greet(const std::shared_ptr<Link>& link, const Hello& hello);

  const std::shared_ptr<Switchboard> links_;
  std::mutex mutex_;
  Offers offers_;
  bool closed_ = false;
};

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_DESK_H_

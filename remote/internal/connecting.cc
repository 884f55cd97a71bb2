#include "parley/remote/internal/connecting.h"

#include <cstdint>
#include <utility>

#include "parley/remote/client.h"
#include "parley/remote/internal/link_end.h"
#include "parley/remote/internal/shape.h"

namespace parley::internal::relaying {

Dialler::Dialler(std::string address, const remote::Limits& limits)
    : address_(std::move(address)), links_(std::make_shared<Switchboard>(limits)) {}

absl::StatusOr<std::shared_ptr<const Dialler::Shaped>> Dialler::shaped(const Protocol& protocol) {
  {
    const std::lock_guard guard(shapes_mutex_);
    for (const std::shared_ptr<const Shaped>& known : shapes_) {
      if (known != nullptr &&
          ProtocolAccess::face(known->protocol) == ProtocolAccess::face(protocol)) {
        return known;
      }
    }
  }
  absl::StatusOr<std::string> shape = shape_of(protocol);
  if (!shape.ok()) return shape.status();
  auto made = std::make_shared<const Shaped>(Shaped{protocol, *std::move(shape)});
  std::shared_ptr<const Shaped> oldest = made;
  const std::lock_guard guard(shapes_mutex_);
  shapes_[shapes_made_++ % shapes_.size()].swap(oldest);
  return made;
}

absl::StatusOr<std::shared_ptr<Link>> Dialler::call(std::string_view name,
                                                    const Protocol& protocol) {
  if (absl::Status named = check_name(name); !named.ok()) return named;
  const absl::StatusOr<std::shared_ptr<const Shaped>> known = shaped(protocol);
  if (!known.ok()) return known.status();
  std::string hello;
  put_hello(hello, {.message_bytes = links_->limits().message_bytes,
                    .protocol = name,
                    .shape = (*known)->shape});
  auto link = std::make_shared<Link>(links_->take_seat(SIZE_MAX), address_, nullptr);
  start(link, std::move(hello));
  return link;
}

// Every session has ended by now, so none gets the reason.
void Dialler::outlast_streams() noexcept { links_->close(absl::CancelledError()); }

Connecting::Connecting(const remote::Client& client, std::string_view name, Protocol protocol,
                       SessionOptions options, const Caller& caller)
    : dialler_(Access::side(client)),
      name_(name),
      protocol_(std::move(protocol)),
      options_(std::move(options)),
      caller_(caller) {}

Connecting::Connecting(Connecting&& from) noexcept = default;
Connecting::~Connecting() = default;

WaitSource* Connecting::source() {
  if (end_ == nullptr && refusal_.ok()) {
    const absl::StatusOr<std::shared_ptr<Link>> link =
        dialler_ != nullptr
            ? dialler_->call(name_, protocol_)
            : absl::FailedPreconditionError("this client was moved from, or never made");
    refusal_ = link.status();
    if (link.ok()) end_ = std::make_unique<LinkEnd>(*link, dialler_);
  }
  return end_ != nullptr ? &end_->link().opening() : nullptr;
}

Connecting::Result Connecting::finish() {
  if (end_ == nullptr) return refusal_;
  return LinkEnd::open(std::move(end_), name_, protocol_, /*dual=*/false, std::move(options_),
                       caller_);
}

}  // namespace parley::internal::relaying

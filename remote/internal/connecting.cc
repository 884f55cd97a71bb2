#include "parley/remote/internal/connecting.h"

#include <cstdint>
#include <utility>

#include "parley/remote/client.h"
#include "parley/remote/internal/link_end.h"
#include "parley/remote/internal/shape.h"

namespace parley::internal::relaying {

Dialler::Dialler(std::string address, const remote::Limits& limits)
    : address_(std::move(address)), links_(std::make_shared<Switchboard>(limits)) {}

std::shared_ptr<Link> Dialler::call(std::string_view name, std::string_view shape) {
  std::string hello;
  put_hello(hello,
            {.message_bytes = links_->limits().message_bytes, .protocol = name, .shape = shape});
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
    refusal_ = dialler_ != nullptr
                   ? check_name(name_)
                   : absl::FailedPreconditionError("this client was moved from, or never made");
    const absl::StatusOr<std::string> shape = refusal_.ok() ? shape_of(protocol_) : refusal_;
    refusal_ = shape.status();
    if (shape.ok()) end_ = std::make_unique<LinkEnd>(dialler_->call(name_, *shape), dialler_);
  }
  return end_ != nullptr ? &end_->link().opening() : nullptr;
}

Connecting::Result Connecting::finish() {
  if (end_ == nullptr) return refusal_;
  return LinkEnd::open(std::move(end_), name_, protocol_, /*dual=*/false, std::move(options_),
                       caller_);
}

}  // namespace parley::internal::relaying

#include "parley/remote/internal/desk.h"

#include <chrono>
#include <utility>

#include "absl/strings/str_cat.h"
#include "parley/protocols/internal/describe.h"
#include "parley/remote/internal/link_end.h"
#include "parley/remote/internal/shape.h"

namespace parley::internal::relaying {
namespace {

absl::Status closing_reason() { return absl::UnavailableError("the server is closing"); }

}  // namespace

absl::Status closed_server_error() {
  return absl::FailedPreconditionError("this server was closed or moved from");
}

bool Desk::Offer::is_withdrawn() const {
  return absl::IsCancelled(sessions.wait_receiver_gone(std::chrono::seconds(0)));
}

absl::StatusOr<SharedReceiver<Session>> Desk::offer(std::string_view name, const Protocol& protocol,
                                                    const SessionOptions& options,
                                                    const Caller& caller) {
  if (absl::Status named = check_name(name); !named.ok()) return named;
  absl::StatusOr<std::string> shape = shape_of(protocol);
  if (!shape.ok()) return shape.status();
  auto [sender, receiver] = make_mpmc<Session>();
  std::shared_ptr<const Offer> offer(
      new Offer{protocol, *std::move(shape), options, caller, std::move(sender)});
  const std::lock_guard guard(mutex_);
  if (closed_) return closed_server_error();
  std::shared_ptr<const Offer>& place = offers_[std::string(name)];
  if (place != nullptr && !place->is_withdrawn()) {
    return absl::AlreadyExistsError(absl::StrCat("this server offers ", quote(name), " already"));
  }
  place.swap(offer);
  return std::move(receiver);
}

absl::StatusOr<std::shared_ptr<Link>> Desk::answer(std::string peer_address) {
  Switchboard::Seat seat = links_->take_seat(limits().sessions);
  if (seat == nullptr) {
    return absl::ResourceExhaustedError(
        absl::StrCat("it has reached its limit of ", limits().sessions, " open sessions"));
  }
  const auto greeter = [self = shared_from_this()](const std::shared_ptr<Link>& link,
                                                   const Hello& hello) {
    return self->greet(link, hello);
  };
  return std::make_shared<Link>(std::move(seat), std::move(peer_address), greeter);
}

absl::Status Desk::greet(const std::shared_ptr<Link>& link, const Hello& hello) {
  std::shared_ptr<const Offer> offer;
  {
    const std::lock_guard guard(mutex_);
    if (closed_) return closing_reason();
    if (const auto place = offers_.find(hello.protocol); place != offers_.end()) {
      offer = place->second;
    }
  }
  if (offer == nullptr || offer->is_withdrawn()) {
    std::string text = "it offers no protocol called ";
    show_string(text, hello.protocol);
    return absl::NotFoundError(text);
  }
  if (!hello.shape.ends_with(offer->shape)) {
    if (absl::Status same = compare_shapes(hello.shape, offer->shape); !same.ok()) return same;
  }
  link->accept(hello);
  absl::StatusOr<Session> session =
      LinkEnd::open(std::make_unique<LinkEnd>(link), hello.protocol, offer->protocol, /*dual=*/true,
                    offer->options, offer->caller);
  // Either failure has cancelled the session.
  if (session.ok()) offer->sessions.send(*std::move(session)).IgnoreError();
  return absl::OkStatus();
}

void Desk::close() noexcept {
  {
    Offers withdrawn;
    const std::lock_guard guard(mutex_);
    closed_ = true;
    withdrawn.swap(offers_);
  }
  links_->close(closing_reason());
}

}  // namespace parley::internal::relaying

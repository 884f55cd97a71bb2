// What a session does differently if its peer is in another process.

#include "absl/strings/str_cat.h"
#include "parley/base/internal/exceptions.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/giving_up.h"
#include "parley/protocols/internal/relay.h"
#include "parley/protocols/internal/session_core.h"
#include "parley/protocols/session.h"

namespace parley::internal {
namespace {

std::string arrival_text(const Arrival& arrival) {
  std::string text = arrival.is_choice ? "chose " : "sent a message of the type ";
  show_string(text, arrival.name);
  return text;
}

}  // namespace

std::string number_name(bool is_real, bool is_signed, std::size_t size) {
  if (is_real) return size == sizeof(float) ? "float" : "double";
  return absl::StrCat(is_signed ? "int" : "uint", 8 * size);
}

absl::Status no_codec_error(const std::type_info& type) {
  if (type == typeid(Session)) {
    return absl::InvalidArgumentError("a session cannot be delegated to another process");
  }
  return absl::InvalidArgumentError(
      absl::StrCat(type_name(type), " cannot go to another process, since it has no codec. ",
                   "Specialise parley::Codec for it, as parley/protocols/codec.h shows"));
}

absl::Status SessionCore::send_remotely(std::span<const Act> acts, Plan& plan, Tentative* choice,
                                        const Caller& caller) {
  const absl::StatusOr<bool> sent = relay_->send(acts);
  if (!sent.ok()) return sent.status();
  if (*sent || peer_cancelled()) {
    if (choice != nullptr) choice->keep();
    commit_send(plan, acts.size(), caller);
  }
  return *sent ? absl::OkStatus() : note_peer_gone(caller);
}

absl::StatusOr<std::string_view> SessionCore::await_arrival(const Manifest* manifest,
                                                            const Wait* wait,
                                                            const Caller& caller) {
  const Face& face = base_.current().face();
  if (!face.is_cancelled() && manifest != nullptr && manifest->coding == nullptr) {
    return no_codec_error(*manifest->type);
  }
  if (absl::Status waited = await_relay(/*for_room=*/false, wait, caller); !waited.ok()) {
    return waited;
  }
  const std::optional<Arrival> arrival = relay_->front(/*is_due=*/true);
  if (!arrival) return note_remote_end(caller);
  if (!face.is_cancelled() && arrival->is_choice == (manifest == nullptr)) {
    if (manifest != nullptr) {
      if (arrival->name == relay_->name_of(*manifest->coding)) return arrival->bytes;
    } else if (const Turnoff* branch = face.find_branch(label_key(arrival->name))) {
      if (arrival->name == branch->label) return arrival->name;
    }
  }
  return blame_peer(arrival_text(*arrival), caller);
}

absl::Status SessionCore::reject_bytes(std::size_t count, const Caller& caller) {
  return blame_peer(absl::StrCat("sent ", count, " bytes that do not decode as one"), caller);
}

void SessionCore::commit_arrival(const Act& act, Plan& plan, const Caller& caller) noexcept {
  commit_receive(act, plan, caller);
  relay_->pop();
}

absl::StatusOr<std::string> SessionCore::offer_remotely(const Wait* wait, const Caller& caller) {
  const absl::StatusOr<std::string_view> arrived = await_arrival(nullptr, wait, caller);
  if (!arrived.ok()) return arrived.status();
  std::string label(*arrived);
  const Act act = {.label = label, .key = label_key(label)};
  Plan plan;
  if (absl::Status status = plan_receive(act, plan, caller); !status.ok()) return status;
  commit_arrival(act, plan, caller);
  return label;
}

// A peer that gave up with steps still on their way to it may have been somewhere that allows it.
// Once a send has met the cancellation, this end has moved on from where the peer stood.
absl::Status SessionCore::note_remote_end(const Caller& caller) {
  const std::optional<absl::Status> reason = relay_->reason_given_in_step();
  if (reason && status_.ok() && !base_.owes() && !is_violation(*reason) &&
      !peer_may_give_up(position(), *reason)) {
    return blame_peer(cancel_text(*reason), caller);
  }
  return note_peer_gone(caller);
}

void SessionCore::check_nothing_follows(const Caller& caller) noexcept {
  attempt([&] {
    if (const std::optional<Arrival> extra = relay_->front(/*is_due=*/false)) {
      blame_peer(arrival_text(*extra), caller).IgnoreError();
    }
  });
}

}  // namespace parley::internal

#include "parley/protocols/internal/session_core.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/status.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/log.h"

namespace parley::internal {
namespace {

constexpr char kDisagreement[] =
    "found that the peer follows another protocol; a continuation must give the same answer at "
    "both ends";

// A choice, once it has to travel as a Parcel.
struct ChosenLabel {
  std::string label;
};

}  // namespace

SessionCore::SessionCore(const Protocol& protocol, const Caller& creator)
    : position_(protocol), creator_(creator), start_(protocol) {}

void SessionCore::connect(SessionCore& a, SessionCore& b, bool may_stream) {
  if (!a.admit().ok()) {
    b.ended_ = true;
    b.fast_ = false;
    b.status_ = malformation(b.position_.face());
    return;
  }
  Wire::connect(a.wire_, b.wire_, may_stream);
}

void SessionCore::take(Move&& move) noexcept { position_.take(std::move(move)); }

// OK if this end can take calls at all.
absl::Status SessionCore::admit() {
  if (ended_) return status_.ok() ? ended_handle_error("session") : status_;
  if (absl::Status error = malformation(position_.face()); !error.ok()) {
    return fail(std::move(error));
  }
  return absl::OkStatus();
}

// Sending.

absl::Status SessionCore::check_send(const std::type_info& type, const void* value, Move& move,
                                     const Caller& caller) {
  if (absl::Status status = admit(); !status.ok()) return status;
  const Face& face = position_.face();
  if (!face.sends || !expects(type)) {
    return refuse("sent " + type_name(type), /*sending=*/true, caller);
  }
  if (const Condition* failed = face.node->failed_condition(value)) return reject(*failed, caller);
  move = position_.over_message(value);
  if (absl::Status error = malformation(*move.to); !error.ok()) return fail(std::move(error));
  return absl::OkStatus();
}

absl::Status SessionCore::reject(const Condition& failed, const Caller& caller) {
  return refuse("sent a value that does not satisfy " + quote(failed.text), /*sending=*/true,
                caller);
}

// The position moves on even if the peer has gone, since what it sent earlier is still to come.
absl::Status SessionCore::commit_send(Move&& move, bool delivered, const Caller& caller) {
  absl::Status status = delivered ? absl::OkStatus() : note_peer_gone(caller);
  take(std::move(move));
  return status;
}

absl::Status SessionCore::choose(std::string_view label, const Caller& caller) {
  if (absl::Status status = admit(); !status.ok()) return status;
  const Face& face = position_.face();
  const auto index = face.sends ? position_.find_branch(label) : std::nullopt;
  if (!index.has_value()) return refuse("chose " + quote(label), /*sending=*/true, caller);
  const bool delivered = position_.computed()
                             ? wire_.put_parcel<ChosenLabel>(ChosenLabel{std::string(label)})
                             : wire_.put_word(*index);
  return commit_send(position_.over_branch(*index), delivered, caller);
}

// Receiving.

absl::Status SessionCore::await_lane(bool word, const std::type_info& type, const Wait* wait,
                                     const Caller& caller) {
  SpscCore& lane = word ? wire_.words() : wire_.parcels();
  absl::Status status = lane.await_message(wait);
  if (absl::IsCancelled(status) || absl::IsOutOfRange(status)) return note_peer_gone(caller);
  if (status.ok() && !word && wire_.parcel().type() != type) return violate(kDisagreement, caller);
  return status;
}

absl::Status SessionCore::await_message(const std::type_info& type, bool fits_word,
                                        const Wait* wait, const Caller& caller) {
  if (absl::Status status = admit(); !status.ok()) return status;
  const Face& face = position_.face();
  if (face.kind == Kind::kCancel && !face.sends) {
    // No parcel has this type, so only the cancellation can end the wait.
    return await_lane(/*word=*/false, typeid(void), wait, caller);
  }
  if (face.sends || !expects(type)) {
    return refuse("tried to receive " + type_name(type), /*sending=*/false, caller);
  }
  return await_lane(fits_word && !position_.computed(), type, wait, caller);
}

absl::Status SessionCore::check_received(const void* value, Move& move) {
  move = position_.over_message(value);
  if (absl::Status error = malformation(*move.to); !error.ok()) return fail(std::move(error));
  return absl::OkStatus();
}

absl::StatusOr<std::string_view> SessionCore::offer(const Wait* wait, const Caller& caller) {
  if (absl::Status status = admit(); !status.ok()) return status;
  const Face& face = position_.face();
  if (face.kind == Kind::kCancel && !face.sends) {
    return await_lane(/*word=*/false, typeid(void), wait, caller);
  }
  if (face.kind != Kind::kChoice || face.sends) {
    return refuse("offered a choice", /*sending=*/false, caller);
  }
  const bool word = !position_.computed();
  if (absl::Status status = await_lane(word, typeid(ChosenLabel), wait, caller); !status.ok()) {
    return status;
  }
  if (word) {
    const auto index = wire_.word<std::size_t>();
    wire_.skip_word();
    take(position_.over_branch(index));
    return face.node->branches[index].label;
  }
  const std::string& chosen = wire_.parcel().get<ChosenLabel>().label;
  const auto index = position_.find_branch(chosen);
  if (!index.has_value()) return violate(kDisagreement, caller);
  const std::string_view label = *computed_labels_.insert(chosen).first;
  wire_.skip_parcel();
  take(position_.over_branch(*index));
  return label;
}

// Leaving.

void SessionCore::cancel(const absl::Status& reason, const Caller& caller) noexcept {
  leave(Ending::Kind::kCancelled, reason, caller);
}

void SessionCore::destroy() noexcept {
  leave(Ending::Kind::kDestroyed, absl::OkStatus(), creator_);
  delete this;
}

bool SessionCore::may_cancel(const absl::Status& reason) const {
  const Face& face = position_.face();
  if (!status_.ok() || peer_cancelled()) return true;
  if (face.kind == Kind::kCancel && !face.sends) return true;
  if (!face.sends || !face.node->cancel.has_value()) return false;
  const auto& holds = face.node->cancel->holds;
  if (holds == nullptr) return true;
  const absl::Status given = reason.ok() ? absl::CancelledError() : cancel_reason(reason);
  bool allowed = false;  // A predicate that throws has not allowed it.
  attempt([&] { allowed = (*holds)(&given); });
  return allowed;
}

void SessionCore::leave(Ending::Kind kind, const absl::Status& reason,
                        const Caller& caller) noexcept {
  if (ended_) return;
  const bool was_finished = finished();
  // With no memory for a report, the session still ends.
  attempt([&] {
    if (was_finished) return;
    if (may_cancel(reason)) {
      status_ = ended_handle_error("session");
    } else if (kind == Ending::Kind::kDestroyed) {
      violate("destroyed the session that was made here", caller).IgnoreError();
    } else if (reason.ok()) {
      violate("cancelled", caller).IgnoreError();
    } else {
      violate("cancelled with " + escape(cancel_reason(reason).ToString()), caller).IgnoreError();
    }
  });
  ended_ = true;
  fast_ = false;
  wire_.end(was_finished ? Ending::Kind::kClosed : kind, reason);
}

// Failures.

bool SessionCore::peer_cancelled() const noexcept {
  const Ending* ending = wire_.peer_ending();
  return ending != nullptr && !ending->closed();
}

absl::Status SessionCore::note_peer_gone(const Caller& caller) {
  if (ended_) return admit();  // By the destructor of the message that was dropped.
  if (!peer_cancelled()) return violate(kDisagreement, caller);
  fast_ = false;
  if (status_.ok()) status_ = wire_.peer_ending()->status();
  return status_;
}

// A call that the protocol does not allow. Once the peer has cancelled, nothing is a violation.
absl::Status SessionCore::refuse(const std::string& done, bool sending, const Caller& caller) {
  if (!finished() && peer_cancelled()) return note_peer_gone(caller);
  const Face& face = position_.face();
  if (sending && face.kind == Kind::kCancel && !face.sends) {
    return absl::CancelledError("the peer cancels at this step");
  }
  return violate(done, caller);
}

absl::Status SessionCore::violate(const std::string& done, const Caller& caller) {
  const Face& face = position_.face();
  return fail(absl::FailedPreconditionError(absl::StrCat(
      caller.file_name(), ":", caller.line(), ": protocol violation at step ", step_text(face),
      ": expected to ", face.kind == Kind::kEnd ? "do " : "", expectation(face), ", but ", done)));
}

absl::Status SessionCore::fail(absl::Status error) {
  ended_ = true;
  fast_ = false;
  status_ = error;
  attempt([&] { log(Level::kError, std::string(error.message())); });
  wire_.end(Ending::Kind::kCancelled, error);
  return error;
}

}  // namespace parley::internal

// How a session starts and ends, and what it does about a violation.

#include "parley/protocols/internal/session_core.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/status.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/log.h"
#include "parley/protocols/internal/observer.h"

namespace parley::internal {
namespace {

// With a reference count of its own, so that copying a position does not contend with the peer.
Protocol unshared(Protocol protocol) {
  ProtocolAccess::retain(protocol, nullptr);
  return protocol;
}

bool allows_cancel(const Face& face, const absl::Status& reason) {
  if (is_cancelled(face) || face.kind == Kind::kEnd) return true;
  if (!face.sends || !face.node->cancel.has_value()) return false;
  const auto& holds = face.node->cancel->holds;
  if (holds == nullptr) return true;
  const absl::Status given = reason.ok() ? absl::CancelledError() : cancel_reason(reason);
  bool allowed = false;  // A predicate that throws has not allowed it.
  attempt([&] { allowed = (*holds)(&given); });
  return allowed;
}

std::string cancel_text(const absl::Status& reason) {
  return reason.ok() ? "cancelled" : "cancelled with " + escape(cancel_reason(reason).ToString());
}

}  // namespace

SessionCore::SessionCore(const Protocol& protocol, const Caller& creator)
    : base_(unshared(protocol)), creator_(creator) {}

SessionCore::~SessionCore() = default;

void SessionCore::connect(SessionCore& a, SessionCore& b, const SessionOptions& options,
                          std::size_t capacity) {
  if (!a.admit().ok()) {
    b.base_.front().settle();
    b.status_ = malformation(b.position().face());
    b.end(Ending::Kind::kCancelled, b.status_, "");
    return;
  }
  Wire::connect(a.wire_, b.wire_, options.streaming, capacity);
  auto [first, second] = Observer::make(options, a.creator_);
  a.observer_ = std::move(first);
  b.observer_ = std::move(second);
  a.committed();
  b.committed();
}

Registration* SessionCore::registration() noexcept {
  return observer_ != nullptr ? observer_->registration() : nullptr;
}

void SessionCore::tell_held(bool held) noexcept {
  if (Registration* entry = registration()) entry->set_held(held);
}

bool SessionCore::finished() noexcept {
  return status_.ok() && attempt([&] { base_.front().settle(); }) &&
         base_.current().face().kind == Kind::kEnd;
}

// Leaving.

void SessionCore::cancel(const absl::Status& reason, const Caller& caller) noexcept {
  leave(Ending::Kind::kCancelled, reason, caller);
}

// A delegated end that is never received. Nobody holds it, so nobody is to blame.
void SessionCore::drop() noexcept {
  if (ended_ || finished()) return;
  absl::Status reason;
  attempt([&] { reason = absl::CancelledError("it was delegated, and dropped on the way"); });
  end(Ending::Kind::kCancelled, reason, "dropped");
}

void SessionCore::destroy() noexcept {
  leave(Ending::Kind::kDestroyed, absl::OkStatus(), creator_);
  delete this;
}

// Reports a violation if a layer does not allow the cancellation.
void SessionCore::check_cancel(Ending::Kind kind, const absl::Status& reason,
                               const Caller& caller) {
  if (!status_.ok() || peer_cancelled() || !admit().ok()) return;
  for (std::size_t i = views_.size() + 1; i-- > 0;) {
    const Turn turn = i < views_.size() ? layer(i).next_turn() : Turn{layer(i).current()};
    const Face& face = turn.position.face();
    // Only layer 0 knows whether the peer expects nothing more.
    const bool ends_too_soon = i == 0 && face.kind == Kind::kEnd;
    if (allows_cancel(face, reason) && !ends_too_soon) continue;
    violate(ends_too_soon ? base_.current().face() : face,
            kind == Ending::Kind::kDestroyed ? "destroyed the session that was made here"
                                             : cancel_text(reason),
            caller)
        .IgnoreError();
    return;
  }
}

void SessionCore::leave(Ending::Kind kind, const absl::Status& reason,
                        const Caller& caller) noexcept {
  if (ended_) return;
  if (finished()) return end(Ending::Kind::kClosed, absl::OkStatus(), "");
  // With no memory for a report, the session still ends.
  std::string how = "cancelled";
  attempt([&] {
    check_cancel(kind, reason, caller);
    if (ended_) return;
    if (observer_ != nullptr) how = cancel_text(reason);
    if (kind != Ending::Kind::kDestroyed) status_ = ended_handle_error("session");
  });
  if (!ended_) end(kind, reason, how);
}

void SessionCore::end(Ending::Kind kind, const absl::Status& reason,
                      const std::string& how) noexcept {
  ended_ = true;
  fast_ = false;
  if (observer_ != nullptr) observer_->leave(how);
  wire_.end(kind, reason);
}

// Failures.

bool SessionCore::peer_cancelled() const noexcept {
  const Ending* ending = wire_.peer_ending();
  return ending != nullptr && !ending->closed();
}

absl::Status SessionCore::note_peer_gone(const Caller& caller) {
  if (ended_) return admit();  // By the destructor of the message that was dropped.
  if (!peer_cancelled()) return disagree(caller);
  fast_ = false;
  if (status_.ok()) status_ = wire_.peer_ending()->status();
  return status_;
}

// A call that the protocol does not allow. Once the peer has cancelled, nothing is a violation.
absl::Status SessionCore::refuse(const Face& face, const std::string& done, const Caller& caller) {
  if (peer_cancelled() && !finished()) return note_peer_gone(caller);
  return violate(face, done, caller);
}

absl::Status SessionCore::disagree(const Caller& caller) {
  return violate(base_.current().face(),
                 "found that the peer follows another protocol; a continuation must give the same "
                 "answer at both ends",
                 caller);
}

absl::Status SessionCore::violate(const Face& face, const std::string& done, const Caller& caller) {
  return fail(absl::FailedPreconditionError(
      absl::StrCat(caller.file_name(), ":", caller.line(), ": protocol violation at step ",
                   step_text(face), ": expected to ", expectation(face), ", but ", done,
                   observer_ != nullptr ? observer_->history() : "")));
}

absl::Status SessionCore::fail(absl::Status error) {
  status_ = error;
  attempt([&] { log(Level::kError, std::string(error.message())); });
  end(Ending::Kind::kCancelled, error, "violation");
  return error;
}

}  // namespace parley::internal

// How a session starts and ends, and what it does about a violation.

#include "parley/protocols/internal/session_core.h"

#include <new>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/cord.h"
#include "absl/strings/str_cat.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/status.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/giving_up.h"
#include "parley/protocols/internal/log.h"
#include "parley/protocols/internal/observer.h"
#include "parley/protocols/internal/relay.h"
#include "parley/protocols/session.h"

namespace parley {
namespace internal {

// One allocation holds the two ends and what they share. The last end to go frees it.
struct Conversation : Lanes {
  struct Names {
    std::string session;
    std::array<std::string, 2> roles;
  };

  static Conversation& create(const SessionOptions& options, const Caller& creator) {
    // Aligned by hand: glibc's aligned allocation bypasses its per-thread cache.
    auto* memory = static_cast<std::byte*>(::operator new(kCacheLine - 1 + sizeof(Conversation)));
    return *new (align_up(memory, kCacheLine)) Conversation(memory, options.streaming, creator);
  }

  Conversation(std::byte* allocated, bool may_stream, const Caller& made_at) noexcept
      : Lanes(may_stream, destroy), creator(made_at), memory(allocated) {}

  static void destroy(Lanes& lanes) noexcept {
    auto& self = static_cast<Conversation&>(lanes);
    std::byte* allocated = self.memory;
    self.~Conversation();
    ::operator delete(allocated);
  }

  Caller creator;
  std::unique_ptr<Names> names;  // Null for the usual ones.
  std::byte* memory;
  alignas(SessionCore) std::byte ends[2][sizeof(SessionCore)];
};

namespace {

constexpr char kViolationUrl[] = "parley/violation";

bool has_usual_names(const SessionOptions& options) {
  using namespace std::string_view_literals;
  return options.name == "session"sv && options.roles[0] == "client"sv &&
         options.roles[1] == "server"sv;
}

// Whether impure code could make the two ends expect different types.
bool needs_stamps(const Face& start) {
  const std::uint8_t traits = traits_of(start);
  return (traits & kContinues) != 0 || ((traits & kCounts) != 0 && (traits & kComputes) != 0);
}

std::string deed(const Act& act, bool sent) {
  if (act.manifest != nullptr) {
    return (sent ? "sent " : "received ") + value_text(*act.manifest, act.value);
  }
  std::string text = sent ? "chose " : "was offered ";
  show_string(text, act.label);
  return text;
}

// Such as `, with last = 4`.
std::string values_text(const Rule& rule, const Variables& values) {
  std::string text;
  for (const Hold<const Declaration>& variable : rule.variables) {
    std::string shown;
    if (!attempt([&] { variable->show(shown, values.read(*variable)); })) continue;
    absl::StrAppend(&text, text.empty() ? ", with " : " and ", escape(variable->name), " = ",
                    shown);
  }
  return text;
}

}  // namespace

SessionCore::SessionCore(Conversation& conversation, const Protocol& protocol, bool dual) noexcept
    : base_(protocol, dual), conversation_(conversation) {}

SessionCore::~SessionCore() = default;

std::array<SessionCore*, 2> SessionCore::connect(const Protocol& protocol,
                                                 const SessionOptions& options,
                                                 std::size_t capacity, const Caller& creator) {
  Conversation& conversation = Conversation::create(options, creator);
  SessionCore& a = *new (conversation.ends[0]) SessionCore(conversation, protocol, /*dual=*/false);
  SessionCore& b = *new (conversation.ends[1]) SessionCore(conversation, protocol, /*dual=*/true);
  absl::Cleanup if_it_throws = [&] {
    a.~SessionCore();
    b.~SessionCore();
    conversation.drop_owner();
    conversation.drop_owner();
  };
  const bool stamped = needs_stamps(a.position().face());
  if (!a.position().face().is_step() && !a.admit().ok()) {
    b.status_ = unshared(a.status_);
    b.ended_ = true;
  } else {
    if (!has_usual_names(options)) {
      conversation.names.reset(new Conversation::Names{options.name, options.roles});
    }
    Wire::connect(a.wire_, b.wire_, conversation, stamped, capacity);
    if (options.history > 0) {
      a.history_ = std::make_unique<History>(options.history);
      b.history_ = std::make_unique<History>(options.history);
    }
    if (options.trace != nullptr || registry_is_enabled()) {
      auto [first, second] = Observer::make(options, capacity, creator);
      a.observer_ = std::move(first);
      b.observer_ = std::move(second);
    }
    a.committed();
    b.committed();
  }
  std::move(if_it_throws).Cancel();
  return {&a, &b};
}

SessionCore* SessionCore::connect(const Protocol& protocol, bool dual, std::unique_ptr<Relay> relay,
                                  const SessionOptions& options, const Caller& creator) {
  Conversation& conversation = Conversation::create(options, creator);
  conversation.drop_owner();
  SessionCore& end = *new (conversation.ends[dual]) SessionCore(conversation, protocol, dual);
  absl::Cleanup if_it_throws = [&] {
    end.~SessionCore();
    conversation.drop_owner();
  };
  conversation.names.reset(new Conversation::Names{options.name, options.roles});
  if (options.history > 0) end.history_ = std::make_unique<History>(options.history);
  end.observer_ = std::move(Observer::make(options, Wire::kUnbounded, creator)[dual]);
  if (end.observer_ != nullptr) end.observer_->trace_receives();
  end.carrier_ = relay->carrier;
  end.relay_ = std::move(relay);
  end.committed();
  std::move(if_it_throws).Cancel();
  return &end;
}

Registration* SessionCore::observers_registration() noexcept { return observer_->registration(); }

bool SessionCore::finished() noexcept {
  if (!status_.ok() || base_.owes() || position().face().is_step()) return false;
  if (position().is_settled()) return true;
  const Arena::Use use(arena_.get());
  return attempt([&] { position().settle(); }) && position().face().kind == Kind::kEnd;
}

// Leaving.

std::string SessionCore::cancel_text(const absl::Status& reason) {
  if (reason.ok()) return "cancelled";
  constexpr std::size_t kLongestReason = 2000;
  const std::string cause =
      cancel_reason(reason).ToString(absl::StatusToStringMode::kWithNoExtraData);
  return absl::StrCat("cancelled with ", escape(start_of(cause, kLongestReason)),
                      cause.size() > kLongestReason ? "…" : "");
}

void SessionCore::cancel(const absl::Status& reason, const Caller& caller) noexcept {
  const HoldJobs hold;  // A peer that is woken may destroy this end.
  leave(Ending::Kind::kCancelled, reason, caller);
}

// A delegated end that is never received. Nobody holds it, so nobody is to blame.
void SessionCore::drop() noexcept {
  if (ended_ || finished()) return;
  absl::Status reason;
  attempt([&] {
    reason = absl::CancelledError(is_remote() ? "it was dropped before anybody had taken it"
                                              : "it was delegated, and dropped on the way");
  });
  end(Ending::Kind::kCancelled, reason, "dropped");
}

void SessionCore::destroy() noexcept {
  Conversation& conversation = conversation_;
  leave(Ending::Kind::kDestroyed, absl::OkStatus(), conversation.creator);
  this->~SessionCore();
  conversation.drop_owner();
}

// Reports a violation if a layer does not allow the cancellation.
void SessionCore::check_cancel(Ending::Kind kind, const absl::Status& reason,
                               const Caller& caller) {
  if (!status_.ok() || peer_cancelled() || !admit().ok()) return;
  const absl::Status given = reason.ok() ? absl::CancelledError() : cancel_reason(reason);
  for (std::size_t i = top() + 1; i-- > 0;) {
    if (may_give_up(layer(i), given, /*is_view=*/i > 0)) continue;
    violate(layer(i).current().face(),
            kind == Ending::Kind::kDestroyed ? "destroyed the session that was made here"
                                             : cancel_text(reason),
            caller)
        .IgnoreError();
    return;
  }
}

void SessionCore::leave(Ending::Kind kind, const absl::Status& reason,
                        const Caller& caller) noexcept {
  if (is_remote() && finished()) check_nothing_follows(caller);
  if (ended_) return;
  finished() ? end(Ending::Kind::kClosed, absl::OkStatus(), {}) : give_up(kind, reason, caller);
}

void SessionCore::give_up(Ending::Kind kind, const absl::Status& reason,
                          const Caller& caller) noexcept {
  // With no memory for a report, the session still ends.
  std::string how = "cancelled";
  attempt([&] {
    check_cancel(kind, reason, caller);
    if (ended_) return;
    if (observer_ != nullptr) how = cancel_text(reason);
    if (kind != Ending::Kind::kDestroyed) status_ = ended_handle_error("session");
  });
  if (!ended_) end(kind, reason, how, /*chosen=*/true);
}

void SessionCore::end(Ending::Kind kind, const absl::Status& reason, std::string_view how,
                      bool chosen) noexcept {
  lodgers_.evict();
  ended_ = true;
  plain_ = direct_ = false;
  if (observer_ != nullptr) observer_->leave(how);
  const std::unique_ptr<Relay> relay = std::move(relay_);
  relay != nullptr ? relay->end(kind, reason, chosen) : wire_.end(kind, reason);
}

// Failures.

const Ending* SessionCore::peer_ending() const noexcept {
  return is_remote() ? relay_->peer_ending() : wire_.peer_ending();
}

bool SessionCore::peer_cancelled() const noexcept {
  const Ending* ending = peer_ending();
  return ending != nullptr && !ending->closed();
}

absl::Status SessionCore::note_peer_gone(const Caller& caller) {
  if (ended_) return admit();  // By the destructor of the message that was dropped.
  if (!peer_cancelled()) return disagree(caller);
  plain_ = direct_ = false;
  lodgers_.remind();
  if (status_.ok()) status_ = peer_ending()->status();
  return status_;
}

absl::Status SessionCore::refuse(const Verdict& verdict, const Act& act, bool sent,
                                 const Plan& plan, const Caller& caller) {
  const Face& face = *verdict.face;
  switch (verdict.fault) {
    case Verdict::Fault::kMalformed:
      return fail(malformation(face));
    case Verdict::Fault::kDelegation:
      return refuse(face, plan.misfit, caller);
    case Verdict::Fault::kRule: {
      const std::string done = absl::StrCat(
          deed(act, sent || verdict.by_peer), ", which does not satisfy ",
          quote(verdict.rule->text), values_text(*verdict.rule, verdict.position->variables()));
      return verdict.by_peer ? blame_peer(done, caller) : refuse(face, done, caller);
    }
    case Verdict::Fault::kObstacle:
      return refuse(
          face,
          absl::StrCat(deed(act, sent), " ahead of it, and ", obstacle_text(verdict.obstacle)),
          caller);
    default:
      return refuse(face, deed(act, sent), caller);
  }
}

// A call that the protocol does not allow. Once the peer has cancelled, nothing is a violation.
absl::Status SessionCore::refuse(const Face& face, const std::string& done, const Caller& caller) {
  if (peer_cancelled() && !finished()) return note_peer_gone(caller);
  return violate(face, done, caller);
}

absl::Status SessionCore::disagree(const Caller& caller) {
  position().settle();
  if (is_remote()) return blame_peer("ended the conversation", caller);
  return violate(base_.current().face(),
                 "found that the peer follows another protocol; a continuation or an update must "
                 "give the same answer at both ends",
                 caller);
}

absl::Status SessionCore::accusation(const Face& face, bool of_peer, const std::string& done,
                                     const Caller& caller) const {
  const SessionOptions usual;
  const Conversation::Names* names = conversation_.names.get();
  const bool is_second = reinterpret_cast<const std::byte*>(this) == conversation_.ends[1];
  const bool is_named = face.kind == Kind::kMessage && !face.node->name.empty();
  return violation_error(absl::StrCat(
      caller.file_name(), ":", caller.line(), ": protocol violation in ",
      quote(names != nullptr ? names->session : usual.name),
      is_named ? " at step " + quote(face.node->name) : "", ": ", of_peer ? "the remote " : "",
      escape((names != nullptr ? names->roles : usual.roles)[is_second != of_peer]),
      of_peer ? " at " + escape(relay_->peer_address()) : "", " was expected to ",
      expectation(face), ", but ", done, history_ != nullptr ? history_->text() : ""));
}

absl::Status SessionCore::violate(const Face& face, const std::string& done, const Caller& caller) {
  return fail(accusation(face, /*of_peer=*/false, done, caller));
}

// This end gets what it would if the peer had caught itself.
absl::Status SessionCore::blame_peer(const std::string& done, const Caller& caller) {
  const absl::Status error =
      accusation(*base_.current().face().dual, /*of_peer=*/true, done, caller);
  Ending told;
  told.set(Ending::Kind::kCancelled, error);
  const HoldJobs hold;
  fail(error).IgnoreError();
  return status_ = told.status();
}

absl::Status SessionCore::fail(absl::Status error) {
  status_ = error;
  attempt([&] { log(Level::kError, std::string(error.message())); });
  end(Ending::Kind::kCancelled, error, "violation");
  return error;
}

absl::Status violation_error(std::string_view text) {
  absl::Status error = absl::FailedPreconditionError({text.data(), text.size()});
  error.SetPayload(kViolationUrl, absl::Cord());
  return error;
}

}  // namespace internal

bool is_violation(const absl::Status& status) {
  return status.GetPayload(internal::kViolationUrl).has_value();
}

}  // namespace parley

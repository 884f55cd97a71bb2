#include "parley/base/status.h"

#include <cstdio>
#include <cstdlib>
#include <string>

#include "absl/strings/cord.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/exceptions.h"

namespace parley {
namespace {

// A reason travels as kCancelled with kPrefix before its message, its own payloads, and one more
// payload that holds its code.
constexpr char kPrefix[] = "the peer cancelled: ";
constexpr char kCodeUrl[] = "parley/reason";

// Cord's constructor from std::string is a template that clang and g++ mangle differently.
absl::Cord to_cord(absl::string_view text) { return absl::Cord(text); }

// A recent Abseil records where a status was made. A copy says what its original does.
template <typename Status>
Status with_origins_of(const Status& from, absl::StatusCode code, absl::string_view message) {
  if constexpr (requires { from.GetSourceLocations(); }) {
    Status result(code, message, {});
    for (const auto& origin : from.GetSourceLocations()) result.AddSourceLocation(origin);
    return result;
  } else {
    return Status(code, message);
  }
}

// Shares no memory with `from`. Abseil counts references inside its compiled library, where
// ThreadSanitizer cannot see it, so a status that two threads share would be reported as a race.
absl::Status rebuild(absl::StatusCode code, absl::string_view message, const absl::Status& from) {
  absl::Status result = with_origins_of(from, code, message);
  from.ForEachPayload([&](absl::string_view url, const absl::Cord& payload) {
    result.SetPayload(url, to_cord(std::string(payload)));
  });
  return result;
}

bool carries_reason(const absl::Status& status, int* code) {
  if (status.code() != absl::StatusCode::kCancelled) return false;
  const auto payload = status.GetPayload(kCodeUrl);
  return payload.has_value() && absl::SimpleAtoi(std::string(*payload), code) && *code != 0;
}

}  // namespace

absl::Status cancel_reason(const absl::Status& status) {
  int code = 0;
  if (!carries_reason(status, &code)) return status;
  absl::Status reason = rebuild(static_cast<absl::StatusCode>(code),
                                absl::StripPrefix(status.message(), kPrefix), status);
  reason.ErasePayload(kCodeUrl);
  return reason;
}

namespace internal {

void Ending::keep(const absl::Status& reason) noexcept {
  attempt([&] {
    const absl::Status cause = cancel_reason(reason);
    absl::Status cancelled =
        rebuild(absl::StatusCode::kCancelled, absl::StrCat(kPrefix, cause.message()), cause);
    cancelled.SetPayload(kCodeUrl, to_cord(absl::StrCat(cause.raw_code())));
    cancelled_ = std::move(cancelled);
  });
}

absl::Status Ending::status() const noexcept {
  const Kind kind = kind_;
  // A refused send has consumed its message by now, so it must not throw for want of memory.
  absl::Status status(closed() ? absl::StatusCode::kOutOfRange : absl::StatusCode::kCancelled, "");
  attempt([&] {
    if (kind == Kind::kClosed) {
      status = absl::OutOfRangeError("the peer closed");
    } else if (!cancelled_.ok()) {
      status = rebuild(cancelled_.code(), cancelled_.message(), cancelled_);
    } else {
      status = absl::CancelledError(kind == Kind::kDestroyed ? "the peer was destroyed"
                                                             : "the peer cancelled");
    }
  });
  return status;
}

absl::Status unshared(const absl::Status& status) noexcept {
  absl::Status copy(status.code(), "");
  if (!status.ok()) attempt([&] { copy = rebuild(status.code(), status.message(), status); });
  return copy;
}

absl::Status ended_handle_error(const char* handle) {
  return absl::FailedPreconditionError(
      absl::StrCat("this ", handle, " was closed, cancelled or moved from, or never connected"));
}

void die(const char* why) noexcept {
  std::fprintf(stderr, "parley: %s\n", why);
  std::abort();
}

absl::Status unavailable() { return {absl::StatusCode::kUnavailable, ""}; }

}  // namespace internal
}  // namespace parley

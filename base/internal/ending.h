// How one side of a channel ended, kept for the other side to read.

#ifndef PARLEY_BASE_INTERNAL_ENDING_H_
#define PARLEY_BASE_INTERNAL_ENDING_H_

#include <cstdint>

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"

namespace parley::internal {

class Ending {
 public:
  enum class Kind : std::uint8_t { kClosed, kCancelled, kDestroyed };

  // Called once. An OK reason is no reason, and so is one that there is no memory to copy.
  void set(Kind kind, const absl::Status& reason) noexcept {
    kind_ = kind;
    if (!reason.ok()) keep(reason);
  }

  bool closed() const noexcept { return kind_ == Kind::kClosed; }

  // What the other side is told: kOutOfRange or kCancelled. Without memory, only the code.
  absl::Status status() const noexcept;

 private:
  void keep(const absl::Status& reason) noexcept;

  absl::Status cancelled_;
  Plain<Kind> kind_ = Kind::kDestroyed;  // Last, so that a queue can use the padding.
};

// Waits for `gone`. Returns what the other side is told, or why the wait ended first.
inline absl::Status await_ending(WaitSource& gone, const Ending& ending, const Wait& wait) {
  const WaitResult result = block_on(gone, wait);
  return result == WaitResult::kReady ? ending.status() : to_status(result);
}

// kFailedPrecondition for a call on a handle that has ended.
absl::Status ended_handle_error(const char* handle);

// A copy that shares no memory with `status`, for another thread. Without memory, only the code.
absl::Status unshared(const absl::Status& status) noexcept;

// kUnavailable. Allocates nothing.
absl::Status unavailable();

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_ENDING_H_

// How Parley reports outcomes, as absl::Status codes:
//
//   kOutOfRange          the peer closed, and everything has been received
//   kCancelled           the peer cancelled or was destroyed; see cancel_reason()
//   kUnavailable         a try_ call found nothing to do
//   kDeadlineExceeded    the time limit passed
//   kAborted             the caller's own stop token was stopped
//   kFailedPrecondition  the caller broke the protocol, or used a handle that has ended
//
// kUnavailable, kDeadlineExceeded and kAborted carry no message, so that they allocate nothing.

#ifndef PARLEY_BASE_STATUS_H_
#define PARLEY_BASE_STATUS_H_

#include "absl/status/status.h"

namespace parley {

// The code, message and payloads that the peer passed to cancel(). Any status that carries no such
// reason is returned as it is.
//
//   tx.cancel(absl::NotFoundError("no such file"));
//   absl::Status reason = parley::cancel_reason(rx.recv().status());  // NOT_FOUND: no such file
//
// Passing a received kCancelled status on to cancel() forwards its reason, so that the end of a
// pipeline sees the first cause.
absl::Status cancel_reason(const absl::Status& status);

}  // namespace parley

#endif  // PARLEY_BASE_STATUS_H_

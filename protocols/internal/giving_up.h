// Whether an end may cancel now.
//
// At a step of its own, that step decides. An end that waits may cancel if every step of its own
// that can come next allows it, since it could send that cancellation ahead (SUBPROT-SWAP). If none
// can come, its last one decides. Where a continuation hides what comes next, it gets the benefit
// of the doubt.

#ifndef PARLEY_PROTOCOLS_INTERNAL_GIVING_UP_H_
#define PARLEY_PROTOCOLS_INTERNAL_GIVING_UP_H_

#include "absl/status/status.h"
#include "parley/protocols/internal/walk.h"

namespace parley::internal {

// `reason` is the one that the peer would be given. A view that has no step of its own left leaves
// the decision to the protocol below it.
bool may_give_up(Walk& walk, const absl::Status& reason, bool is_view);

// Whether the peer may, if it stands at the step that this end is waiting for.
bool peer_may_give_up(const Position& due, const absl::Status& reason);

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_GIVING_UP_H_

// What is behind the handles of a queue, and how they end.

#ifndef PARLEY_QUEUES_INTERNAL_ACCESS_H_
#define PARLEY_QUEUES_INTERNAL_ACCESS_H_

#include <cstddef>
#include <optional>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/access.h"
#include "parley/base/internal/ending.h"
#include "parley/queues/internal/credit.h"
#include "parley/queues/internal/spsc_core.h"

namespace parley::internal {

// What a Sender or a Receiver holds; at most one is set. The test for an ended handle thus keeps
// bounded queues off the unbounded path at no cost.
struct QueueSide {
  SpscCore* core() const noexcept { return bounded != nullptr ? bounded->queue : unbounded; }

  std::optional<std::size_t> capacity() const noexcept {
    return bounded != nullptr ? std::optional(bounded->capacity()) : std::nullopt;
  }

  SpscCore* unbounded = nullptr;
  Credit* bounded = nullptr;
};

// Ends the sending side `out` and the receiving side `in`; either may be empty. A peer that sees
// `out` end finds `in` ended too, and sees both before any message's destructor runs. One that sees
// `in` end first may find `out` merely empty for a moment.
void end_live_sides(QueueSide out, QueueSide in, Ending::Kind kind,
                    const absl::Status& reason) noexcept;

inline void end_sides(QueueSide out, QueueSide in, Ending::Kind kind,
                      const absl::Status& reason = absl::OkStatus()) noexcept {
  if (out.core() != nullptr || in.core() != nullptr) end_live_sides(out, in, kind, reason);
}

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_ACCESS_H_

// What is behind the handles of a queue, and how they end.

#ifndef PARLEY_QUEUES_INTERNAL_ACCESS_H_
#define PARLEY_QUEUES_INTERNAL_ACCESS_H_

#include <cstddef>
#include <optional>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/access.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/ending.h"
#include "parley/queues/internal/credit.h"
#include "parley/queues/internal/spsc_core.h"

namespace parley::internal {

// What a Sender or a Receiver holds; at most one is set. The test for an ended handle thus keeps
// bounded queues off the unbounded path at no cost.
struct QueueSide {
  SpscCore* core() const noexcept { return bounded != nullptr ? bounded->queue : unbounded; }

  // Word by word, or g++ moves it through the stack.
  QueueSide take() noexcept {
    return {std::exchange(unbounded, nullptr), std::exchange(bounded, nullptr)};
  }

  std::optional<std::size_t> capacity() const noexcept {
    return bounded != nullptr ? std::optional(bounded->capacity()) : std::nullopt;
  }

  SpscCore* unbounded = nullptr;
  Credit* bounded = nullptr;
};

// Ends one party's queues and their bounds. A peer that sees an outgoing queue end finds the
// incoming ones ended too, and sees all that before any message's destructor runs. One that sees an
// incoming queue end first may find an outgoing one merely empty for a moment.
//
// `each_in` and `each_out` call their argument with each queue, and the reason to leave in it.
template <typename EachIn, typename EachOut>
void end_queues(EachIn each_in, Credit* credit_in, EachOut each_out, Credit* credit_out,
                Ending::Kind kind) noexcept {
  {
    const HoldJobs hold;  // A coroutine that this wakes finds everything ended.
    each_in(
        [&](SpscCore& queue, const absl::Status& reason) { queue.end_receiving(kind, reason); });
    if (credit_in != nullptr) credit_in->end_receiving();
    if (credit_out != nullptr) credit_out->end_sending();
    each_out([&](SpscCore& queue, const absl::Status& reason) { queue.end_sending(kind, reason); });
  }
  each_in([](SpscCore& queue, const absl::Status& /*reason*/) { queue.drop_buffered(); });
}

// The same for the sending side `out` and the receiving side `in`; either may be empty.
void end_live_sides(QueueSide out, QueueSide in, Ending::Kind kind,
                    const absl::Status& reason) noexcept;

inline void end_sides(QueueSide out, QueueSide in, Ending::Kind kind,
                      const absl::Status& reason = absl::OkStatus()) noexcept {
  if (out.core() != nullptr || in.core() != nullptr) end_live_sides(out, in, kind, reason);
}

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_ACCESS_H_

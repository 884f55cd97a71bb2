#include "parley/queues/internal/access.h"

#include "parley/base/internal/deferred.h"

namespace parley::internal {

void end_live_sides(QueueSide out, QueueSide in, Ending::Kind kind,
                    const absl::Status& reason) noexcept {
  SpscCore* const sending = out.core();
  SpscCore* const receiving = in.core();
  {
    const HoldJobs hold;  // A coroutine that this wakes finds both sides ended.
    if (receiving != nullptr) receiving->end_receiving(kind, reason);
    if (in.bounded != nullptr) in.bounded->end_receiving();
    if (out.bounded != nullptr) out.bounded->end_sending();
    if (sending != nullptr) sending->end_sending(kind, reason);
  }
  if (receiving != nullptr) receiving->drop_buffered();
}

}  // namespace parley::internal

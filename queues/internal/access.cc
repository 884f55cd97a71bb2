#include "parley/queues/internal/access.h"

namespace parley::internal {

void end_live_sides(QueueSide out, QueueSide in, Ending::Kind kind,
                    const absl::Status& reason) noexcept {
  const auto only = [&reason](SpscCore* queue) {
    return [&reason, queue](auto action) {
      if (queue != nullptr) action(*queue, reason);
    };
  };
  end_queues(only(in.core()), in.bounded, only(out.core()), out.bounded, kind);
}

}  // namespace parley::internal

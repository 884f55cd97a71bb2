// Lets Parley's own layers reach the core behind a Sender or a Receiver.

#ifndef PARLEY_QUEUES_INTERNAL_ACCESS_H_
#define PARLEY_QUEUES_INTERNAL_ACCESS_H_

#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/ending.h"
#include "parley/queues/internal/spsc_core.h"

namespace parley::internal {

struct Access {
  template <typename Handle>
  static Handle adopt(SpscCore* core) noexcept {
    return Handle(core);
  }

  // Leaves the handle empty. The caller must end that side of the core.
  template <typename Handle>
  static SpscCore* release(Handle& handle) noexcept {
    return std::exchange(handle.core_, nullptr);
  }
};

// Ends the sending side of `out` and the receiving side of `in`; either may be null. A peer that
// sees `out` end finds `in` ended too, and sees both before any message's destructor runs.
// One that sees `in` end first may find `out` merely empty for a moment.
inline void end_sides(SpscCore* out, SpscCore* in, Ending::Kind kind,
                      const absl::Status& reason = absl::OkStatus()) noexcept {
  if (in != nullptr) in->end_receiving(kind, reason);
  if (out != nullptr) out->end_sending(kind, reason);
  if (in != nullptr) in->drop_buffered();
}

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_ACCESS_H_

#include "parley/base/wait.h"

#include "parley/base/internal/parking.h"

namespace parley {

const internal::Forever internal::kForever;

std::chrono::steady_clock::time_point Wait::deadline() const noexcept {
  if (!relative_) return internal::Deadline(limit_);
  const internal::Deadline start = internal::parker_time();
  return limit_ < internal::kNever - start ? start + limit_ : internal::kNever;
}

}  // namespace parley

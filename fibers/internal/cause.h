// Why a node of the cancellation tree was cancelled. Making or copying one neither allocates nor
// runs user code, so the scheduler may. It refers to a status or an exception of the node at which
// the cancellation began, which outlives all that it reached.

#ifndef PARLEY_FIBERS_INTERNAL_CAUSE_H_
#define PARLEY_FIBERS_INTERNAL_CAUSE_H_

#include <cstdint>
#include <exception>

#include "absl/status/status.h"

namespace parley::internal::fibers {

class Cause {
 public:
  enum class Kind : std::uint8_t { kOnRequest, kTimeLimit, kStop, kWorkIsDone, kThreadEnds };

  explicit Cause(Kind kind = Kind::kOnRequest) noexcept : kind_(kind) {}
  explicit Cause(const absl::Status* failure) noexcept : failure_(failure) {}
  explicit Cause(const std::exception_ptr* exception) noexcept : exception_(exception) {}

  // Never OK. It calls the what() of an exception.
  absl::Status status() const;

 private:
  Kind kind_ = Kind::kOnRequest;
  const absl::Status* failure_ = nullptr;
  const std::exception_ptr* exception_ = nullptr;
};

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_CAUSE_H_

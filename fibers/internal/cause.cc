#include "parley/fibers/internal/cause.h"

#include "absl/strings/str_cat.h"

namespace parley::internal::fibers {
namespace {

absl::Status status_of_exception([[maybe_unused]] const std::exception_ptr& exception) {
  constexpr char kThrew[] = "a fiber threw an exception";
#ifdef __cpp_exceptions
  try {
    std::rethrow_exception(exception);
  } catch (const std::exception& error) {
    return absl::UnknownError(absl::StrCat(kThrew, ": ", error.what()));
  } catch (...) {  // NOLINT(bugprone-empty-catch): it has no text.
  }
#endif
  return absl::UnknownError(kThrew);
}

}  // namespace

absl::Status Cause::status() const {
  if (failure_ != nullptr) return *failure_;
  if (exception_ != nullptr) return status_of_exception(*exception_);
  switch (kind_) {
    case Kind::kTimeLimit:
      return absl::DeadlineExceededError("the time limit of a scope has passed");
    case Kind::kStop:
      return absl::AbortedError("a stop was requested");
    case Kind::kWorkIsDone:
      return absl::OutOfRangeError("a scope has done its work");
    case Kind::kThreadEnds:
      return absl::CancelledError("the thread exited, or was cancelled");
    case Kind::kOnRequest:
      break;
  }
  return absl::CancelledError("a scope was cancelled without a reason");
}

}  // namespace parley::internal::fibers

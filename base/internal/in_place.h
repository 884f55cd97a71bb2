#ifndef PARLEY_BASE_INTERNAL_IN_PLACE_H_
#define PARLEY_BASE_INTERNAL_IN_PLACE_H_

#include <utility>

#include "absl/status/statusor.h"

namespace parley::internal {

// The tag that absl::StatusOr takes. An old Abseil may have its own, and a new one deprecates that.
#if defined(ABSL_LTS_RELEASE_VERSION) && ABSL_LTS_RELEASE_VERSION < 20250512
inline constexpr absl::in_place_t kInPlace{};
#else
inline constexpr std::in_place_t kInPlace{};
#endif

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_IN_PLACE_H_

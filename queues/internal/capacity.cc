#include "parley/queues/internal/capacity.h"

#include <algorithm>
#include <cstdint>

#include "absl/strings/str_cat.h"

namespace parley::internal {

absl::Status check_capacity(std::size_t capacity, std::size_t bytes_each) {
  const std::uint64_t most =
      std::min<std::uint64_t>(std::uint64_t{1} << 47, SIZE_MAX / 4) / bytes_each;
  if (capacity > 0 && capacity <= most) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("the capacity must be from 1 to ", most, ", and is ", capacity));
}

}  // namespace parley::internal

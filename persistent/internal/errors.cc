#include "parley/persistent/internal/errors.h"

#include "absl/strings/str_cat.h"

namespace parley::internal {

absl::Status bad_index(const char* type, std::size_t index, std::size_t size) {
  return absl::OutOfRangeError(
      absl::StrCat("index ", index, " is out of range for a ", type, " of size ", size));
}

absl::Status impossible_size(const char* type, std::size_t size) {
  return absl::InvalidArgumentError(
      absl::StrCat("a ", type, " of size ", size, " cannot fit in memory"));
}

}  // namespace parley::internal

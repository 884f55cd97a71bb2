// The errors that the indexed structures share. `type` is the public name of the structure.

#ifndef PARLEY_PERSISTENT_INTERNAL_ERRORS_H_
#define PARLEY_PERSISTENT_INTERNAL_ERRORS_H_

#include <cstddef>

#include "absl/status/status.h"

namespace parley::internal {

absl::Status bad_index(const char* type, std::size_t index, std::size_t size);
absl::Status impossible_size(const char* type, std::size_t size);

}  // namespace parley::internal

#endif  // PARLEY_PERSISTENT_INTERNAL_ERRORS_H_

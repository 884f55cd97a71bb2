// What the handshake compares: a protocol's steps, types and labels, as its client sees them.

#ifndef PARLEY_REMOTE_INTERNAL_SHAPE_H_
#define PARLEY_REMOTE_INTERNAL_SHAPE_H_

#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/protocols/protocol_value.h"

namespace parley::internal::relaying {

// As fields of a Hello. kInvalidArgument if the protocol cannot be followed between processes.
absl::StatusOr<std::string> shape_of(const Protocol& protocol);

// kFailedPrecondition that names the first difference, or what is wrong with the client's.
absl::Status compare_shapes(std::string_view clients, std::string_view servers);

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_SHAPE_H_

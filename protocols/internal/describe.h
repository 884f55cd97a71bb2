// The plain words in which diagnostics speak of types, values, labels and steps.

#ifndef PARLEY_PROTOCOLS_INTERNAL_DESCRIBE_H_
#define PARLEY_PROTOCOLS_INTERNAL_DESCRIBE_H_

#include <string>
#include <string_view>
#include <typeinfo>

#include "absl/status/status.h"
#include "parley/base/internal/escape.h"
#include "parley/protocols/internal/manifest.h"
#include "parley/protocols/internal/node.h"
#include "parley/protocols/internal/walk.h"

namespace parley::internal {

inline constexpr char kMisplacedGuard[] = "when() must stand at the start of a choice's branch";

// As a programmer writes it: std::vector<std::string>, without default arguments.
std::string type_name(const std::type_info& type);

// escape(), in quotation marks.
std::string quote(std::string_view text);

// At most `most` bytes, and no part of a UTF-8 character.
std::string_view start_of(std::string_view text, std::size_t most);

// The type, and the start of the value if there is one and it can be shown.
std::string value_text(const Manifest& manifest, const void* value);

// The first few labels of a choice.
std::string labels_text(const Face& face, const char* separator);

// What the step allows, such as `send int, or cancel`.
std::string expectation(const Face& face);

// Such as "what follows depends on a value not yet received".
const char* obstacle_text(Obstacle obstacle);

// kInvalidArgument if no session can follow this face, else OK.
absl::Status malformation(const Face& face);

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_DESCRIBE_H_

// The words in which diagnostics speak of types, labels and steps.

#ifndef PARLEY_PROTOCOLS_INTERNAL_DESCRIBE_H_
#define PARLEY_PROTOCOLS_INTERNAL_DESCRIBE_H_

#include <string>
#include <string_view>
#include <typeinfo>

#include "absl/status/status.h"
#include "parley/protocols/internal/node.h"

namespace parley::internal {

// As a programmer writes it: std::vector<std::string>, without default arguments.
std::string type_name(const std::type_info& type);

// With control characters escaped, so that it stays on one line. quote() adds quotation marks.
std::string escape(std::string_view text);
std::string quote(std::string_view text);

// The type, and the value too if it is a number or a string.
std::string value_text(const std::type_info& type, const void* value);

// One step in the paper's notation, such as `!n:int⟨n⟩{n > 0}`. The head leaves out a choice's
// labels. `nesting` counts the delegating steps that this one is printed inside.
std::string step_text(const Face& face);
std::string step_head(const Face& face, int nesting = 0);
std::string protocol_text(const Protocol& protocol, int nesting);

// For a label in a Mermaid diagram.
std::string mermaid_escape(std::string_view text);

// What the step allows, such as `send int or cancel`.
std::string expectation(const Face& face);

// kInvalidArgument if no session can follow this face, else OK.
absl::Status malformation(const Face& face);

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_DESCRIBE_H_

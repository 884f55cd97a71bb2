// The user's names, made safe for a line of text or a diagram.

#ifndef PARLEY_BASE_INTERNAL_ESCAPE_H_
#define PARLEY_BASE_INTERNAL_ESCAPE_H_

#include <string>
#include <string_view>

namespace parley::internal {

// With control characters escaped, so that it stays on one line.
std::string escape(std::string_view text);

// Each makes a label of text that has been through escape().
std::string graphviz_quote(std::string_view text);
std::string mermaid_escape(std::string_view text);

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_ESCAPE_H_

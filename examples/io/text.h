// From the bytes of a file to its lines.

#ifndef PARLEY_EXAMPLES_IO_TEXT_H_
#define PARLEY_EXAMPLES_IO_TEXT_H_

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace example {

// Removes a byte-order mark, and converts to UTF-8 if it names UTF-16 or UTF-32. Refuses UTF-16
// that has no mark. Any other bytes pass through.
absl::StatusOr<std::string> decode(std::string bytes);

// Lines end with LF or CRLF; or with CR, in a text that has no LF. The last one needs no ending.
std::vector<std::string_view> split_lines(std::string_view text);

}  // namespace example

#endif  // PARLEY_EXAMPLES_IO_TEXT_H_

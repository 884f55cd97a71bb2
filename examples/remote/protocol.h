// What a coordinator and a worker say to each other. A piece is some lines, each with a line feed
// after it, and its run is the same lines in order.

#ifndef PARLEY_EXAMPLES_REMOTE_PROTOCOL_H_
#define PARLEY_EXAMPLES_REMOTE_PROTOCOL_H_

#include <algorithm>
#include <cstddef>
#include <string_view>

namespace parley {
class Protocol;
}  // namespace parley

namespace example {

inline constexpr std::string_view kSortProtocolName = "example.sort";
inline constexpr std::size_t kMaxPieceBytes = std::size_t{1} << 20;

// As the coordinator sees it.
parley::Protocol sort_protocol();

// Removes and returns the first line of a piece or a run.
inline std::string_view take_line(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(text.size(), line.size() + 1));
  return line;
}

}  // namespace example

#endif  // PARLEY_EXAMPLES_REMOTE_PROTOCOL_H_

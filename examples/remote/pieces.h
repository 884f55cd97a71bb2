// Cuts the input into pieces.

#ifndef PARLEY_EXAMPLES_REMOTE_PIECES_H_
#define PARLEY_EXAMPLES_REMOTE_PIECES_H_

#include <cstddef>
#include <functional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "examples/merge_sort_lines.h"

namespace example {

struct Job {
  std::vector<std::string> paths;
  Order order;
  std::size_t piece_bytes;
};

struct Piece {
  std::string text;  // Longer than Job::piece_bytes only if it is a single line.
  std::size_t longest_line = 0;
};

// Stops at the first error from `take`. Fails as merge_sort does for an input that it refuses.
absl::Status cut_into_pieces(const Job& job, const std::function<absl::Status(Piece)>& take);

}  // namespace example

#endif  // PARLEY_EXAMPLES_REMOTE_PIECES_H_

#include "examples/remote/pieces.h"

#include <algorithm>
#include <cstdint>
#include <span>
#include <string_view>
#include <utility>

#include "examples/io/files.h"
#include "examples/merge_sort_number.h"
#include "examples/remote/read_lines.h"

namespace example {

absl::Status cut_into_pieces(const Job& job, const std::function<absl::Status(Piece)>& take) {
  Piece piece;
  const auto flush = [&] {
    return piece.text.empty() ? absl::OkStatus() : take(std::exchange(piece, {}));
  };
  // Reading goes on after a bad number, since merge_sort names an unreadable file first.
  absl::Status numbers;
  for (const std::string& path : job.paths) {
    std::uint64_t line_number = 0;
    absl::Status read = read_lines(path, [&](std::span<const std::string_view> lines) {
      for (const std::string_view line : lines) {
        ++line_number;
        if (job.order.numeric && numbers.ok() && !parse_number(line)) {
          numbers = not_a_number(input_name(path), line_number, line);
        }
        if (!numbers.ok()) break;
        if (piece.text.size() + line.size() >= job.piece_bytes) {
          if (absl::Status flushed = flush(); !flushed.ok()) return flushed;
        }
        if (piece.text.empty()) piece.text.reserve(std::max(job.piece_bytes, line.size() + 1));
        piece.text.append(line).push_back('\n');
        piece.longest_line = std::max(piece.longest_line, line.size());
      }
      return absl::OkStatus();
    });
    if (!read.ok()) return read;
  }
  return numbers.ok() ? flush() : numbers;
}

}  // namespace example

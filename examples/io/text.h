// From the bytes of a file to its lines.

#ifndef PARLEY_EXAMPLES_IO_TEXT_H_
#define PARLEY_EXAMPLES_IO_TEXT_H_

#include <iconv.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace example {

// Removes a byte-order mark, and converts to UTF-8 if it names UTF-16 or UTF-32. Refuses UTF-16
// that has no mark. Any other bytes pass through.
absl::StatusOr<std::string> decode(std::string bytes);

// decode() for a file that comes in chunks. The first holds 4 KiB or more, unless it is the last.
class Decoder {
 public:
  Decoder() = default;
  Decoder(const Decoder&) = delete;
  Decoder& operator=(const Decoder&) = delete;
  ~Decoder();

  absl::StatusOr<std::string> next(std::string bytes, bool is_last);

 private:
  absl::Status take_mark(std::string& bytes);
  absl::StatusOr<std::string> to_utf8(std::string bytes, bool is_last);

  bool is_first_ = true;
  bool is_suspect_ = false;  // Of being UTF-16 without a mark, which an odd size rules out.
  std::uint64_t size_ = 0;

  const char* encoding_ = nullptr;  // Set if there is a converter.
  iconv_t converter_ = {};
  std::string unfinished_;  // The start of a character.
  std::int64_t line_ = 1;
};

// Lines end with LF or CRLF; or with CR, in a text that has no LF. The last one needs no ending.
std::vector<std::string_view> split_lines(std::string_view text);

// The same for a part of a text, whose `ending` is LF or CR.
std::vector<std::string_view> split_lines(std::string_view text, char ending);

}  // namespace example

#endif  // PARLEY_EXAMPLES_IO_TEXT_H_

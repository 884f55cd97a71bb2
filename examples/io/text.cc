#include "examples/io/text.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"

namespace example {
namespace {

using namespace std::string_view_literals;

struct Encoding {
  std::string_view mark;
  const char* name;
};

// The mark of UTF-32LE begins with that of UTF-16LE, so it comes first.
constexpr std::array<Encoding, 4> kWideEncodings{{
    {"\xFF\xFE\0\0"sv, "UTF-32LE"},
    {"\0\0\xFE\xFF"sv, "UTF-32BE"},
    {"\xFF\xFE"sv, "UTF-16LE"},
    {"\xFE\xFF"sv, "UTF-16BE"},
}};

// Judges by where the zero bytes are: in every other place for Latin text, and otherwise at least
// beside each line feed.
bool looks_like_utf16(std::string_view bytes) {
  constexpr std::size_t kSample = 4096;
  const std::string_view sample = bytes.substr(0, std::min(kSample, bytes.size() / 2 * 2));
  for (const std::size_t high : {0U, 1U}) {
    std::size_t zeros = 0;
    std::size_t wide_feeds = 0;
    std::size_t other_feeds = 0;
    for (std::size_t i = 0; i < sample.size(); i += 2) {
      const bool zero = sample[i + high] == '\0';
      zeros += zero ? 1 : 0;
      if (sample[i + 1 - high] == '\n') ++(zero ? wide_feeds : other_feeds);
      if (sample[i + high] == '\n') ++other_feeds;
    }
    if (zeros > sample.size() * 3 / 8 || wide_feeds > 1 + 4 * other_feeds) return true;
  }
  return false;
}

}  // namespace

Decoder::~Decoder() {
  if (encoding_ != nullptr) iconv_close(converter_);
}

absl::Status Decoder::take_mark(std::string& bytes) {
  constexpr std::string_view kUtf8Mark = "\xEF\xBB\xBF";
  if (bytes.starts_with(kUtf8Mark)) {
    bytes.erase(0, kUtf8Mark.size());
    return absl::OkStatus();
  }
  for (const auto& [mark, name] : kWideEncodings) {
    if (!bytes.starts_with(mark)) continue;
    converter_ = iconv_open("UTF-8", name);
    if (reinterpret_cast<std::intptr_t>(converter_) == -1) {
      return absl::UnimplementedError(
          absl::StrCat("this system cannot convert ", name, "; save the file as UTF-8"));
    }
    encoding_ = name;
    bytes.erase(0, mark.size());
    return absl::OkStatus();
  }
  is_suspect_ = looks_like_utf16(bytes);
  return absl::OkStatus();
}

absl::StatusOr<std::string> Decoder::to_utf8(std::string bytes, bool is_last) {
  bytes.insert(0, unfinished_);
  std::string text(bytes.size() / 2 * 3, '\0');  // Two bytes become three at most.
  char* in = bytes.data();
  char* out = text.data();
  std::size_t in_left = bytes.size();
  std::size_t out_left = text.size();
  if (in_left != 0) iconv(converter_, &in, &in_left, &out, &out_left);
  const bool is_valid = in_left == 0 || (errno == EINVAL && !is_last);
  text.resize(text.size() - out_left);
  line_ += std::ranges::count(text, '\n');
  if (!is_valid) {
    return absl::InvalidArgumentError(
        absl::StrCat("line ", line_, ": invalid or truncated ", encoding_));
  }
  unfinished_.assign(in, in_left);
  return text;
}

absl::StatusOr<std::string> Decoder::next(std::string bytes, bool is_last) {
  if (std::exchange(is_first_, false)) {
    if (absl::Status taken = take_mark(bytes); !taken.ok()) return taken;
  }
  if (encoding_ != nullptr) return to_utf8(std::move(bytes), is_last);
  size_ += bytes.size();
  if (is_last && is_suspect_ && size_ % 2 == 0) {
    return absl::InvalidArgumentError(
        "this looks like UTF-16 without a byte-order mark; convert it first, for example with "
        "`iconv -f UTF-16LE -t UTF-8`");
  }
  return bytes;
}

absl::StatusOr<std::string> decode(std::string bytes) {
  return Decoder().next(std::move(bytes), /*is_last=*/true);
}

std::vector<std::string_view> split_lines(std::string_view text) {
  return split_lines(text, text.find('\n') == std::string_view::npos ? '\r' : '\n');
}

std::vector<std::string_view> split_lines(std::string_view text, char ending) {
  std::vector<std::string_view> lines;
  lines.reserve(static_cast<std::size_t>(std::ranges::count(text, ending)) + 1);
  while (!text.empty()) {
    std::string_view line = text.substr(0, text.find(ending));
    text.remove_prefix(std::min(text.size(), line.size() + 1));
    if (line.ends_with('\r')) line.remove_suffix(1);
    lines.push_back(line);
  }
  return lines;
}

}  // namespace example

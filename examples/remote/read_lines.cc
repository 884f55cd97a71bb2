#include "examples/remote/read_lines.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "examples/io/files.h"
#include "examples/io/text.h"
#include "examples/remote/temp_file.h"

namespace example {
namespace {

// CR ends lines only in a text without any LF, so what precedes the first LF waits on disk.
class Splitter {
 public:
  explicit Splitter(const TakeLines& take) : take_(take) {}

  absl::Status add(std::string_view text, bool is_last) {
    if (!ending_) {
      const bool has_feed = text.find('\n') != std::string_view::npos;
      if (!has_feed && !is_last) return hold(text);
      ending_ = has_feed ? '\n' : '\r';
      if (absl::Status released = release(); !released.ok()) return released;
    }
    return split(text, is_last);
  }

 private:
  absl::Status hold(std::string_view text) {
    if (!held_) {
      absl::StatusOr<TempFile> file = TempFile::make();
      if (!file.ok()) return file.status();
      held_ = *std::move(file);
    }
    return held_->write(std::exchange(held_bytes_, held_bytes_ + text.size()), text);
  }

  absl::Status release() {
    constexpr std::uint64_t kAtOnce = 1 << 16;
    absl::Status status;
    for (std::uint64_t offset = 0; offset < held_bytes_ && status.ok(); offset += kAtOnce) {
      std::string text(std::min(kAtOnce, held_bytes_ - offset), '\0');
      status = held_->read(offset, text);
      if (status.ok()) status = split(text, /*is_last=*/false);
    }
    held_.reset();
    return status;
  }

  absl::Status split(std::string_view text, bool is_last) {
    const std::size_t whole = is_last ? text.size() : text.rfind(*ending_) + 1;
    absl::Status status;
    if (whole > 0 || is_last) {
      status = take_(split_lines(unfinished_.append(text.substr(0, whole)), *ending_));
      unfinished_.clear();
    }
    unfinished_ += text.substr(whole);
    return status;
  }

  const TakeLines& take_;
  std::optional<char> ending_;
  std::optional<TempFile> held_;
  std::uint64_t held_bytes_ = 0;
  std::string unfinished_;  // The start of a line.
};

}  // namespace

absl::Status read_lines(const std::string& path, const TakeLines& take) {
  Decoder decoder;
  Splitter splitter(take);
  absl::Status taken;
  const absl::Status read = read_chunks(path, [&](std::string_view chunk, bool is_last) {
    const absl::StatusOr<std::string> text = decoder.next(std::string(chunk), is_last);
    if (!text.ok()) return text.status();
    return taken = splitter.add(*text, is_last);
  });
  if (read.ok() || !taken.ok()) return taken;
  return {read.code(), absl::StrCat(input_name(path), ": ", read.message())};
}

}  // namespace example

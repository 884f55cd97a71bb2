// A file in $TMPDIR or /tmp that has no name, so that it goes however the process ends.

#ifndef PARLEY_EXAMPLES_REMOTE_TEMP_FILE_H_
#define PARLEY_EXAMPLES_REMOTE_TEMP_FILE_H_

#include <cstdint>
#include <span>
#include <string_view>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace example {

// Threads may use different parts of it at once.
class TempFile {
 public:
  static absl::StatusOr<TempFile> make();

  TempFile(TempFile&& other) noexcept : file_(std::exchange(other.file_, -1)) {}
  TempFile& operator=(TempFile&& other) noexcept {
    std::swap(file_, other.file_);
    return *this;
  }
  ~TempFile();

  absl::Status write(std::uint64_t offset, std::string_view bytes) const;
  absl::Status read(std::uint64_t offset, std::span<char> bytes) const;

 private:
  explicit TempFile(int file) : file_(file) {}

  int file_;
};

}  // namespace example

#endif  // PARLEY_EXAMPLES_REMOTE_TEMP_FILE_H_

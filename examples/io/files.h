// Reading the input and writing the output.

#ifndef PARLEY_EXAMPLES_IO_FILES_H_
#define PARLEY_EXAMPLES_IO_FILES_H_

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace example {

// Makes relative paths mean what the user meant, also under `bazel run`.
absl::Status enter_users_folder();

// What a message calls the input at `path`.
std::string input_name(const std::string& path);

// Whether standard input is a pipe or a file.
bool is_input_redirected();

// The path `-` stands for standard input.
absl::StatusOr<std::string> read_file(const std::string& path);

// The same in chunks of 64 KiB, but for the last, which is shorter. Stops at an error from `take`.
using TakeChunk = std::function<absl::Status(std::string_view chunk, bool is_last)>;
absl::Status read_chunks(const std::string& path, const TakeChunk& take);

// Text that need not be in memory all at once. The functions that fail give false, with errno set.
struct Output {
  using Write = std::function<bool(std::string_view)>;

  std::function<std::uint64_t()> size;
  std::function<bool(const Write&)> produce;  // Called at most once.
};

// An empty path or `-` stands for standard output. A file is replaced only once all of the new one
// has been written, so a failure leaves the old one as it was. One that cannot be replaced, for its
// other hard links, its owner or its folder, is overwritten once there is room for the new text.
absl::Status write_output(const Output& output, const std::string& path);
absl::Status write_lines(std::span<const std::string_view> lines, const std::string& path);

}  // namespace example

#endif  // PARLEY_EXAMPLES_IO_FILES_H_

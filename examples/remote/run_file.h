// Sorted runs in one temporary file, in the order of the input. Each follows a header with its
// size, so that no list of them grows in memory.

#ifndef PARLEY_EXAMPLES_REMOTE_RUN_FILE_H_
#define PARLEY_EXAMPLES_REMOTE_RUN_FILE_H_

#include <cstdint>
#include <utility>

#include "absl/status/statusor.h"
#include "examples/remote/temp_file.h"

namespace example {

struct Run {
  std::uint64_t end() const { return offset + size; }

  std::uint64_t offset;  // Of its text.
  std::uint64_t size;
  std::uint64_t longest_line;
};

class RunFile {
 public:
  static absl::StatusOr<RunFile> make() {
    absl::StatusOr<TempFile> file = TempFile::make();
    if (!file.ok()) return file.status();
    return RunFile(*std::move(file));
  }

  // Leaves room for a run after the others. Any thread may fill it later.
  absl::StatusOr<Run> add(std::uint64_t size, std::uint64_t longest_line) {
    const Run run = {end_ + sizeof(Run), size, longest_line};
    absl::Status written = file_.write(end_, {reinterpret_cast<const char*>(&run), sizeof(run)});
    if (!written.ok()) return written;
    end_ = run.end();
    text_bytes_ += size;
    return run;
  }

  // `position` is 0, or the end of the run before.
  absl::StatusOr<Run> run_at(std::uint64_t position) const {
    Run run{};
    absl::Status read = file_.read(position, {reinterpret_cast<char*>(&run), sizeof(run)});
    if (!read.ok()) return read;
    return run;
  }

  const TempFile& file() const { return file_; }
  std::uint64_t end() const { return end_; }
  std::uint64_t text_bytes() const { return text_bytes_; }

 private:
  explicit RunFile(TempFile file) : file_(std::move(file)) {}

  TempFile file_;
  std::uint64_t end_ = 0;
  std::uint64_t text_bytes_ = 0;
};

}  // namespace example

#endif  // PARLEY_EXAMPLES_REMOTE_RUN_FILE_H_

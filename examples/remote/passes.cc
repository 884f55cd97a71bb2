#include "examples/remote/passes.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "examples/io/files.h"
#include "examples/remote/merge.h"

namespace example {
namespace {

constexpr std::uint64_t kMergeMemory = std::uint64_t{32} << 20;

// As many runs from `position` on as can be merged at once, and two even if their lines are huge.
absl::StatusOr<std::vector<Run>> group_at(const RunFile& runs, std::uint64_t position) {
  std::vector<Run> group;
  for (std::uint64_t memory = 0; position < runs.end(); position = group.back().end()) {
    const absl::StatusOr<Run> run = runs.run_at(position);
    if (!run.ok()) return run.status();
    memory += merge_memory(*run);
    if (memory > kMergeMemory && group.size() >= 2) break;
    group.push_back(*run);
  }
  return group;
}

absl::StatusOr<RunFile> merge_groups(const RunFile& runs, Order order, Progress& progress) {
  absl::StatusOr<RunFile> fewer = RunFile::make();
  if (!fewer.ok()) return fewer;
  for (std::uint64_t position = 0; position < runs.end();) {
    const absl::StatusOr<std::vector<Run>> group = group_at(runs, position);
    if (!group.ok()) return group.status();
    position = group->back().end();

    std::uint64_t size = 0;
    std::uint64_t longest_line = 0;
    for (const Run& run : *group) {
      size += run.size;
      longest_line = std::max(longest_line, run.longest_line);
    }
    const absl::StatusOr<Run> joined = fewer->add(size, longest_line);
    if (!joined.ok()) return joined.status();

    std::uint64_t offset = joined->offset;
    absl::Status merged = merge(runs.file(), *group, order, [&](std::string_view text) {
      progress.add(text.size());
      return fewer->file().write(std::exchange(offset, offset + text.size()), text);
    });
    if (!merged.ok()) return merged;
  }
  return fewer;
}

// Whatever is not a file may lead to the terminal, where the progress would get between the lines.
bool goes_to_file(const std::string& path) {
  struct stat about{};
  const bool to_stdout = path.empty() || path == "-";
  const int unknown = to_stdout ? fstat(STDOUT_FILENO, &about) : stat(path.c_str(), &about);
  return unknown != 0 || S_ISREG(about.st_mode);
}

absl::Status merge_last(const RunFile& runs, const std::vector<Run>& all, Order order,
                        const std::string& path, Progress& progress) {
  absl::Status merged;
  int write_error = 0;
  const auto produce = [&](const Output::Write& write) {
    merged = merge(runs.file(), all, order, [&](std::string_view text) {
      progress.add(text.size());
      if (write(text)) return absl::OkStatus();
      write_error = errno;
      return absl::AbortedError("");
    });
    errno = write_error;
    return merged.ok();
  };
  const absl::Status written = write_output({[&] { return runs.text_bytes(); }, produce}, path);
  return merged.ok() || write_error != 0 ? written : merged;
}

}  // namespace

absl::Status merge_to_output(RunFile runs, Order order, const std::string& path,
                             Progress& progress) {
  for (;;) {
    const absl::StatusOr<std::vector<Run>> group = group_at(runs, 0);
    if (!group.ok()) return group.status();
    if (group->empty() || group->back().end() == runs.end()) {
      goes_to_file(path) ? progress.start("writing", runs.text_bytes()) : progress.stop();
      return merge_last(runs, *group, order, path, progress);
    }
    progress.start("merging", runs.text_bytes());
    absl::StatusOr<RunFile> fewer = merge_groups(runs, order, progress);
    if (!fewer.ok()) return fewer.status();
    runs = *std::move(fewer);
  }
}

}  // namespace example

#include "examples/io/files.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstddef>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <system_error>
#include <utility>

#include "absl/strings/str_cat.h"

namespace example {
namespace {

constexpr std::size_t kChunk = std::size_t{1} << 16;

// These helpers return false with errno set.

bool write_all(int file, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = write(file, bytes.data(), bytes.size());
    if (written < 0) return false;
    bytes.remove_prefix(static_cast<std::size_t>(written));
  }
  return true;
}

bool write_to(int file, const Output& output) {
  return output.produce([file](std::string_view bytes) { return write_all(file, bytes); });
}

bool write_to_device(const std::string& path, const Output& output) {
  const int file = open(path.c_str(), O_WRONLY);
  if (file < 0) return false;
  const bool written = write_to(file, output);
  return close(file) == 0 && written;
}

// Takes the space first, so that a full disk leaves the old contents.
bool overwrite(const std::string& path, off_t old_size, const Output& output) {
  const auto size = static_cast<off_t>(output.size());
  const int file = open(path.c_str(), O_WRONLY);
  if (file < 0) return false;
  const int refusal = size == 0 ? 0 : posix_fallocate(file, 0, size);
  const bool has_room = refusal != ENOSPC && refusal != EDQUOT && refusal != EFBIG;
  const bool written = has_room && write_to(file, output) && ftruncate(file, size) == 0;
  if (!has_room && ftruncate(file, old_size) == 0) errno = refusal;
  return close(file) == 0 && written;
}

// What symbolic links lead to, even if that does not exist yet. stat() has ruled out a loop.
std::filesystem::path behind_links(std::filesystem::path path) {
  for (std::error_code error;;) {
    const std::filesystem::path target = std::filesystem::read_symlink(path, error);
    if (error) return path;
    path = path.parent_path() / target;
  }
}

enum class Replaced { kYes, kFailed, kNoDraft };

// The new file gets the mode in `like`, and the owner too if that is of a file that exists.
Replaced replace_file(const std::string& path, const struct stat& like, const Output& output) {
  const std::filesystem::path target = behind_links(path);
  std::string draft = target.parent_path() / ".merge_sort.XXXXXX";
  const int file = mkstemp(draft.data());
  if (file < 0) return Replaced::kNoDraft;
  const bool alike = fchmod(file, like.st_mode & 0777) == 0 &&
                     (like.st_nlink == 0 || fchown(file, like.st_uid, like.st_gid) == 0);
  const bool written = alike && write_to(file, output) && fsync(file) == 0;
  if (close(file) == 0 && written && std::rename(draft.c_str(), target.c_str()) == 0) {
    return Replaced::kYes;
  }
  const int cause = errno;
  unlink(draft.c_str());
  errno = cause;
  return alike ? Replaced::kFailed : Replaced::kNoDraft;
}

bool is_standard_output(const struct stat& file) {
  struct stat out{};
  return fstat(STDOUT_FILENO, &out) == 0 && out.st_dev == file.st_dev && out.st_ino == file.st_ino;
}

bool write_to_path(const std::string& path, const Output& output) {
  struct stat old{};
  if (stat(path.c_str(), &old) != 0) {
    if (errno != ENOENT) return false;
    const mode_t mask = umask(0);
    umask(mask);
    struct stat fresh{};
    fresh.st_mode = 0666 & ~mask;
    return replace_file(path, fresh, output) == Replaced::kYes;
  }
  if (is_standard_output(old)) return write_to(STDOUT_FILENO, output);
  if (!S_ISREG(old.st_mode)) return write_to_device(path, output);
  if (access(path.c_str(), W_OK) != 0) return false;
  const Replaced replaced =
      old.st_nlink == 1 ? replace_file(path, old, output) : Replaced::kNoDraft;
  if (replaced == Replaced::kNoDraft) return overwrite(path, old.st_size, output);
  return replaced == Replaced::kYes;
}

}  // namespace

absl::Status enter_users_folder() {
  // `bazel run` starts the program in a folder of its own, and says where the user was.
  const char* const folder = std::getenv("BUILD_WORKING_DIRECTORY");
  if (folder != nullptr && chdir(folder) != 0) return absl::ErrnoToStatus(errno, folder);
  return absl::OkStatus();
}

std::string input_name(const std::string& path) { return path == "-" ? "standard input" : path; }

bool is_input_redirected() {
  struct stat in{};
  return fstat(STDIN_FILENO, &in) == 0 && (S_ISFIFO(in.st_mode) || S_ISREG(in.st_mode));
}

absl::Status read_chunks(const std::string& path, const TakeChunk& take) {
  const int file = path == "-" ? STDIN_FILENO : open(path.c_str(), O_RDONLY);
  if (file < 0) return absl::ErrnoToStatus(errno, "cannot open");
  std::string chunk(kChunk, '\0');
  std::size_t filled = 0;
  absl::Status status;
  for (ssize_t count = 1; count > 0 && status.ok();) {
    count = read(file, chunk.data() + filled, kChunk - filled);
    if (count < 0) {
      status = absl::ErrnoToStatus(errno, "cannot read");
    } else if (filled += static_cast<std::size_t>(count); count == 0 || filled == kChunk) {
      status = take({chunk.data(), std::exchange(filled, 0)}, count == 0);
    }
  }
  if (path != "-") close(file);
  return status;
}

absl::StatusOr<std::string> read_file(const std::string& path) {
  std::string bytes;
  struct stat about{};
  const int unknown = path == "-" ? fstat(STDIN_FILENO, &about) : stat(path.c_str(), &about);
  if (unknown == 0 && S_ISREG(about.st_mode))
    bytes.reserve(static_cast<std::size_t>(about.st_size));
  absl::Status status = read_chunks(path, [&](std::string_view chunk, bool /*is_last*/) {
    bytes += chunk;
    return absl::OkStatus();
  });
  if (!status.ok()) return status;
  return bytes;
}

absl::Status write_output(const Output& output, const std::string& path) {
  std::signal(SIGXFSZ, SIG_IGN);  // So that a file-size limit is an error that can be cleaned up.
  const bool to_stdout = path.empty() || path == "-";
  if (to_stdout ? write_to(STDOUT_FILENO, output) : write_to_path(path, output)) {
    return absl::OkStatus();
  }
  const int cause = errno;
  return absl::ErrnoToStatus(cause,
                             absl::StrCat(to_stdout ? "standard output" : path, ": cannot write"));
}

absl::Status write_lines(std::span<const std::string_view> lines, const std::string& path) {
  const auto size = [lines] {
    std::uint64_t bytes = 0;
    for (const std::string_view line : lines) bytes += line.size() + 1;
    return bytes;
  };
  const auto produce = [lines](const Output::Write& write) {
    std::string chunk;
    for (const std::string_view line : lines) {
      chunk.append(line).push_back('\n');
      if (chunk.size() < kChunk) continue;
      if (!write(chunk)) return false;
      chunk.clear();
    }
    return write(chunk);
  };
  return write_output({size, produce}, path);
}

}  // namespace example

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

bool write_to(int file, std::span<const std::string_view> lines) {
  std::string chunk;
  for (const std::string_view line : lines) {
    chunk.append(line).push_back('\n');
    if (chunk.size() < kChunk) continue;
    if (!write_all(file, chunk)) return false;
    chunk.clear();
  }
  return write_all(file, chunk);
}

bool write_to_device(const std::string& path, std::span<const std::string_view> lines) {
  const int file = open(path.c_str(), O_WRONLY);
  if (file < 0) return false;
  const bool written = write_to(file, lines);
  return close(file) == 0 && written;
}

bool replace_file(const std::string& path, mode_t mode, std::span<const std::string_view> lines) {
  std::error_code error;  // Replace what a symbolic link points to, and not the link.
  const std::filesystem::path target = std::filesystem::weakly_canonical(path, error);
  if (error) {
    errno = error.value();
    return false;
  }
  std::string draft = target.parent_path() / ".merge_sort.XXXXXX";
  const int file = mkstemp(draft.data());
  if (file < 0) return false;
  const bool written = fchmod(file, mode) == 0 && write_to(file, lines) && fsync(file) == 0;
  if (close(file) == 0 && written && std::rename(draft.c_str(), target.c_str()) == 0) return true;
  const int cause = errno;
  unlink(draft.c_str());
  errno = cause;
  return false;
}

bool is_standard_output(const struct stat& file) {
  struct stat out{};
  return fstat(STDOUT_FILENO, &out) == 0 && out.st_dev == file.st_dev && out.st_ino == file.st_ino;
}

bool write_to_path(const std::string& path, std::span<const std::string_view> lines) {
  struct stat old{};
  if (stat(path.c_str(), &old) != 0) {
    if (errno != ENOENT) return false;
    const mode_t mask = umask(0);
    umask(mask);
    return replace_file(path, 0666 & ~mask, lines);
  }
  if (is_standard_output(old)) return write_to(STDOUT_FILENO, lines);
  if (!S_ISREG(old.st_mode)) return write_to_device(path, lines);
  return access(path.c_str(), W_OK) == 0 && replace_file(path, old.st_mode & 0777, lines);
}

}  // namespace

absl::Status enter_users_folder() {
  // `bazel run` starts the program in a folder of its own, and says where the user was.
  const char* const folder = std::getenv("BUILD_WORKING_DIRECTORY");
  if (folder != nullptr && chdir(folder) != 0) return absl::ErrnoToStatus(errno, folder);
  return absl::OkStatus();
}

absl::StatusOr<std::string> read_file(const std::string& path) {
  const int file = path == "-" ? STDIN_FILENO : open(path.c_str(), O_RDONLY);
  if (file < 0) return absl::ErrnoToStatus(errno, "cannot open");
  std::string bytes;
  if (struct stat about{}; fstat(file, &about) == 0 && S_ISREG(about.st_mode)) {
    bytes.reserve(static_cast<std::size_t>(about.st_size));
  }
  std::string chunk(kChunk, '\0');
  ssize_t count = 0;
  while ((count = read(file, chunk.data(), chunk.size())) > 0) {
    bytes.append(chunk, 0, static_cast<std::size_t>(count));
  }
  const int cause = errno;
  if (path != "-") close(file);
  if (count < 0) return absl::ErrnoToStatus(cause, "cannot read");
  return bytes;
}

absl::Status write_lines(std::span<const std::string_view> lines, const std::string& path) {
  std::signal(SIGXFSZ, SIG_IGN);  // So that a file-size limit is an error that can be cleaned up.
  const bool to_stdout = path.empty() || path == "-";
  if (to_stdout ? write_to(STDOUT_FILENO, lines) : write_to_path(path, lines)) {
    return absl::OkStatus();
  }
  const int cause = errno;
  return absl::ErrnoToStatus(cause,
                             absl::StrCat(to_stdout ? "standard output" : path, ": cannot write"));
}

}  // namespace example

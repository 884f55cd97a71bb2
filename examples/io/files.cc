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

// Takes the space first, so that a full disk leaves the old contents.
bool overwrite(const std::string& path, off_t old_size, std::span<const std::string_view> lines) {
  off_t size = 0;
  for (const std::string_view line : lines) size += static_cast<off_t>(line.size()) + 1;
  const int file = open(path.c_str(), O_WRONLY);
  if (file < 0) return false;
  const int refusal = size == 0 ? 0 : posix_fallocate(file, 0, size);
  const bool has_room = refusal != ENOSPC && refusal != EDQUOT && refusal != EFBIG;
  const bool written = has_room && write_to(file, lines) && ftruncate(file, size) == 0;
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
Replaced replace_file(const std::string& path, const struct stat& like,
                      std::span<const std::string_view> lines) {
  const std::filesystem::path target = behind_links(path);
  std::string draft = target.parent_path() / ".merge_sort.XXXXXX";
  const int file = mkstemp(draft.data());
  if (file < 0) return Replaced::kNoDraft;
  const bool alike = fchmod(file, like.st_mode & 0777) == 0 &&
                     (like.st_nlink == 0 || fchown(file, like.st_uid, like.st_gid) == 0);
  const bool written = alike && write_to(file, lines) && fsync(file) == 0;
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

bool write_to_path(const std::string& path, std::span<const std::string_view> lines) {
  struct stat old{};
  if (stat(path.c_str(), &old) != 0) {
    if (errno != ENOENT) return false;
    const mode_t mask = umask(0);
    umask(mask);
    struct stat fresh{};
    fresh.st_mode = 0666 & ~mask;
    return replace_file(path, fresh, lines) == Replaced::kYes;
  }
  if (is_standard_output(old)) return write_to(STDOUT_FILENO, lines);
  if (!S_ISREG(old.st_mode)) return write_to_device(path, lines);
  if (access(path.c_str(), W_OK) != 0) return false;
  const Replaced replaced = old.st_nlink == 1 ? replace_file(path, old, lines) : Replaced::kNoDraft;
  if (replaced == Replaced::kNoDraft) return overwrite(path, old.st_size, lines);
  return replaced == Replaced::kYes;
}

}  // namespace

absl::Status enter_users_folder() {
  // `bazel run` starts the program in a folder of its own, and says where the user was.
  const char* const folder = std::getenv("BUILD_WORKING_DIRECTORY");
  if (folder != nullptr && chdir(folder) != 0) return absl::ErrnoToStatus(errno, folder);
  return absl::OkStatus();
}

bool is_input_redirected() {
  struct stat in{};
  return fstat(STDIN_FILENO, &in) == 0 && (S_ISFIFO(in.st_mode) || S_ISREG(in.st_mode));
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

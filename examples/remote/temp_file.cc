#include "examples/remote/temp_file.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstddef>
#include <cstdlib>
#include <string>

#include "absl/strings/str_cat.h"

namespace example {
namespace {

const char* folder() {
  const char* const chosen = std::getenv("TMPDIR");
  return chosen != nullptr && *chosen != '\0' ? chosen : "/tmp";
}

absl::Status failure(int cause, const char* verb) {
  return absl::ErrnoToStatus(cause, absl::StrCat("cannot ", verb, " a temporary file in ", folder(),
                                                 " (set TMPDIR to use another folder)"));
}

}  // namespace

absl::StatusOr<TempFile> TempFile::make() {
  std::signal(SIGXFSZ, SIG_IGN);  // So that a file-size limit is an error like a full disk.
  std::string path = absl::StrCat(folder(), "/sort_cluster.XXXXXX");
  const int file = mkostemp(path.data(), O_CLOEXEC);
  if (file < 0) return failure(errno, "create");
  unlink(path.c_str());
  return TempFile(file);
}

TempFile::~TempFile() {
  if (file_ >= 0) close(file_);
}

absl::Status TempFile::write(std::uint64_t offset, std::string_view bytes) const {
  for (std::size_t done = 0; done < bytes.size();) {
    const ssize_t count =
        pwrite(file_, &bytes[done], bytes.size() - done, static_cast<off_t>(offset + done));
    if (count < 0) return failure(errno, "write");
    done += static_cast<std::size_t>(count);
  }
  return absl::OkStatus();
}

absl::Status TempFile::read(std::uint64_t offset, std::span<char> bytes) const {
  for (std::size_t done = 0; done < bytes.size();) {
    const ssize_t count =
        pread(file_, &bytes[done], bytes.size() - done, static_cast<off_t>(offset + done));
    if (count <= 0) return failure(count < 0 ? errno : EIO, "read");
    done += static_cast<std::size_t>(count);
  }
  return absl::OkStatus();
}

}  // namespace example

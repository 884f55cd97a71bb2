#include "examples/remote/progress.h"

#include <unistd.h>

#include <algorithm>
#include <cstdio>

#include "absl/strings/str_format.h"
#include "absl/time/clock.h"

namespace example {

void Progress::start(const char* phase, std::uint64_t total) {
  if (isatty(STDERR_FILENO) == 0) return;
  const std::lock_guard guard(mutex_);
  phase_ = phase;
  done_ = 0;
  total_ = total;
  draw();
}

void Progress::add(std::uint64_t bytes) {
  const std::lock_guard guard(mutex_);
  done_ += bytes;
  if (absl::Now() - drawn_ >= absl::Milliseconds(100)) draw();
}

void Progress::stop() {
  const std::lock_guard guard(mutex_);
  erase();
  phase_ = nullptr;
}

void Progress::warn(const std::string& text) {
  const std::lock_guard guard(mutex_);
  erase();
  absl::FPrintF(stderr, "sort_cluster: warning: %s\n", text);
  draw();
}

void Progress::draw() {
  if (phase_ == nullptr) return;
  const std::string share =
      total_ == 0 ? "" : absl::StrFormat(" (%d%%)", std::min(done_, total_) * 100 / total_);
  absl::FPrintF(stderr, "\r%s: %.1f MB%s\x1b[K", phase_, static_cast<double>(done_) / 1e6, share);
  drawn_ = absl::Now();
}

void Progress::erase() {
  if (phase_ != nullptr) std::fputs("\r\x1b[K", stderr);
}

}  // namespace example

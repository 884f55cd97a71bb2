// Warnings on standard error and, if that is a terminal, a line that says how far the work is.

#ifndef PARLEY_EXAMPLES_REMOTE_PROGRESS_H_
#define PARLEY_EXAMPLES_REMOTE_PROGRESS_H_

#include <cstdint>
#include <mutex>
#include <string>

#include "absl/time/time.h"

namespace example {

// It is thread-safe.
class Progress {
 public:
  ~Progress() { stop(); }

  // `total` is 0 if it is unknown.
  void start(const char* phase, std::uint64_t total);
  void add(std::uint64_t bytes);
  void stop();

  void warn(const std::string& text);

 private:
  void draw();
  void erase();

  std::mutex mutex_;
  const char* phase_ = nullptr;  // Null while no line is shown.
  std::uint64_t done_ = 0;
  std::uint64_t total_ = 0;
  absl::Time drawn_;
};

}  // namespace example

#endif  // PARLEY_EXAMPLES_REMOTE_PROGRESS_H_

// A file descriptor that any thread may use or close (Eio's Rcfd). It is really closed only when
// the last use has ended, so no thread ever uses a number that has been given to another file.
//
//   parley::Rcfd socket(fd);
//   absl::StatusOr<ssize_t> n = socket.use([&](int fd) { return ::read(fd, buffer, size); });
//   socket.close();  // from any thread
//
// Progress: lock-free, except remove(). Closing does not interrupt a use that is blocked.

#ifndef PARLEY_MEMORY_RCFD_H_
#define PARLEY_MEMORY_RCFD_H_

#ifdef _WIN32
#error "parley::Rcfd needs POSIX descriptors, which Windows does not have"
#endif

#include <concepts>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/wait.h"
#include "parley/memory/internal/ref_count.h"

namespace parley {

class Rcfd {
 public:
  // Takes ownership. With a negative `fd` it starts closed.
  explicit Rcfd(int fd) noexcept;
  Rcfd(const Rcfd&) = delete;
  Rcfd& operator=(const Rcfd&) = delete;

  // Closes. If a use() or remove() is in progress, the program ends with a message.
  ~Rcfd();

  // Calls `function` with the descriptor, or returns kFailedPrecondition if it is closed. The
  // result is a Status if the function returns void or one, and otherwise a StatusOr. errno is
  // kept.
  template <std::invocable<int> Function, typename Result = std::invoke_result_t<Function, int>>
  auto use(Function&& function) {
    constexpr bool kNoValue = std::is_void_v<Result> || std::same_as<Result, absl::Status>;
    using Outcome =
        std::conditional_t<kNoValue, absl::Status, absl::StatusOr<std::decay_t<Result>>>;
    if (!users_.add_unless_claimed()) return Outcome(closed_error());
    const absl::Cleanup done = [this] { leave(); };
    if constexpr (std::is_void_v<Result>) {
      std::invoke(std::forward<Function>(function), fd_);
      return Outcome();
    } else {
      return Outcome(std::invoke(std::forward<Function>(function), fd_));
    }
  }

  // Refuses new uses, and closes the descriptor when the current ones end. Never waits. Returns
  // false if it was closed or removed already.
  bool close() noexcept;

  // Refuses new uses, waits for the current ones, and hands the descriptor to the caller. If `wait`
  // runs out it has been a close(). Calling it inside use() would wait for itself.
  absl::StatusOr<int> remove(const Wait& wait = {});

  bool is_open() const noexcept { return !users_.claimed(); }

  // The number, for messages. Nothing keeps it open.
  std::optional<int> peek() const noexcept { return is_open() ? std::optional(fd_) : std::nullopt; }

 private:
  static absl::Status closed_error();
  void leave() noexcept;

  // One for each use, and one for being open. Whoever closes or removes takes the claim, and
  // drops that one when it has finished.
  internal::RefCount users_;
  const int fd_;
};

}  // namespace parley

#endif  // PARLEY_MEMORY_RCFD_H_

// A counting semaphore that serves its waiters strictly in order.
//
//   parley::Semaphore connections(8);
//   if (absl::Status status = connections.acquire(100ms); !status.ok()) return status;
//   // ...
//   connections.release();
//
// Roles: none. A thread that has acquired may destroy it before the release() has returned.
// Progress: release() and try_acquire() are lock-free. A wait that gives up takes no permit.
// Ordering: what precedes a release() is visible after the acquire() that gets that permit.

#ifndef PARLEY_SYNC_SEMAPHORE_H_
#define PARLEY_SYNC_SEMAPHORE_H_

#include <cstddef>
#include <cstdint>

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/sync/cqs.h"

namespace parley {
namespace internal {
class Acquiring;
}  // namespace internal

class Semaphore {
 public:
  // More than this, at the start or by release(), ends the program.
  static constexpr std::size_t kMaxPermits = 0x7fff'ffff;

  explicit Semaphore(std::size_t permits) noexcept;

  absl::Status acquire(const Wait& wait = internal::forever());

  // It never overtakes a waiter.
  [[nodiscard]] bool try_acquire() noexcept;

  void release(std::size_t permits = 1) noexcept;

  // How many were free a moment ago.
  std::size_t available() const noexcept;

 private:
  friend class internal::Acquiring;

  internal::Atomic<std::uint64_t> state_;
  Cqs waiters_;
};

}  // namespace parley

#endif  // PARLEY_SYNC_SEMAPHORE_H_

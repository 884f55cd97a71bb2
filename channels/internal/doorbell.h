// An eventfd that is readable whenever an operation may succeed.
//
// It stays readable, at no cost, for as long as attempts succeed. The first that fails empties it
// and arms the operation, whose waker makes it readable again.

#ifndef PARLEY_CHANNELS_INTERNAL_DOORBELL_H_
#define PARLEY_CHANNELS_INTERNAL_DOORBELL_H_

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/channels/internal/selectable.h"

namespace parley::internal {

class Doorbell final : private Waker {
 public:
  Doorbell() = default;
  Doorbell(const Doorbell&) = delete;
  Doorbell& operator=(const Doorbell&) = delete;
  ~Doorbell();

  // It starts readable.
  absl::Status open();
  int fd() const noexcept { return fd_; }

  // Always for the same operation. Returns whether it is done.
  bool attempt(Selectable& operation);

  // Must come before the operation is destroyed.
  void disarm(Selectable& operation) noexcept;

 private:
  void wake() noexcept override;
  void ring() const noexcept;

  int fd_ = -1;
  bool armed_ = false;
  bool readable_ = true;
  Atomic<int> wake_ups_{0};
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_DOORBELL_H_

// The bound of a queue from one thread to another. The sender counts what it sends, the receiver
// what it takes, and the sender reads that count only when its last reading says that it is full.
//
// One word holds the receiver's count and three flags. Whoever clears kWaiting has the waker, and
// whoever clears kLodged rouses the dormitory.

#ifndef PARLEY_QUEUES_INTERNAL_CREDIT_H_
#define PARLEY_QUEUES_INTERNAL_CREDIT_H_

#include <cstddef>
#include <cstdint>

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"
#include "parley/base/internal/spinner.h"
#include "parley/base/wait.h"
#include "parley/memory/internal/dormitory.h"
#include "parley/memory/internal/ref_count.h"

namespace parley::internal {

class SpscCore;

// It frees itself after end_sending() and end_receiving().
// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): the sides must not share a line.
class Credit final : public WaitSource {
 public:
  explicit Credit(std::size_t capacity) noexcept
      : capacity_(capacity), room_(static_cast<std::int64_t>(capacity)) {
    references_.add();
  }

  std::size_t capacity() const noexcept { return capacity_; }

  // For the sender.

  std::size_t room() noexcept;

  // Without looking at the receiver's count.
  bool has_room() const noexcept { return room_ > 0; }

  // OK once there is room or the receiver has gone. Null means not to wait at all.
  absl::Status await_room(const Wait* wait) {
    return room_ > 0 ? absl::OkStatus() : await_slowly(wait);
  }

  // After await_room(): before a send, and after one that threw. Spending more than there is room
  // for is a debt, which the next room pays.
  void spend() noexcept { --room_; }
  void refund() noexcept { ++room_; }

  bool ready() noexcept override { return room_ > 0 || room() > 0; }
  void arm(Waker& waker) noexcept override;
  int disarm(Waker& waker) noexcept override;
  void occupy(const void* waiter) noexcept override;
  void vacate() noexcept override { occupant_.vacate(); }
  bool lodge(Lodger& lodger) noexcept override;
  Occupant& occupant() noexcept { return occupant_; }
  Dormitory& lodgers() noexcept { return lodgers_; }
  const char* what() const noexcept override { return "room in a channel"; }

  void end_sending() noexcept;

  // For the receiver. These may wake the sender, so they come last.

  void received(std::size_t count) noexcept { change(count * kOne); }
  void end_receiving() noexcept;

  // The queue that it bounds, if it is a single one.
  SpscCore* queue = nullptr;

 private:
  static constexpr std::uint64_t kWaiting = 1;
  static constexpr std::uint64_t kGone = 2;
  static constexpr std::uint64_t kLodged = 4;
  static constexpr std::uint64_t kOne = 8;

  absl::Status await_slowly(const Wait* wait);
  void change(std::uint64_t amount) noexcept;
  void leave() noexcept;

  const std::size_t capacity_;
  RefCount references_;
  Dormitory lodgers_;

  // The sender's line.
  alignas(kCacheLine) std::int64_t room_;
  std::uint64_t seen_ = 0;  // The word at the last reading, without its flags.
  Occupant occupant_;
  int armed_ = 0;  // A select may have several arms on one sender.
  KeepAway keep_away_;

  alignas(kCacheLine) Atomic<std::uint64_t> word_{0};
  Plain<Waker*> waker_ = nullptr;
};

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_CREDIT_H_

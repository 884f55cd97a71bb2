// What the handles of both sides of a shared channel have in common.

#ifndef PARLEY_CHANNELS_INTERNAL_HUB_HANDLE_H_
#define PARLEY_CHANNELS_INTERNAL_HUB_HANDLE_H_

#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/status.h"
#include "parley/channels/internal/hub.h"
#include "parley/queues/internal/batch.h"

namespace parley::internal {

// A handle's hub, and the calls that wait or lodge in it.
class HubLink {
 public:
  // Null once the handle has ended.
  Hub* hub() const noexcept { return hub_; }

  // Relaxed: whoever may end the handle has seen the end of every call.
  void count_waits(int change) const noexcept {
    waits_.fetch_add(change, std::memory_order_relaxed);
  }
  Dormitory& lodgers() const noexcept { return lodgers_; }

 protected:
  explicit HubLink(Hub* hub) noexcept : hub_(hub) {}

  Hub* exchange(Hub* hub) noexcept {
    if (waits_.load(std::memory_order_relaxed) != 0) die_of_ending_while_waiting();
    lodgers_.evict();
    return std::exchange(hub_, hub);
  }

 private:
  Hub* hub_;
  mutable Atomic<int> waits_{0};
  mutable Dormitory lodgers_;
};

template <Role Side>
class HubHandle : public HubLink {
 public:
  HubHandle() noexcept : HubLink(nullptr) {}
  explicit HubHandle(Hub* adopted) noexcept : HubLink(adopted) {}

  HubHandle(const HubHandle& from) noexcept : HubLink(from.hub()) {
    if (hub() != nullptr) hub()->add_handle(Side);
  }
  HubHandle(HubHandle&& from) noexcept : HubLink(from.exchange(nullptr)) {}
  HubHandle& operator=(const HubHandle& from) noexcept {
    if (this != &from) *this = HubHandle(from);
    return *this;
  }
  HubHandle& operator=(HubHandle&& from) noexcept {
    const HubHandle old(exchange(from.exchange(nullptr)));
    return *this;
  }
  ~HubHandle() {
    if (Side == Role::kSending) Batch::note_end_of(this);
    leave(Ending::Kind::kDestroyed, absl::OkStatus());
  }

  void leave(Ending::Kind kind, const absl::Status& reason) noexcept {
    if (hub() != nullptr) exchange(nullptr)->remove_handle(Side, kind, reason);
  }

  static absl::Status ended() {
    return ended_handle_error(Side == Role::kSending ? "sender" : "receiver");
  }

  absl::Status wait_peer_gone(const Wait& wait) const {
    if (hub() == nullptr) return ended();
    count_waits(1);
    const absl::Cleanup done = [this] { count_waits(-1); };
    return hub()->await_gone(other(Side), wait);
  }
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_HUB_HANDLE_H_

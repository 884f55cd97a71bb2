// The waiting half of a send or receive on a Hub.
//
// In a rendezvous a waiter is also an offer. An attempt takes the oldest offer of the other side,
// casts its select's ballot, moves the message, and only then signals it. Nobody attempts while
// armed, so a select never meets its own offer. Of two partners that arm at the same time, the one
// that counts itself in later sees the other, and goes back to attempting.

#ifndef PARLEY_CHANNELS_INTERNAL_HUB_WAITER_H_
#define PARLEY_CHANNELS_INTERNAL_HUB_WAITER_H_

#include "absl/functional/function_ref.h"
#include "parley/channels/internal/hub.h"
#include "parley/channels/internal/selectable.h"
#include "parley/sync/internal/queued_waker.h"

namespace parley::internal {

class HubWaiter : public Selectable, private QueuedWakerBase, private Waker {
 public:
  // Calls `transfer` with a waiter of side `role`, and wakes that as completed. Returns false if
  // there is none. If `transfer` throws, the waiter goes on waiting.
  static bool meet(Hub& hub, Role role, absl::FunctionRef<void(HubWaiter&)> transfer);

  // OK once it is done. A null `wait` means not to wait at all.
  absl::Status complete(const Wait* wait);

  bool ready() noexcept final;
  void arm(Waker& waker) noexcept final;
  int disarm(Waker& waker) noexcept final;
  bool hands_over() const noexcept final { return hub_->flavour() == Flavour::kRendezvous; }
  const char* what() const noexcept final;

  void join(Ballot& ballot) noexcept final { ballot_ = &ballot; }
  bool completed() const noexcept final { return completed_; }
  void decline() noexcept final;

 protected:
  // `handle` is where the handle keeps its hub.
  HubWaiter(Hub* const& handle, Role role) noexcept : handle_(&handle), role_(role) {}
  HubWaiter(HubWaiter&& from) noexcept : HubWaiter(*from.handle_, from.role_) {}
  ~HubWaiter() { decline(); }

  // The start of an attempt. Null if the handle has ended.
  Hub* begin_attempt() noexcept;
  Hub* current_hub() const noexcept { return *handle_; }
  void reset() noexcept { completed_ = false; }

 private:
  void check_handle() const noexcept;
  void wake() noexcept final;

  Hub* const* handle_;
  Hub* hub_ = nullptr;
  Role role_;
  Waker* target_ = nullptr;
  Ballot* ballot_ = nullptr;
  HubWaiter* earlier_offer_ = nullptr;
  Plain<bool> completed_ = false;
  bool owes_attempt_ = false;
  bool saw_partner_ = false;
  unsigned misses_ = 0;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_HUB_WAITER_H_

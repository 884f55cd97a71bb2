#include "parley/channels/internal/fanout_handles.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "absl/cleanup/cleanup.h"

namespace parley::internal {
namespace {

class PlainNewsWait final : public NewsWait {
 public:
  using NewsWait::NewsWait;
};

class UpdateWait final : public RoomWait {
 public:
  explicit UpdateWait(const Publisher& handle) noexcept : RoomWait(handle, Fanout::Mode::kWatch) {}

 private:
  absl::Status use_room(Fanout& /*core*/) override { return absl::OkStatus(); }
};

class PartyEndWait final : public WaitSource {
 public:
  PartyEndWait(Fanout& core, Fanout::Party party) noexcept : core_(core), party_(party) {}

  absl::Status complete(const Wait& wait) {
    const WaitResult result = block_on(*this, wait);
    return result == WaitResult::kReady ? std::move(status_) : to_status(result);
  }

  // Subscribers may come again, so the attempt keeps what it saw.
  bool attempt() override {
    status_ = core_.ending(party_);
    return !status_.ok();
  }
  bool ready() noexcept override { return core_.handles(party_) == 0; }
  void arm(Waker& waker) noexcept override { core_.arm(Fanout::Event::kEnd, place_, waker); }
  int disarm(Waker& /*waker*/) noexcept override {
    return core_.disarm(Fanout::Event::kEnd, place_);
  }
  bool hands_over() const noexcept override { return true; }  // Polling would take the lock.
  const char* what() const noexcept override { return "the peer to go"; }

 private:
  Fanout& core_;
  const Fanout::Party party_;
  Fanout::Place place_;
  absl::Status status_;
};

}  // namespace

Subscriber::Subscriber(Ref<Fanout> core) noexcept {
  if (core) state_.cursor = core->add_subscriber();
  state_.core = std::move(core);
}

Subscriber& Subscriber::operator=(Subscriber&& from) noexcept {
  State incoming = from.release();
  const Subscriber old(std::move(*this));
  state_ = std::move(incoming);
  return *this;
}

void Subscriber::leave(Ending::Kind kind, const absl::Status& reason) noexcept {
  if (!core()) return;
  const HoldJobs hold;  // The messages go before a coroutine can end what they refer to.
  const State old = release();
  old.core->remove_subscriber(old.cursor, kind, reason);
}

bool Subscriber::lodge(Lodger& lodger) noexcept {
  return occupant_.is_vacant() && lodgers_.admit_alone(lodger) &&
         core()->lodge(Fanout::Event::kNews, lodger) && !is_ready();
}

absl::Status Subscriber::block(const Wait* wait) {
  if (wait == nullptr) return unavailable();
  PlainNewsWait news(*this);
  return to_status(perform(news, *wait));
}

absl::Status Subscriber::look() {
  if (!core()) return ended_handle_error("receiver");
  if (!has_message()) {
    absl::Status end = core()->ending(Fanout::Party::kSenders);
    return end.ok() ? unavailable() : end;
  }
  if (core()->mode() == Fanout::Mode::kWatch) return absl::OkStatus();
  if (!state_.next) state_.next = core()->advance(state_.cursor, state_.missed);
  if (state_.told == state_.missed) return absl::OkStatus();
  absl::Status gap = gap_error(state_.missed - state_.told);
  state_.told = state_.missed;
  return gap;
}

PostRef Subscriber::take() noexcept {
  if (core()->mode() == Fanout::Mode::kWatch) return core()->latest(state_.cursor.position);
  PostRef post =
      state_.next ? std::exchange(state_.next, {}) : core()->advance(state_.cursor, state_.missed);
  state_.told = state_.missed;
  return post;
}

// A watch may have a later value by the next call.
void Subscriber::put_back(PostRef post) noexcept {
  if (core()->mode() == Fanout::Mode::kWatch) {
    --state_.cursor.position;
  } else {
    state_.next = std::move(post);
  }
}

absl::Status Subscriber::status() const {
  if (!core()) return ended_handle_error("receiver");
  // Read first, so that every message is there by the time that none is found.
  absl::Status end = core()->ending(Fanout::Party::kSenders);
  if (end.ok() || has_message()) return not_ended_yet();
  return absl::IsOutOfRange(end) ? absl::OkStatus() : end;
}

absl::Status Subscriber::wait_sender_gone(const Wait& wait) {
  if (!core()) return ended_handle_error("receiver");
  PartyEndWait end(*core(), Fanout::Party::kSenders);
  occupy(&end);
  const absl::Cleanup done = [this] { vacate(); };
  return end.complete(wait);
}

std::size_t Subscriber::size() const noexcept {
  if (!core()) return 0;
  const Fanout::Counts counts = core()->counts();
  const std::uint64_t buffered = counts.tail - std::max(counts.head, state_.cursor.position);
  return static_cast<std::size_t>(buffered) + (state_.next ? 1 : 0);
}

Publisher& Publisher::operator=(Publisher&& from) noexcept {
  Ref<Fanout> incoming = from.release();
  const Publisher old(std::move(*this));
  core_ = std::move(incoming);
  return *this;
}

void Publisher::leave(Ending::Kind kind, const absl::Status& reason) noexcept {
  if (core_) release()->remove_sender(kind, reason);
}

absl::Status Publisher::update(absl::FunctionRef<bool(Post&, PostRef&)> change,
                               const Wait* wait) const {
  if (core_ && core_->is_updated_by_caller()) {
    return absl::FailedPreconditionError(
        "update() was called from inside an update() of the same watch");
  }
  if (absl::Status turn = UpdateWait(*this).complete(wait); !turn.ok()) return turn;
  const HoldJobs hold;  // A coroutine that `change` wakes may want to update too.
  std::uint64_t position = 0;
  const PostRef latest = core_->begin_update(position);
  const auto end = [&](PostRef next) {
    count_waits(-1);
    return core_->end_update(position, std::move(next));
  };
  count_waits(1);
  PostRef next;  // So may its destructor.
  absl::Cleanup if_it_throws = [&] { end({}).IgnoreError(); };
  const bool changed = change(*latest, next);
  std::move(if_it_throws).Cancel();
  return end(changed ? std::move(next) : PostRef());
}

absl::Status Publisher::wait_receiver_gone(const Wait& wait) const {
  if (!core_) return ended_handle_error("sender");
  count_waits(1);
  const absl::Cleanup done = [this] { count_waits(-1); };
  return PartyEndWait(*core_, Fanout::Party::kSubscribers).complete(wait);
}

const char* NewsWait::what() const noexcept {
  return handle_->core()->mode() == Fanout::Mode::kWatch ? "a change" : "a message";
}

absl::Status RoomWait::complete(const Wait* wait) {
  if (wait == nullptr) return attempt() ? finish() : unavailable();
  const WaitResult result = must_wait_its_turn() ? perform_in_turn(*this, *wait)
                            : attempt()          ? WaitResult::kReady
                                                 : perform(*this, *wait);
  return result == WaitResult::kReady ? finish() : to_status(result);
}

bool RoomWait::make() {
  if (lender_ && lender_.get() != handle_->core().get()) decline();
  lender_ = {};
  Fanout* const core = handle_->core().get();
  status_ = core != nullptr ? absl::OkStatus() : ended_handle_error("sender");
  if (core == nullptr) return true;
  const Fanout::Grant grant = place_.take_grant();
  const bool signalled = grant == Fanout::Grant::kSignal;
  if (grant != Fanout::Grant::kTicket && needs_ticket() && !core->take_ticket(signalled, status_)) {
    if (signalled) ++losses_;
    return false;
  }
  status_.ok() ? void(status_ = use_room(*core)) : refused();
  return true;
}

bool RoomWait::ready() noexcept {
  return !needs_ticket() || place_.grant() == Fanout::Grant::kTicket || handle_->core()->is_open();
}

// One that needs no ticket is ready, so nothing has to wake it.
void RoomWait::arm(Waker& waker) noexcept {
  if (!needs_ticket()) return;
  lender_ = handle_->core();
  lender_->arm(Fanout::Event::kRoom, place_, waker,
               /*owed=*/counted_as_fiber_ || losses_ >= most_losses());
}

int RoomWait::disarm(Waker& /*waker*/) noexcept {
  return lender_ ? lender_->disarm(Fanout::Event::kRoom, place_) : 0;
}

void RoomWait::occupy(const void* /*waiter*/) noexcept {
  handle_->count_waits(1);
  counted_as_fiber_ = needs_ticket() && caller_takes_turns();
  if (counted_as_fiber_) handle_->core()->count_fibers(1);
}

void RoomWait::vacate() noexcept {
  if (counted_as_fiber_) handle_->core()->count_fibers(-1);
  handle_->count_waits(-1);
}

bool RoomWait::lodge(Lodger& lodger) noexcept {
  lender_ = handle_->core();
  return handle_->lodgers().admit(lodger) && lender_->lodge(Fanout::Event::kRoom, lodger) &&
         !ready();
}

bool RoomWait::hands_over() const noexcept {
  return counted_as_fiber_ && handle_->core()->has_queue();
}

// Otherwise the first fiber to run would take all the room but for the others' tickets.
bool RoomWait::must_wait_its_turn() const noexcept {
  return needs_ticket() && handle_->core()->has_fibers() && caller_takes_turns() &&
         handle_->core()->is_open();
}

void RoomWait::decline() noexcept {
  const Ref<Fanout> lender = std::exchange(lender_, {});
  const Fanout::Grant grant = place_.take_grant();
  if (grant != Fanout::Grant::kNone) lender->give_back(grant);
}

const char* RoomWait::what() const noexcept {
  return ticketed_ == Fanout::Mode::kWatch ? "another update of a watch" : "a slow subscriber";
}

absl::Status PostWait::use_room(Fanout& core) {
  const HoldJobs hold;  // What it displaces goes before a coroutine can end what that refers to.
  absl::Cleanup if_it_throws = [&] {
    if (core.mode() == Fanout::Mode::kWait) core.give_back(Fanout::Grant::kTicket);
  };
  // The slot comes first, so that the message is untouched if there is no memory.
  std::unique_ptr<Fanout::Slot> fresh;
  if (core.mode() != Fanout::Mode::kWatch) fresh = std::make_unique<Fanout::Slot>();
  PostRef post = seal();
  std::move(if_it_throws).Cancel();
  return core.publish(std::move(post), std::move(fresh));
}

}  // namespace parley::internal

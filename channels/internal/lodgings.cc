#include "parley/channels/internal/lodgings.h"

#include <chrono>

#include "parley/base/internal/exceptions.h"

namespace parley::internal {

Lodgings::Stay::Stay(Host& host, Guest& of) noexcept
    : Lodger(host, of.arm->operation()), guest(of) {}

Lodgings::Membership::Membership(Host& host, Guest& of, bool by_priority)
    : Stay(host, of), Teammate(of.member.id(), by_priority) {}

Lodgings::Key Lodgings::key_of(const Guest& guest) noexcept {
  const Subject subject = guest.arm->operation().subject();
  return {subject.place, subject.kind};
}

// Without memory the arm stays listed, which is only slower.
bool Lodgings::take_in(Guest& idle) noexcept {
  idle.arm->patience = kPatience;
  return joins_lodged_twin(idle) || lodge(idle);
}

bool Lodgings::lodge(Guest& idle) noexcept {
  const Key subject = key_of(idle);
  const bool has_room = attempt([&] {
    if (idle.lodging_ == nullptr) idle.lodging_ = std::make_unique<Lodging>(host_, idle);
    if (subject.first != nullptr) by_subject_.emplace(subject, &idle);
  });
  if (!has_room) return false;
  Selectable& operation = idle.arm->operation();
  Lodging& lodging = *idle.lodging_;
  if (!operation.lodge(lodging) && lodging.leave()) {
    operation.check_out();
    by_subject_.erase(subject);
    return false;
  }
  lodging.subject = subject;
  lodging.is_lodged = true;
  lodging.is_offer = operation.hands_over();
  if (lodging.is_offer) ++offers_;
  lodged_.push(lodging);
  has_had_lodgers_ = true;
  lineup_.unlist(idle.member);
  // Nobody takes what such an arm was roused for. If it is idle then, another waiter has evicted
  // it, and two with patience would do that to each other for ever.
  if (lodging.waits_alone()) idle.arm->patience = 0;
  return true;
}

void Lodgings::unlodge(Guest& guest) noexcept {
  if (guest.lodging_ == nullptr || !guest.lodging_->is_lodged) return;
  guest.lodging_->leave() ? list_again(*guest.lodging_) : collect();
}

void Lodgings::list_again(Lodging& lodging) noexcept {
  lodging.guest.arm->operation().check_out();
  lodging.is_lodged = false;
  if (lodging.is_offer) --offers_;
  lodged_.remove(lodging);
  by_subject_.erase(lodging.subject);
  lineup_.list(lodging.guest.member);
}

void Lodgings::collect() noexcept {
  // In a forked child some events will never come, and their arms are ready to say so.
  if (std::exchange(mark_, {}).inherited()) {
    while (!empty()) unlodge(lodged_.oldest()->guest);
  }
  const auto answer = [this](Inbox::Slip& slip, int /*posts*/) {
    auto* const stay = static_cast<Stay*>(Lodger::answer(slip));
    if (stay == nullptr) return;
    Guest& guest = stay->guest;
    stay == guest.lodging_.get() ? list_again(*guest.lodging_) : leave_team(guest);
  };
  while (host_.has_slips()) (host_.inbox.ready() ? host_.inbox : host_.meetings).collect(answer);
}

void Lodgings::recall_slowly(Guest& guest) noexcept {
  if (guest.membership_ != nullptr) guest.membership_->leave() ? leave_team(guest) : collect();
  unlodge(guest);
}

bool Lodgings::joins_lodged_twin(Guest& idle) noexcept {
  const auto place = by_subject_.find(key_of(idle));
  if (place == by_subject_.end()) return false;
  Guest& twin = *place->second;
  if (!can_team_up(idle) || !can_team_up(twin)) {
    unlodge(twin);
    return false;
  }
  Teammate& leader = Teammate::merge(*idle.membership_, *twin.membership_);
  Guest& follower = &guest_of(leader) == &idle ? twin : idle;
  unlodge(follower);
  follower.arm->operation().decline();
  lineup_.unlist(follower.member);
  lineup_.set_followers(follower.member, 0);
  lineup_.set_followers(guest_of(leader).member, leader.followers());
  return &follower == &idle;
}

bool Lodgings::can_team_up(Guest& guest) noexcept {
  if (guest.membership_ != nullptr) return true;
  std::unique_ptr<Membership> fresh;
  const bool has_room = attempt([&] {
    lineup_.allow_followers();
    fresh = std::make_unique<Membership>(host_, guest, lineup_.keeps_order());
  });
  Dormitory* const handle = guest.arm->operation().subject().handle;
  if (!has_room || (handle != nullptr && !handle->admit(*fresh))) return false;
  guest.membership_ = std::move(fresh);
  return true;
}

void Lodgings::leave_team(Guest& guest) noexcept {
  const std::unique_ptr<Membership> membership = std::move(guest.membership_);
  const bool has_led = membership->leads();
  has_led ? lineup_.set_followers(guest.member, 0) : lineup_.list(guest.member);
  if (Teammate* const leader = membership->quit()) {
    has_led ? promote(*leader)
            : lineup_.set_followers(guest_of(*leader).member, leader->followers());
  }
}

void Lodgings::pass_lead_on(Guest& winner) noexcept {
  if (winner.membership_ == nullptr) return;
  Teammate& leader = winner.membership_->choose_leader();
  if (&guest_of(leader) == &winner) return;
  lineup_.unlist(winner.member);
  lineup_.set_followers(winner.member, 0);
  promote(leader);
}

void Lodgings::promote(Teammate& leader) noexcept {
  Guest& guest = guest_of(leader);
  guest.arm->patience = kPatience;
  lineup_.set_followers(guest.member, leader.followers());
  lineup_.list(guest.member);
}

void Lodgings::arm(Waker& waker) noexcept {
  if (!empty()) host_.inbox.arm(waker);
  if (has_offers()) host_.meetings.arm(waker);
}

int Lodgings::disarm(Waker& waker) noexcept {
  return (!empty() ? host_.inbox.disarm(waker) : 0) +
         (has_offers() ? host_.meetings.disarm(waker) : 0);
}

void Lodgings::begin_wait() noexcept {
  if (empty()) return;
  host_.waits_since.store(std::chrono::steady_clock::now(), std::memory_order_relaxed);
  host_.waits_in_turn.store(caller_takes_turns(), std::memory_order_relaxed);
}

void Lodgings::end_wait() noexcept {
  host_.waits_since.store(kNever, std::memory_order_relaxed);
  host_.waits_in_turn.store(false, std::memory_order_relaxed);
}

}  // namespace parley::internal

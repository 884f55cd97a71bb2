#include "parley/channels/internal/lodgings.h"

#include <algorithm>
#include <chrono>
#include <cstdint>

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

Lodgings::~Lodgings() {
  if (host_) host_->has_ended.store(true, std::memory_order_relaxed);
}

Host& Lodgings::host() {
  if (!host_) host_ = Ref<Host>(new Host(occupant_));
  ballot_.host = host_.get();
  return *host_;
}

void Lodgings::keep_until_due(Guest& guest) {
  const Deadline due = guest.arm->operation().due();
  if (due != kNever) dormant_.emplace(std::pair(due, guest.member.id()), &guest);
  guest.dormant_until_ = due;
}

// Without memory the arm stays listed, which is only slower. One that is roused in vain comes back
// at once. It may have been evicted, and two with patience would do that to each other for ever.
bool Lodgings::take_in(Guest& idle, Dormitory* opposite) noexcept {
  const bool has_left = joins_lodged_twin(idle) || lodge(idle, opposite);
  idle.arm->patience = has_left ? 0 : kPatience;
  return has_left;
}

// Among more Selectors than it has rendezvous, it is cheaper to visit those.
bool Lodgings::may_face(const Dormitory& opposite, Guest& guest) noexcept {
  const bool must_rouse =
      guest.lodging_ != nullptr && std::exchange(guest.lodging_->must_rouse, false);
  const std::size_t most = std::max(Acquaintances::kFew, offers_ + lineup_.all().size());
  return !must_rouse && opposite.seats() <= most && others_.size() <= most;
}

bool Lodgings::lodge(Guest& idle, Dormitory* opposite) noexcept {
  const Key subject = key_of(idle);
  Selectable& operation = idle.arm->operation();
  const bool has_room = attempt([&] {
    if (idle.lodging_ == nullptr) idle.lodging_ = std::make_unique<Lodging>(host(), idle);
    Lodging& lodging = *idle.lodging_;
    if (lodging.subject != subject) lodging.give_up_seat();
    if (opposite != nullptr) opposite->introduce_to(lodging);
    if (subject.first != nullptr) by_subject_.emplace(subject, &idle);
    lodging.subject = subject;
    others_.add(lodging, idle.member.id(), lodging.known());
    keep_until_due(idle);
  });
  if (idle.lodging_ == nullptr) return false;
  Lodging& lodging = *idle.lodging_;
  if (!has_room || (!operation.lodge(lodging) && lodging.leave())) {
    if (has_room) operation.check_out();
    by_subject_.erase(subject);
    forget_times_and_hosts(idle);
    lodging.must_rouse = true;
    return false;
  }
  others_.set_chances(lodging, idle.member.chances());
  lodging.is_lodged = true;
  lodging.must_rouse = false;
  lodging.is_offer = operation.hands_over();
  if (lodging.is_offer) ++offers_;
  lodged_.push(lodging);
  lineup_.unlist(idle.member);
  return true;
}

void Lodgings::unlodge(Guest& guest) noexcept {
  if (guest.lodging_ != nullptr && guest.lodging_->is_lodged) {
    guest.lodging_->leave() ? list_again(*guest.lodging_) : collect();
  } else if (guest.dormant_until_ != kNever) {
    forget_times_and_hosts(guest);
    lineup_.list(guest.member);
  }
}

void Lodgings::forget_times_and_hosts(Guest& guest) noexcept {
  if (guest.lodging_ != nullptr) {
    others_.remove(*guest.lodging_);
    guest.lodging_->forget_hosts();
  }
  const Deadline due = std::exchange(guest.dormant_until_, kNever);
  if (due != kNever) dormant_.erase({due, guest.member.id()});
}

void Lodgings::list_again(Lodging& lodging) noexcept {
  lodging.guest.arm->operation().check_out();
  lodging.is_lodged = false;
  if (lodging.is_offer) --offers_;
  lodged_.remove(lodging);
  by_subject_.erase(lodging.subject);
  forget_times_and_hosts(lodging.guest);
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
  Host& host = *host_;
  while (host.has_slips()) (host.inbox.ready() ? host.inbox : host.meetings).collect(answer);
}

void Lodgings::gather_slowly(Deadline time) noexcept {
  list_roused();
  while (!dormant_.empty() && due() <= time) unlodge(*dormant_.begin()->second);
  if (!others_.empty())
    others_.look([this](Acquaintances::Member& member, bool is_vain) { call_up(member, is_vain); });
}

// Unless it rouses those who are still there, it gets to know them again.
Lodgings::Guest& Lodgings::call_up(Acquaintances::Member& facing, bool is_vain) noexcept {
  auto& lodging = static_cast<Lodging&>(facing);
  unlodge(lodging.guest);
  lodging.must_rouse = is_vain;
  return lodging.guest;
}

bool Lodgings::draws_facing(std::size_t index) noexcept {
  Acquaintances::Member* const drawn = others_.draw(lineup_.chances_from(index));
  if (drawn != nullptr) lineup_.put_at(index, call_up(*drawn).member);
  return drawn != nullptr;
}

Lineup::Order::const_iterator Lodgings::facing_or(Lineup::Order::const_iterator listed) noexcept {
  const Lineup::Order& order = lineup_.order();
  Acquaintances::Member* const first =
      others_.first(listed != order.end() ? listed->first : SIZE_MAX);
  return first != nullptr ? order.find(call_up(*first).member.id()) : listed;
}

void Lodgings::recall(Guest& guest) noexcept {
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
  demote(follower);
  set_followers(guest_of(leader), leader.followers());
  return &follower == &idle;
}

bool Lodgings::can_team_up(Guest& guest) noexcept {
  if (guest.membership_ != nullptr) return true;
  std::unique_ptr<Membership> fresh;
  const bool has_room = attempt([&] {
    lineup_.allow_followers();
    fresh = std::make_unique<Membership>(host(), guest, lineup_.keeps_order());
  });
  Dormitory* const handle = guest.arm->operation().subject().handle;
  if (!has_room || (handle != nullptr && !handle->admit(*fresh))) return false;
  guest.membership_ = std::move(fresh);
  return true;
}

void Lodgings::leave_team(Guest& guest) noexcept {
  const std::unique_ptr<Membership> membership = std::move(guest.membership_);
  const bool has_led = membership->leads();
  has_led ? set_followers(guest, 0) : lineup_.list(guest.member);
  if (Teammate* const leader = membership->quit()) {
    has_led ? promote(*leader) : set_followers(guest_of(*leader), leader->followers());
  }
}

void Lodgings::pass_lead_on(Guest& winner) noexcept {
  if (winner.membership_ == nullptr) return;
  Teammate& leader = winner.membership_->choose_leader();
  if (&guest_of(leader) == &winner) return;
  demote(winner);
  promote(leader);
}

void Lodgings::demote(Guest& listed) noexcept {
  lineup_.unlist(listed.member);
  set_followers(listed, 0);
  if (listed.lodging_ != nullptr) listed.lodging_->give_up_seat();
}

void Lodgings::promote(Teammate& leader) noexcept {
  Guest& guest = guest_of(leader);
  guest.arm->patience = kPatience;
  set_followers(guest, leader.followers());
  lineup_.list(guest.member);
}

void Lodgings::set_followers(Guest& guest, std::size_t count) noexcept {
  lineup_.set_followers(guest.member, count);
  if (guest.lodging_ != nullptr) others_.set_chances(*guest.lodging_, guest.member.chances());
}

void Lodgings::offer(Waker& waker) noexcept {
  if (empty()) return;
  host_->is_owed.store(wake_ups_ >= most_losses(), std::memory_order_relaxed);
  host_->fall_asleep(waker);
  if (others_.empty()) return;
  full_fence();  // Pairs with this one in the Selector opposite.
  misses_ = others_.has_news() ? misses_ + 1 : 0;
  hesitate(misses_);
}

int Lodgings::disarm(Inbox Host::* inbox, Waker& waker) noexcept {
  const int claims = !empty() ? (*host_.*inbox).disarm(waker) : 0;
  if (claims > 0) ++wake_ups_;
  return claims;
}

void Lodgings::begin_wait() noexcept {
  if (empty()) return;
  host_->waits_since.store(std::chrono::steady_clock::now(), std::memory_order_relaxed);
  host_->waits_in_turn.store(caller_takes_turns(), std::memory_order_relaxed);
}

void Lodgings::end_wait() noexcept {
  if (!host_) return;
  host_->waits_since.store(kNever, std::memory_order_relaxed);
  host_->waits_in_turn.store(false, std::memory_order_relaxed);
  list_roused();  // If one has been given room, the end of the wait must pass that on.
}

}  // namespace parley::internal

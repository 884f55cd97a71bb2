// How a session decides on its steps, and takes them.

#include <algorithm>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/exceptions.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/observer.h"
#include "parley/protocols/internal/relay.h"
#include "parley/protocols/internal/session_core.h"

namespace parley::internal {
namespace {

using Fault = Verdict::Fault;

bool has_shape(const Face& face, const Manifest* manifest) {
  if (manifest == nullptr) return face.kind == Kind::kChoice;
  return face.kind == Kind::kMessage &&
         (face.node->type == manifest->type || *face.node->type == *manifest->type);
}

// Calls `await`, and tells the registry meanwhile that the end is blocked.
template <typename Await>
absl::Status block(Registration* entry, bool for_room, const Wait* wait, const Caller& caller,
                   Await await) {
  if (entry == nullptr || wait == nullptr) return await();
  entry->block({.for_room = for_room, .endless = wait->deadline() == kNever}, caller);
  const absl::Cleanup unblock = [&] { entry->unblock(); };
  return await();
}

}  // namespace

PARLEY_NOINLINE void SessionCore::make_arena() noexcept {
  builds_ = 0;
  attempt([&] { arena_ = std::make_unique<Arena>(); });
}

// OK if this end can take calls at all. Settles every layer.
absl::Status SessionCore::admit() {
  if (ended_) return status_.ok() ? ended_handle_error("session") : status_;
  if (Registration* entry = registration()) entry->held(Holding::kUsed);
  for (std::size_t i = 0; i <= top(); ++i) {
    Position& due = layer(i).current();
    if (due.face().is_step()) continue;
    warm_up();
    {
      const Arena::Use use(arena_.get());
      due.settle();
    }
    if (due.face().is_malformed()) return fail(malformation(due.face()));
  }
  return absl::OkStatus();
}

PARLEY_FLATTEN void SessionCore::settle_directly() {
  warm_up();
  const Arena::Use use(arena_.get());
  position().settle();
}

PARLEY_FLATTEN bool SessionCore::prepare_directly(const void* value) {
  warm_up();
  const Arena::Use use(arena_.get());
  return !position().prepare(value).is_malformed();
}

PARLEY_FLATTEN void SessionCore::commit_directly() noexcept {
  const Arena::Use use(arena_.get());
  position().commit();
}

void SessionCore::committed() noexcept {
  lodgers_.remind();
  direct_ = !ended_ && status_.ok() && views_.empty() && !base_.owes() && observer_ == nullptr &&
            !is_remote();
  plain_ = direct_ && !wire_.stamped() && wire_.credit_out() == nullptr && history_ == nullptr;
  if (Registration* entry = registration()) {
    Position& due = layer(top()).current();
    if (attempt([&] { due.settle(); })) entry->set_step(ProtocolAccess::at(due.face()));
  }
}

void SessionCore::draft(const Act& act, bool sent, std::size_t offset, const Caller& caller) {
  if (history_ != nullptr) history_->draft(act, sent, caller, offset);
  if (observer_ != nullptr) observer_->draft(act, offset);
}

// Checks `act` against a step of the right direction, and prepares the position to take it. The
// rules of `checked` are known to hold: the peer has applied them, with the right variables.
Verdict SessionCore::decide_step(Position& position, const Act& act, const Face* checked,
                                 Plan& plan) {
  const Face& face = position.face();
  const auto broken = [&](const Rule* rule) {
    return Verdict{.fault = Fault::kRule, .face = &face, .rule = rule, .position = &position};
  };
  const auto holds = [&](const Rule& rule, std::span<const Hold<const Rule>> known) {
    const auto is_it = [&](const Hold<const Rule>& other) { return other && rule.same_as(*other); };
    return std::ranges::any_of(known, is_it) || rule(act.value, position.variables()) != 0;
  };
  if (!has_shape(face, act.manifest)) return {.fault = Fault::kShape, .face = &face};
  if (act.manifest == nullptr) {
    const Turnoff* branch = face.find_branch(act.key);
    if (branch == nullptr) return {.fault = Fault::kShape, .face = &face};
    std::span<const Hold<const Rule>> known;
    if (checked != nullptr) known = {&checked->find_branch(act.key)->guard, 1};
    if (branch->guard && !holds(*branch->guard, known)) return broken(branch->guard.get());
    position.prepare(*branch);
    return {};
  }
  if (checked == nullptr || checked->node != face.node) {
    std::span<const Hold<const Rule>> known;
    if (checked != nullptr) known = checked->node->conditions;
    for (const Hold<const Rule>& condition : face.node->conditions) {
      if (!holds(*condition, known)) return broken(condition.get());
    }
    if (face.node->delegates && !plan_delegation(face, act, plan)) {
      return {.fault = Fault::kDelegation, .face = &face};
    }
  }
  if (face.next == nullptr) warm_up();
  const Face& next = position.prepare(act.value);
  return next.is_malformed() ? Verdict{.fault = Fault::kMalformed, .face = &next} : Verdict{};
}

// Sending.

bool SessionCore::expects(const std::type_info& type, bool ahead) {
  if (!admit().ok()) return false;
  Walk& walk = layer(top());
  if (ahead) {
    plain_ = direct_ = false;
    walk.pass(Reading::kRun);
  }
  for (std::size_t i = 0; i < (ahead ? walk.future_count() : 1); ++i) {
    const Face& face = (ahead ? walk.future(i) : walk.current()).face();
    if (face.kind == Kind::kMessage && *face.node->type == type) return true;
  }
  return false;
}

Verdict SessionCore::decide_send(const Act& act, bool ahead, Plan& plan) {
  const Arena::Use use(arena_.get());
  for (std::size_t i = top() + 1; i-- > 0;) {
    Walk& walk = layer(i);
    if (const Face& due = walk.current().face(); due.listens()) {
      if (!ahead && i == top()) return {.fault = Fault::kShape, .face = &due};
      plain_ = direct_ = false;
      warm_up();
      const auto [obstacle, at] = walk.pass(Reading::kRun);
      if (obstacle != Obstacle::kNone) {
        return {.fault = Fault::kObstacle, .obstacle = obstacle, .face = at};
      }
    }
    const Face* heard_at = nullptr;
    for (std::size_t k = 0; k < walk.future_count(); ++k) {
      Position& future = walk.future(k);
      const Face& face = future.face();
      if (face.is_cancelled()) continue;  // SUBPROT-ZAP
      if (face.is_malformed()) return {.fault = Fault::kMalformed, .face = &face};
      const Verdict verdict = decide_step(future, act, /*checked=*/nullptr, plan);
      const bool differs = verdict.ok() ? heard_at != nullptr && !delegate_alike(*heard_at, face)
                                        : verdict.fault == Fault::kShape;
      if (differs && walk.future_count() > 1) {
        return {.fault = Fault::kObstacle,
                .obstacle = Obstacle::kEndlessOffers,
                .face = &walk.current().face()};
      }
      if (!verdict.ok()) return verdict;
      heard_at = &face;
    }
    if (heard_at == nullptr) {
      plan.lowest = i + 1;
      break;
    }
  }
  return {};
}

void SessionCore::advance_sent(const Plan& plan) noexcept {
  const Arena::Use use(arena_.get());
  for (std::size_t i = plan.lowest; i <= top(); ++i) {
    Walk& walk = layer(i);
    for (std::size_t k = 0; k < walk.future_count(); ++k) {
      if (!walk.future(k).face().is_cancelled()) walk.future(k).commit();
    }
  }
}

// OK if the message is to go on the wire. The layers move on even if the peer has gone, since what
// it sent earlier is still to come.
absl::Status SessionCore::conclude_send(const Act& act, const Verdict& verdict, Plan& plan,
                                        const Caller& caller) {
  if (!verdict.ok()) return refuse(verdict, act, /*sent=*/true, plan, caller);
  if (plan.lowest == 0 && status_.ok()) return absl::OkStatus();
  absl::Status status = peer_cancelled() ? note_peer_gone(caller)
                                         : absl::CancelledError("the peer cancels at this step");
  advance_sent(plan);
  committed();
  return status;
}

absl::Status SessionCore::plan_send(const Act& act, bool ahead, Plan& plan, const Wait* wait,
                                    const Caller& caller) {
  if (absl::Status status = admit(); !status.ok()) return status;
  absl::Status status = conclude_send(act, decide_send(act, ahead, plan), plan, caller);
  if (status.ok() && room() != nullptr) status = await_room(wait, caller);
  if (status.ok()) draft(act, /*sent=*/true, 0, caller);
  return status;
}

void SessionCore::commit_send(Plan& plan, std::size_t count, const Caller& caller) noexcept {
  advance_sent(plan);
  if (plan.delegated != nullptr) hand_over(plan);
  for (std::size_t i = 0; i < count; ++i) {
    if (wire_.credit_out() != nullptr) wire_.credit_out()->spend();
    if (history_ != nullptr) history_->commit();
    if (observer_ != nullptr) observer_->commit(/*sent=*/true, i, caller);
  }
  committed();
}

absl::Status SessionCore::choose(std::string_view label, bool ahead, const Wait* wait,
                                 const Caller& caller) {
  const HoldJobs hold;
  const Act act = {.label = label, .key = label_key(label)};
  Plan plan;
  if (absl::Status status = plan_send(act, ahead, plan, wait, caller); !status.ok()) return status;
  if (is_remote()) return send_remotely({&act, 1}, plan, nullptr, caller);
  const bool delivered = wire_.put<Label>(Label{act.key}, [&] { commit_send(plan, 1, caller); });
  return delivered ? absl::OkStatus() : note_peer_gone(caller);
}

absl::Status SessionCore::Tentative::plan_choice(std::string_view label, const Wait* wait,
                                                 const Caller& caller) {
  Plan plan;
  absl::Status status = core_.plan_send({.label = label, .key = label_key(label)}, /*ahead=*/false,
                                        plan, wait, caller);
  if (!status.ok()) return status;
  const Arena::Use use(core_.arena_.get());
  decltype(saved_) saved(core_.top() + 1);
  for (std::size_t i = 0; i <= core_.top(); ++i) {
    Walk& walk = core_.layer(i);
    saved[i].future = walk.future(0);
    if (walk.future_count() > 1) saved[i].walk = std::make_unique<Walk>(walk);
  }
  saved_ = std::move(saved);
  core_.advance_sent(plan);
  for (std::size_t i = 0; i <= core_.top(); ++i) {
    if (saved_[i].walk != nullptr) continue;
    Position& future = core_.layer(i).future(0);
    future.settle();
    if (!future.face().listens()) continue;
    saved_[i].walk = std::make_unique<Walk>(core_.layer(i));
    saved_[i].walk->future(0) = std::move(saved_[i].future);
  }
  return status;
}

absl::Status SessionCore::Tentative::plan_payload(const Act& act, Plan& plan,
                                                  const Caller& caller) {
  absl::Status status = core_.admit();
  if (status.ok()) {
    status = core_.conclude_send(act, core_.decide_send(act, /*ahead=*/false, plan), plan, caller);
  }
  if (status.ok()) core_.draft(act, /*sent=*/true, 1, caller);
  return status;
}

void SessionCore::Tentative::undo() noexcept {
  if (saved_.empty()) return;
  for (std::size_t i = 0; i < saved_.size(); ++i) {
    if (saved_[i].walk != nullptr) {
      core_.layer(i) = std::move(*saved_[i].walk);
    } else {
      core_.layer(i).future(0) = std::move(saved_[i].future);
    }
  }
  saved_.clear();
  core_.committed();
}

// Room.

// An end that has sent ahead must not wait for a peer that waits for room to send what was passed.
// So it makes that room now, and none when it receives.
void SessionCore::lend_room() noexcept {
  if (is_remote()) return relay_->lend_room(base_.most_owed());
  if (base_.most_owed() <= room_lent_) return;
  const std::size_t more = base_.most_owed() - std::exchange(room_lent_, base_.most_owed());
  if (Registration* entry = registration()) entry->count_room_made(more);
  wire_.credit_in()->received(more);
}

void SessionCore::make_room_slowly() noexcept {
  if (room_lent_ > 0) {
    --room_lent_;
    return;
  }
  if (Registration* entry = registration()) entry->count_room_made(1);
  wire_.credit_in()->received(1);
}

WaitSource* SessionCore::room() noexcept {
  return is_remote() ? &relay_->room() : wire_.credit_out();
}

absl::Status SessionCore::await_room(const Wait* wait, const Caller& caller) {
  if (base_.owes() && !room()->ready()) lend_room();
  if (is_remote()) return await_relay(/*for_room=*/true, wait, caller);
  Credit& credit = *wire_.credit_out();
  return block(observer_ != nullptr && !credit.ready() ? registration() : nullptr,
               /*for_room=*/true, wait, caller, [&] { return credit.await_room(wait); });
}

absl::Status SessionCore::await_relay(bool for_room, const Wait* wait, const Caller& caller) {
  WaitSource& source = for_room ? relay_->room() : relay_->news();
  if (source.ready()) return absl::OkStatus();
  if (wait == nullptr) return unavailable();
  return block(registration(), for_room, wait, caller,
               [&] { return to_status(perform(source, *wait)); });
}

WaitSource* SessionCore::room_to_await(const Act& act) {
  if (room() == nullptr || room()->ready() || !admit().ok()) return nullptr;
  Plan plan;
  if (!decide_send(act, /*ahead=*/false, plan).ok() || plan.lowest > 0) return nullptr;
  lend_room();
  return room();
}

// Receiving.

Verdict SessionCore::decide_shape(const Manifest* manifest) {
  for (std::size_t i = top() + 1; i-- > 0;) {
    const Face& face = layer(i).current().face();
    if (!face.is_cancelled() && (face.sends || !has_shape(face, manifest))) {
      return {.fault = Fault::kShape, .face = &face};
    }
  }
  return {};
}

SessionCore::Awaits SessionCore::awaits(const Manifest* manifest) {
  if (!admit().ok()) return Awaits::kNothing;
  if (base_.current().face().is_cancelled()) return Awaits::kCancellation;
  return decide_shape(manifest).ok() ? Awaits::kMessage : Awaits::kNothing;
}

WaitSource& SessionCore::arrivals() noexcept { return relay_->news(); }

absl::Status SessionCore::admit_receive(const Manifest* manifest, const Wait* wait,
                                        const Caller& caller) {
  if (absl::Status status = admit(); !status.ok()) return status;
  if (base_.current().face().is_cancelled()) {
    if (is_remote()) return await_arrival(manifest, wait, caller).status();
    absl::Status status = await_message(*wire_.main().in, wait, caller);
    return status.ok() ? disagree(caller) : status;
  }
  const Verdict verdict = decide_shape(manifest);
  if (verdict.ok()) return absl::OkStatus();
  return refuse(
      *verdict.face,
      manifest != nullptr ? "tried to receive " + type_name(*manifest->type) : "offered a choice",
      caller);
}

absl::Status SessionCore::await_message(SpscCore& lane, const Wait* wait, const Caller& caller) {
  absl::Status status =
      block(observer_ != nullptr && !lane.ready() ? registration() : nullptr,
            /*for_room=*/false, wait, caller, [&] { return lane.await_message(wait); });
  return absl::IsCancelled(status) || absl::IsOutOfRange(status) ? note_peer_gone(caller) : status;
}

// A sender in this process has checked the value against layer 0. A view may ask for more.
Verdict SessionCore::decide_receive(const Act& act, Plan& plan) {
  const Arena::Use use(arena_.get());
  for (std::size_t i = 0; i <= top(); ++i) {
    const bool untrusted = i == 0 && is_remote();
    const Face* checked = untrusted ? nullptr : &base_.current().face();
    Verdict verdict = decide_step(layer(i).current(), act, checked, plan);
    verdict.by_peer = untrusted;
    if (!verdict.ok()) return verdict;
  }
  return {};
}

absl::Status SessionCore::plan_receive(const Act& act, Plan& plan, const Caller& caller) {
  const Verdict verdict = decide_receive(act, plan);
  if (!verdict.ok()) return refuse(verdict, act, /*sent=*/false, plan, caller);
  draft(act, /*sent=*/false, 0, caller);
  return absl::OkStatus();
}

void SessionCore::commit_receive(const Act& act, Plan& plan, const Caller& caller) noexcept {
  {
    const Arena::Use use(arena_.get());
    for (std::size_t i = 0; i <= top(); ++i) {
      Walk& walk = layer(i);
      if (!walk.owes()) {
        walk.front().commit();
        continue;
      }
      const Face& face = walk.current().face();
      walk.pay(act.manifest != nullptr
                   ? 0
                   : static_cast<std::size_t>(face.find_branch(act.key) - face.turnoffs));
    }
  }
  if (plan.delegated != nullptr) hand_over(plan);
  if (history_ != nullptr) history_->commit();
  if (observer_ != nullptr) observer_->commit(/*sent=*/false, 0, caller);
  committed();
}

absl::StatusOr<std::string> SessionCore::offer(const Wait* wait, const Caller& caller) {
  absl::Status status = admit_receive(nullptr, wait, caller);
  if (status.ok() && is_remote()) return offer_remotely(wait, caller);
  if (status.ok()) status = await_message(wire_.inbox<Label>(), wait, caller);
  if (!status.ok()) return status;
  const Turnoff* branch = base_.current().face().find_branch(to_word(wire_.front<Label>()));
  if (!wire_.holds<Label>() || branch == nullptr) return disagree(caller);
  std::string label{std::string_view(branch->label)};
  const Act act = {.label = label, .key = branch->key};
  Plan plan;
  if (status = plan_receive(act, plan, caller); !status.ok()) return status;
  wire_.skip<Label>();
  commit_receive(act, plan, caller);
  make_room();
  return label;
}

absl::Status SessionCore::check_handlers(std::span<const Word> keys, const Caller& caller) {
  if (absl::Status status = admit(); !status.ok()) return status;
  const Face& due = layer(top()).current().face();
  if (due.sends) return absl::OkStatus();  // offer() has more to say about that.
  for (const Turnoff& branch : due.branches()) {
    if (std::ranges::count(keys, branch.key) != 1) {
      return refuse(due, "did not give exactly one handler for " + quote(branch.label), caller);
    }
  }
  return absl::OkStatus();
}

}  // namespace parley::internal

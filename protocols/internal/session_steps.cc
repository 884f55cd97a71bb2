// How a session checks and takes its steps.

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "parley/base/internal/exceptions.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/observer.h"
#include "parley/protocols/internal/session_core.h"
#include "parley/protocols/session.h"
#include "parley/protocols/subprotocol.h"

namespace parley::internal {
namespace {

// A choice, once it has to travel as a Parcel.
struct ChosenLabel {
  std::string label;
};

bool has_shape(const Face& face, const std::type_info* type) {
  if (type == nullptr) return face.kind == Kind::kChoice;
  return face.kind == Kind::kMessage && *face.node->type == *type;
}

std::string deed(const Act& act, bool sent) {
  if (act.type == nullptr) return (sent ? "chose " : "was offered ") + quote(act.label);
  return (sent ? "sent " : "received ") + type_name(*act.type);
}

std::string observed(const Act& act) {
  return act.type == nullptr ? quote(act.label) : value_text(*act.type, act.value);
}

}  // namespace

// OK if this end can take calls at all. Settles every layer.
absl::Status SessionCore::admit() {
  if (ended_) return status_.ok() ? ended_handle_error("session") : status_;
  set_held(true);
  for (std::size_t i = 0; i <= views_.size(); ++i) {
    layer(i).front().settle();
    absl::Status error = malformation(layer(i).front().face());
    if (!error.ok()) return fail(std::move(error));
  }
  return absl::OkStatus();
}

bool SessionCore::expects(const std::type_info* type, bool ahead) {
  if (!admit().ok()) return false;
  return ahead ? has_shape(layer(views_.size()).next_turn().position.face(), type)
               : has_shape(due(), type);
}

// Moves `turn` over a step of the right shape.
absl::Status SessionCore::plan_step(Turn& turn, const Act& act, bool check_value,
                                    const Caller& caller) {
  const Face& face = turn.position.face();
  if (act.type == nullptr) {
    const auto index = turn.position.find_branch(act.label);
    if (!index.has_value()) return refuse(face, deed(act, face.sends), caller);
    turn.position.take(turn.position.branch(*index));
    return absl::OkStatus();
  }
  if (check_value) {
    if (const Condition* failed = face.node->failed_condition(act.value)) {
      return reject(face, *failed, act, caller);
    }
    if (absl::Status status = check_delegated(face, act, caller); !status.ok()) return status;
  }
  turn.position = turn.position.after_message(act.value);
  absl::Status error = malformation(turn.position.face());
  return error.ok() ? error : fail(std::move(error));
}

absl::Status SessionCore::reject(const Face& face, const Condition& failed, const Act& act,
                                 const Caller& caller) {
  return refuse(face, deed(act, face.sends) + " that does not satisfy " + quote(failed.text),
                caller);
}

absl::Status SessionCore::check_delegated(const Face& face, const Act& act, const Caller& caller) {
  if (!face.node->delegated.has_value()) return absl::OkStatus();
  SessionCore* other = SessionAccess::core(*static_cast<const Session*>(act.value));
  if (other == this) return refuse(face, "sent this session over itself", caller);
  if (other == nullptr || other->ended_) {
    return refuse(face, "delegated a session that was cancelled or moved from", caller);
  }
  if (other->wire_.word_lanes().in == wire_.word_lanes().out) {
    return refuse(face, "sent the peer's end to the peer", caller);
  }
  const absl::Status fits = other->view_as(*face.node->delegated);
  other->set_held(false);
  return fits.ok() ? fits : refuse(face, absl::StrCat("delegated ", fits.message()), caller);
}

absl::Status SessionCore::view_as(const Protocol& protocol) {
  if (absl::Status status = admit(); !status.ok()) return status;
  if (absl::Status status = protocol.status(); !status.ok()) return status;
  if (!status_.ok()) return absl::OkStatus();  // After the peer's cancellation, anything goes.
  const Protocol now = remainder();
  const SubprotocolResult fits = check_subprotocol(now, protocol);
  if (fits.answer == SubprotocolAnswer::kNo) {
    return absl::InvalidArgumentError(
        absl::StrCat("a session at ", protocol_text(now, 1), ", which cannot be used as ",
                     protocol_text(protocol, 1), ": ", to_string(fits).substr(sizeof "no:")));
  }
  const bool proved = fits.answer == SubprotocolAnswer::kYes;
  if (proved && check_subprotocol(protocol, now).answer == SubprotocolAnswer::kYes)
    return absl::OkStatus();
  Walk view(protocol);
  if (proved && !views_.empty()) {
    views_.back() = std::move(view);  // The new one implies it.
  } else {
    views_.push_back(std::move(view));
  }
  committed();
  return absl::OkStatus();
}

void SessionCore::committed() noexcept {
  plan_.clear();
  fast_ = !ended_ && status_.ok() && views_.empty() && base_.owed().empty() &&
          observer_ == nullptr && wire_.credit_out() == nullptr;
  if (Registration* entry = registration()) {
    attempt([&] {
      layer(views_.size()).front().settle();
      entry->set_step(step_text(due()));
    });
  }
}

// Calls `await`, and tells the registry meanwhile that this end is blocked.
template <typename Await>
absl::Status SessionCore::block(bool blocks, std::size_t full_at, const Wait* wait,
                                const Caller& caller, Await await) {
  Registration* entry = blocks && wait != nullptr ? registration() : nullptr;
  if (entry != nullptr) {
    // A fiber or a pool task that waits does not hold up everything that its thread has held.
    const bool whole_thread = per_thread<InstalledParker>().parker == nullptr;
    entry->block(whole_thread && wait->deadline() == kNever, full_at, caller);
  }
  absl::Status status = await();
  if (entry != nullptr) entry->unblock();
  return status;
}

// Sending.

Credit* SessionCore::credit_to_await(const std::type_info* type, bool ahead) {
  Credit* credit = wire_.credit_out();
  return credit != nullptr && expects(type, ahead) && (ahead || due().sends) ? credit : nullptr;
}

absl::Status SessionCore::plan_send(const Act& act, bool ahead, const Wait* wait,
                                    const Caller& caller) {
  if (Credit* credit = credit_to_await(act.type, ahead)) {
    absl::Status status = block(!credit->ready(), credit->capacity(), wait, caller,
                                [&] { return credit->await_room(wait); });
    if (!status.ok()) return status;
  }
  if (absl::Status status = admit(); !status.ok()) return status;
  plan_.clear();
  for (std::size_t i = views_.size() + 1; i-- > 0;) {
    Turn turn = ahead || i < views_.size() ? layer(i).next_turn() : Turn{layer(i).current()};
    const Face& face = turn.position.face();
    if (is_cancelled(face)) {
      // SUBPROT-ZAP. The layers above move on, and the message goes nowhere.
      for (std::size_t k = 0; k < plan_.size(); ++k)
        layer(views_.size() - k).sent(std::move(plan_[k]));
      committed();
      if (peer_cancelled()) return note_peer_gone(caller);
      return absl::CancelledError("the peer cancels at this step");
    }
    if (absl::Status error = malformation(face); !error.ok()) return fail(std::move(error));
    if (turn.obstacle != Turn::Obstacle::kNone) {
      return refuse(
          face, absl::StrCat(deed(act, true), " ahead of it, and ", obstacle_text(turn.obstacle)),
          caller);
    }
    if (!face.sends || !has_shape(face, act.type)) return refuse(face, deed(act, true), caller);
    if (i == 0) {
      may_use_words_ = !turn.position.computed();
      if (act.type == nullptr) planned_branch_ = turn.position.find_branch(act.label).value_or(0);
    }
    if (absl::Status status = plan_step(turn, act, /*check_value=*/true, caller); !status.ok()) {
      return status;
    }
    plan_.push_back(std::move(turn));
  }
  if (observer_ != nullptr)
    observer_->step(/*sent=*/true, act.type == nullptr, observed(act), caller);
  return absl::OkStatus();
}

// The layers move on even if the peer has gone, since what it sent earlier is still to come.
absl::Status SessionCore::commit_send(bool delivered, const Caller& caller) {
  if (delivered && wire_.credit_out() != nullptr) wire_.credit_out()->spend();
  // One lane may refuse a moment before the other does.
  absl::Status status = delivered && status_.ok() ? absl::OkStatus() : note_peer_gone(caller);
  for (std::size_t k = 0; k < plan_.size(); ++k) layer(views_.size() - k).sent(std::move(plan_[k]));
  if (Registration* entry = registration()) entry->count_message(/*sent=*/true);
  committed();
  return status;
}

absl::Status SessionCore::choose(std::string_view label, bool ahead, const Wait* wait,
                                 const Caller& caller) {
  if (absl::Status status = plan_send({.label = label}, ahead, wait, caller); !status.ok())
    return status;
  return commit_send(may_use_words_
                         ? wire_.word_lanes().put(planned_branch_)
                         : wire_.put_parcel<ChosenLabel>(ChosenLabel{std::string(label)}),
                     caller);
}

// Receiving.

absl::Status SessionCore::await_lane(bool word, const std::type_info& type, const Wait* wait,
                                     const Caller& caller) {
  SpscCore& lane = word ? *wire_.word_lanes().in : wire_.parcels();
  absl::Status status = block(observer_ != nullptr && !lane.ready(), /*full_at=*/0, wait, caller,
                              [&] { return lane.await_message(wait); });
  if (absl::IsCancelled(status) || absl::IsOutOfRange(status)) return note_peer_gone(caller);
  if (status.ok() && !word && wire_.parcel().type() != type) return disagree(caller);
  return status;
}

// The step that a receive of `type` would violate, or null.
const Face* SessionCore::mismatch(const std::type_info* type) {
  for (std::size_t i = views_.size() + 1; i-- > 0;) {
    const Face& face = layer(i).current().face();
    if (!is_cancelled(face) && (face.sends || !has_shape(face, type))) return &face;
  }
  return nullptr;
}

SpscCore* SessionCore::lane_to_await(const std::type_info* type, bool fits_word) {
  if (!admit().ok()) return nullptr;
  if (is_cancelled(base_.current().face())) return &wire_.parcels();
  if (mismatch(type) != nullptr) return nullptr;
  return fits_word && !base_.current().computed() ? wire_.word_lanes().in : &wire_.parcels();
}

absl::Status SessionCore::await(const std::type_info* type, bool fits_word, const Wait* wait,
                                const Caller& caller) {
  if (absl::Status status = admit(); !status.ok()) return status;
  if (is_cancelled(base_.current().face())) {
    // No parcel has this type, so only the cancellation can end the wait.
    return await_lane(/*word=*/false, typeid(void), wait, caller);
  }
  if (const Face* face = mismatch(type)) {
    return refuse(*face,
                  type != nullptr ? "tried to receive " + type_name(*type) : "offered a choice",
                  caller);
  }
  may_use_words_ = !base_.current().computed();
  return await_lane(fits_word && may_use_words_, type != nullptr ? *type : typeid(ChosenLabel),
                    wait, caller);
}

// The sender has checked the value against layer 0. A view may ask for more.
absl::Status SessionCore::plan_receive(const Act& act, const Caller& caller) {
  plan_.clear();
  for (std::size_t i = 0; i <= views_.size(); ++i) {
    Turn turn = {layer(i).current()};
    const Face& face = turn.position.face();
    if (is_cancelled(face)) return refuse(face, deed(act, false), caller);
    if (absl::Status status = plan_step(turn, act, /*check_value=*/i > 0, caller); !status.ok()) {
      return status;
    }
    plan_.push_back(std::move(turn));
  }
  if (observer_ != nullptr) planned_text_ = observed(act);
  planned_choice_ = act.type == nullptr;
  return absl::OkStatus();
}

void SessionCore::commit_receive(const Caller& caller) noexcept {
  for (std::size_t i = 0; i < plan_.size(); ++i) layer(i).received(std::move(plan_[i].position));
  if (observer_ != nullptr) observer_->step(/*sent=*/false, planned_choice_, planned_text_, caller);
  if (Registration* entry = registration()) entry->count_message(/*sent=*/false);
  committed();
  if (wire_.credit_in() != nullptr) wire_.credit_in()->received(1);
}

absl::StatusOr<std::string> SessionCore::offer(const Wait* wait, const Caller& caller) {
  if (absl::Status status = await(nullptr, /*fits_word=*/true, wait, caller); !status.ok()) {
    return status;
  }
  const Position& at = base_.current();
  std::string label = may_use_words_
                          ? at.face().branches[wire_.word_lanes().peek<std::size_t>()].label
                          : wire_.parcel().get<ChosenLabel>().label;
  if (!at.find_branch(label).has_value()) return disagree(caller);
  if (absl::Status status = plan_receive({.label = label}, caller); !status.ok()) return status;
  may_use_words_ ? wire_.word_lanes().skip() : wire_.skip_parcel();
  commit_receive(caller);
  return label;
}

absl::Status SessionCore::check_handlers(std::span<const std::string_view> labels,
                                         const Caller& caller) {
  if (absl::Status status = admit(); !status.ok()) return status;
  if (due().sends) return absl::OkStatus();  // offer() has more to say about that.
  for (const proto::Branch& branch : due().branches) {
    if (std::ranges::count(labels, branch.label) != 1) {
      return refuse(due(), "did not give exactly one handler for " + quote(branch.label), caller);
    }
  }
  return absl::OkStatus();
}

}  // namespace parley::internal

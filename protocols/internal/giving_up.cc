#include "parley/protocols/internal/giving_up.h"

#include "parley/base/internal/exceptions.h"
#include "parley/protocols/internal/explorer.h"

namespace parley::internal {
namespace {

// How many positions are looked at. What lies beyond them is hidden too.
constexpr std::size_t kLookAhead = 4096;

bool permits(const Permit& permit, const absl::Status& reason) {
  if (!permit.reasons) return permit.given;
  bool allowed = false;  // A predicate that throws has not allowed it.
  Variables none;
  attempt([&] { allowed = (*permit.reasons)(&reason, none) != 0; });
  return allowed;
}

}  // namespace

bool peer_may_give_up(const Position& due, const absl::Status& reason) {
  return due.cancellable() || permits(due.face().node->cancel, reason);
}

bool may_give_up(Walk& walk, const absl::Status& reason, bool is_view) {
  const Position& due = walk.current();
  if (due.cancellable() || due.face().is_cancelled()) return true;
  if (due.face().sends) return permits(due.face().node->cancel, reason);

  Explorer explorer;
  const auto reach = [&](Position position) {
    position.settle(Reading::kOutline, &explorer.rounds);
    explorer.number(position);
  };
  for (std::size_t i = 0; i < walk.future_count(); ++i) {
    walk.future(i).settle();
    reach(walk.future(i));
  }
  bool has_a_say = false;
  for (std::size_t i = 0; i < explorer.size(); ++i) {
    if (i == kLookAhead) return true;
    const Position& position = explorer[i];
    const Face& face = position.face();
    const auto go_on = [&](const Face* to) {
      Position next = position;
      if (face.update != nullptr) {
        next.variables() = {};
        next.make_vague();
      }
      next.take(to);
      reach(std::move(next));
    };
    if (face.kind == Kind::kEnd) continue;
    const bool is_own = face.is_step() && face.sends;
    const bool hides_the_rest = !is_own && face.kind != Kind::kChoice && face.next == nullptr;
    if (position.cancellable() || hides_the_rest) {
      has_a_say = true;
    } else if (is_own) {
      if (!permits(face.node->cancel, reason)) return false;
      has_a_say = true;
    } else if (face.kind == Kind::kChoice) {
      for (const Turnoff& branch : face.branches()) go_on(branch.next[0]);

    } else if (face.kind == Kind::kCounted && !position.vague()) {
      Variables values = position.variables();
      go_on((*face.condition)(nullptr, values) > 0 ? face.next : &kEndFace);
    } else {
      go_on(face.next);
      if (face.kind == Kind::kCounted) go_on(&kEndFace);
    }
  }
  return has_a_say || is_view || permits(walk.future(0).last_permit(), reason);
}

}  // namespace parley::internal

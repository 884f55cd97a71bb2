#include "parley/protocols/internal/position.h"

#include <string>

#include "parley/protocols/internal/explorer.h"
#include "parley/protocols/protocol.h"

namespace parley::internal {
namespace {

// Whether a loop that depends on values will ever take a step cannot be known. After this many
// rounds without one, a session calls it unguarded, and a check or a drawing gives up.
constexpr std::size_t kMostIdleRounds = std::size_t{1} << 21;
constexpr std::size_t kMostIdleRoundsExplored = 4096;

// Gives a variable the value that it had.
struct Restoration final : Rule {
  explicit Restoration(const Variables::Slot& from) : Rule({}), slot(from) {
    std::string shown;
    slot.variable->show(shown, slot.now);
    text = shown;
    text_is_escaped = true;
    variables = {&slot.variable, 1};
    same = [](const Rule& /*a*/, const Rule& /*b*/) { return false; };
    call = [](const Rule& self, const void* /*value*/, Variables& values) -> Word {
      Variables::Slot copy = static_cast<const Restoration&>(self).slot;
      Variables::Slot& target = values.slot(*copy.variable);
      std::swap(target.staged, copy.now);
      target.also = nullptr;
      return to_word(&target);
    };
  }

  Variables::Slot slot;
};

}  // namespace

Permit Position::last_permit() const noexcept {
  if (spoke_ == nullptr) return last_permit_;
  return cancellable_ ? Permit{.given = true} : spoke_->node->cancel;
}

// Comes before a change of root_ or of cancellable_.
void Position::remember_spoken() noexcept {
  const Permit& permit = spoke_->node->cancel;
  last_permit_.given = cancellable_ || permit.given;
  if (last_permit_.reasons || permit.reasons) last_permit_ = last_permit();
  spoke_ = nullptr;
}

PARLEY_NOINLINE void Position::push() {
  Hold<Frame> frame = make_part<Frame>();
  frame->later = {left_ > 0 ? canonical(body_) : nullptr, left_, cancellable_};
  frame->hash = later_hash();
  frame->below = std::move(frames_);
  frames_ = std::move(frame);
  left_ = 0;
}

PARLEY_NOINLINE void Position::pop() noexcept {
  const Hold<Frame> frame = std::move(frames_);
  const bool has_root = ProtocolAccess::is_assigned(frame->root);
  if (has_root || frame->later.cancellable != cancellable_) remember_permit();
  face_ = &kEndFace;  // It may have been a variable's, which goes with the root.
  body_ = frame->later.body;
  left_ = frame->later.left;
  cancellable_ = frame->later.cancellable;
  const bool last_user = frame->unique();
  frames_ = last_user ? std::move(frame->below) : Hold<Frame>(frame->below);
  if (has_root) root_ = last_user ? std::move(frame->root) : Protocol(frame->root);
}

void Position::afterwards(const Face* body, Word count) {
  if (left_ > 0) push();
  body_ = body;
  left_ = count;
}

// There must be no innermost Later, since the old root may go.
void Position::enter(Protocol&& made, bool flip) noexcept {
  remember_permit();
  ProtocolAccess::settle_in(made, flip);
  face_ = ProtocolAccess::face(made);
  if (frames_ && !ProtocolAccess::is_assigned(frames_->root)) frames_->root = std::move(root_);
  root_ = std::move(made);
}

void Position::settle_slowly(Reading reading, Rounds* rounds, const Variables* given) {
  for (std::size_t idle = 0;;) {
    const Face& face = *face_;
    if (face.kind >= Kind::kCounted && face.kind <= Kind::kDeferred) {
      if (reading != Reading::kRun && ++idle > kMostIdleRoundsExplored) return;
      if (reading == Reading::kRun && face.kind != Kind::kUpdate && ++idle > kMostIdleRounds) {
        return take(&kUnguardedFace);
      }
    }
    switch (face.kind) {
      case Kind::kEnd:
        if (left_ > 0) {
          if (left_ > 1 && idle > 0 && reading == Reading::kRun) --idle;  // This loop will end.
          left_ = reading == Reading::kOutline ? 0 : left_ - 1;
          face_ = body_;
        } else if (frames_) {
          pop();
        } else {
          return;
        }
        break;
      case Kind::kSequence:
        afterwards(follow(face, face.node->second), 1);
        face_ = face.next;
        break;
      case Kind::kRepeat:
        if (reading == Reading::kOutline) return;
        afterwards(face.next, face.node->count);
        face_ = &kEndFace;
        break;
      case Kind::kCounted:
        if (reading != Reading::kRun) return;
        afterwards(face.next, (*face.node->conditions.front())(nullptr, variables_));
        face_ = &kEndFace;
        break;
      case Kind::kRegion:
        if (cancellable_ != face.node->cancellable) {
          push();
          remember_permit();
          cancellable_ = face.node->cancellable;
        }
        face_ = face.next;
        break;
      case Kind::kUpdate:
        if (reading == Reading::kOutline) return;
        if (reading == Reading::kRun) Variables::commit(stage(face, nullptr));
        if (given != nullptr) variables_.take_from(*given);
        vague_ = reading != Reading::kRun;
        face_ = face.next;
        break;
      case Kind::kDeferred: {
        if (left_ > 0) push();
        const Continuation& round = *face.node->continuation;
        enter(rounds != nullptr ? rounds->make(round) : round(nullptr), !face.sends);
        break;
      }
      default:
        return;
    }
  }
}

void Position::enter_round() {
  afterwards(face_, 1);
  face_ = face_->next;
}

const Face& Position::prepare(const void* value) {
  const Node& node = *face_->node;
  staged_ = stage(*face_, value);
  prepared_ = face_->next;
  if (prepared_ != nullptr) return *prepared_;
  if (left_ > 0) push();
  made_ = (*node.continuation)(value);
  ProtocolAccess::settle_in(made_, face_->sends != node.written_by_sender);
  return *ProtocolAccess::face(made_);
}

void Position::commit() noexcept {
  Variables::commit(staged_);
  if (face_->sends) spoke_ = face_;
  prepared_ != nullptr ? take(prepared_) : enter(std::move(made_), /*flip=*/false);
}

std::uint64_t Position::later_hash() const noexcept {
  const std::uint64_t below = frames_ ? frames_->hash : 0;
  if (left_ == 0) return below;
  return mix(mix(below, reinterpret_cast<std::uintptr_t>(canonical(body_))), left_);
}

std::uint64_t Position::hash() const noexcept {
  return mix(later_hash() + variables_.hash(), reinterpret_cast<std::uintptr_t>(canonical(face_)));
}

bool Position::same_later(const Position& other) const {
  if (cancellable_ != other.cancellable_ || vague_ != other.vague_ ||
      later_hash() != other.later_hash() || !variables_.same_as(other.variables_)) {
    return false;
  }
  // The innermost Later may or may not have been pushed.
  struct Reader {
    explicit Reader(const Position& position)
        : inner(position.left_ > 0 ? &position : nullptr), frame(position.frames_.get()) {}
    bool done() const { return inner == nullptr && frame == nullptr; }
    Later next() {
      if (inner == nullptr) return std::exchange(frame, frame->below.get())->later;
      const Position& position = *std::exchange(inner, nullptr);
      return {canonical(position.body_), position.left_, position.cancellable_};
    }

    const Position* inner;
    const Frame* frame;
  };
  Reader mine(*this);
  Reader theirs(other);
  while (mine.inner != nullptr || theirs.inner != nullptr || mine.frame != theirs.frame) {
    if (mine.done() || theirs.done() || mine.next() != theirs.next()) return false;
  }
  return true;
}

Protocol Position::remainder() const {
  Protocol rest = ProtocolAccess::at(*face_);
  bool inside = cancellable_;
  const auto append = [&](const Later& later) {
    if (inside != later.cancellable) rest = region(std::exchange(inside, later.cancellable), rest);
    if (later.left > 0)
      rest = proto::seq(rest, repeat(later.left, ProtocolAccess::at(*later.body)));
  };
  append({body_, left_, cancellable_});
  for (const Frame* frame = frames_.get(); frame != nullptr; frame = frame->below.get()) {
    append(frame->later);
  }
  return with_variables(std::move(rest));
}

Protocol Position::with_variables(Protocol rest) const {
  const std::vector<const Variables::Slot*> slots = variables_.slots();
  if (slots.empty() || ProtocolAccess::face(rest)->kind == Kind::kEnd) return rest;
  Hold<Node> node = make_part<Node>(Kind::kUpdate);
  for (const Variables::Slot* slot : slots) node->updates.push_back(make_part<Restoration>(*slot));
  node->next = std::move(rest);
  return finish_node(std::move(node));
}

}  // namespace parley::internal

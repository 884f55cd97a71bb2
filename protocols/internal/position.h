// A place in a protocol, with the values of its variables, and how to move on from it.
//
// A step is prepared, which may run the user's code and may throw, and then committed, which
// cannot. Everything else that changes a Position leaves its meaning as it was.

#ifndef PARLEY_PROTOCOLS_INTERNAL_POSITION_H_
#define PARLEY_PROTOCOLS_INTERNAL_POSITION_H_

#include <cstddef>
#include <cstdint>
#include <utility>

#include "parley/protocols/internal/node.h"

namespace parley::internal {

class Rounds;

// How much settle() may assume.
enum class Reading {
  kRun,      // The variables have their values.
  kCheck,    // They are unknown. It stops where they count a repeat.
  kOutline,  // It also stops at every repeat and update, and cuts short a repeat that it is inside.
};

class Position {
 public:
  Position() = default;
  explicit Position(const Protocol& start, bool dual = false) noexcept : root_(start) {
    face_ = dual ? ProtocolAccess::face(root_)->dual : ProtocolAccess::face(root_);
  }

  const Face& face() const noexcept { return *face_; }
  Variables& variables() noexcept { return variables_; }
  const Variables& variables() const noexcept { return variables_; }

  // Whether it is inside a proto::cancellable().
  bool cancellable() const noexcept { return cancellable_; }

  // What the last step that this side sent allowed in its place.
  Permit last_permit() const noexcept;

  // For a check: whether the variables may differ from those of the position that it is paired
  // with.
  bool vague() const noexcept { return vague_; }
  void make_vague() noexcept { vague_ = true; }

  // Moves on until the face is a step, the very end or malformed; or, unless it is kRun, something
  // that it cannot see through.
  void settle(Reading reading = Reading::kRun, Rounds* rounds = nullptr) {
    if (!is_settled()) settle_slowly(reading, rounds);
  }

  // For a view: settles with the values that the session has at its next step. Those have been
  // through the updates before that step already.
  void settle_with(const Variables& given) {
    variables_ = given;
    settle_slowly(Reading::kRun, nullptr, &given);
  }

  bool is_settled() const noexcept {
    return face_->is_step() || (face_->kind == Kind::kEnd && left_ == 0 && !frames_);
  }

  // The part of settle() that a loop of sequences or a repeat needs in each round. Returns whether
  // it has moved.
  PARLEY_ALWAYS_INLINE bool rewind() noexcept {
    if (face_->kind == Kind::kEnd && left_ > 0) {
      --left_;
      face_ = body_;
      return true;
    }
    if (face_->kind != Kind::kSequence || left_ > 0) return false;
    body_ = follow(*face_, face_->node->second);
    left_ = 1;
    face_ = face_->next;
    return true;
  }

  // A message or a choice that needs no preparing.
  PARLEY_ALWAYS_INLINE void take(const Face* to) noexcept { face_ = to; }
  PARLEY_ALWAYS_INLINE void speak(const Face& step, const Face* to) noexcept {
    spoke_ = &step;
    face_ = to;
  }

  // The step's predicates; and its updates, whose result goes to Variables::commit().
  PARLEY_ALWAYS_INLINE bool satisfies(const Face& step, const void* value) {
    return step.condition == nullptr || (*step.condition)(value, variables_) != 0;
  }
  PARLEY_ALWAYS_INLINE Variables::Slot* stage(const Face& step, const void* value) {
    if (step.update == nullptr) return nullptr;
    return from_word<Variables::Slot*>((*step.update)(value, variables_));
  }
  template <typename T>
  PARLEY_ALWAYS_INLINE Variables::Slot* stage_value(const Face& step, const T& value) {
    if constexpr (FitsWord<T>) {
      if (step.update == nullptr) return nullptr;
      if (const Declaration* variable = step.update->binds) {
        Variables::Slot& slot = variables_.slot(*variable);
        slot.staged = to_word<T>(value);
        slot.also = nullptr;
        return &slot;
      }
      const T copy = value;  // So that the value itself can stay in a register.
      return stage(step, std::addressof(copy));
    } else {
      return stage(step, std::addressof(value));
    }
  }

  // Any step. These return the face that it leads to.
  const Face& prepare(const void* value);
  const Face& prepare(const Turnoff& branch) noexcept {
    staged_ = nullptr;
    return *(prepared_ = branch.next[face_->sends]);
  }
  void commit() noexcept;

  // For kOutline, at a repeat: one round, which leads back here.
  void enter_round();

  // Equal positions have equal futures. Some that have are not equal.
  std::uint64_t hash() const noexcept;
  bool same_as(const Position& other) const {
    return canonical(face_) == canonical(other.face_) && same_later(other);
  }
  bool same_later(const Position& other) const;  // But for the face.

  // Everything from here on.
  Protocol remainder() const;

  // `rest`, with the variables as they are here.
  Protocol with_variables(Protocol rest) const;

 private:
  // What to do when the protocol that is being followed ends.
  struct Later {
    const Face* body;
    Word left;  // How often.
    bool cancellable;

    friend bool operator==(const Later&, const Later&) = default;
  };

  // The Laters of the outer sequences. A frame is kept alive by the nearest root at or above it, so
  // pushing one counts no references.
  struct Frame : Part {
    Frame() noexcept { chains = true; }

    Later later = {};
    std::uint64_t hash = 0;
    Protocol root;
    Hold<Frame> below;
  };

  void settle_slowly(Reading reading, Rounds* rounds, const Variables* given = nullptr);
  void afterwards(const Face* body, Word count);
  void push();
  void pop() noexcept;
  void enter(Protocol&& made, bool flip) noexcept;
  void remember_permit() noexcept {
    if (spoke_ != nullptr) remember_spoken();
  }
  void remember_spoken() noexcept;
  std::uint64_t later_hash() const noexcept;

  const Face* face_ = &kUnassignedFace;
  const Face* spoke_ = nullptr;  // The last step sent, unless that is in last_permit_.
  const Face* body_ = nullptr;   // With left_ and cancellable_, the innermost Later.
  Word left_ = 0;
  Variables variables_;
  bool cancellable_ = false;
  bool vague_ = false;
  Protocol root_;  // Keeps alive everything that face_, spoke_ and body_ lead to.
  Hold<Frame> frames_;
  Permit last_permit_;
  const Face* prepared_ = nullptr;
  Variables::Slot* staged_ = nullptr;
  Protocol made_;  // By the continuation of the prepared step.
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_POSITION_H_

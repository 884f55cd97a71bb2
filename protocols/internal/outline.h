// A protocol as a graph of states, and in the paper's notation.
//
// One budget bounds the states, those of delegated protocols included, and twice that bounds the
// steps that are written, since a state that several paths share is written out on each.

#ifndef PARLEY_PROTOCOLS_INTERNAL_OUTLINE_H_
#define PARLEY_PROTOCOLS_INTERNAL_OUTLINE_H_

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "parley/protocols/internal/explorer.h"

namespace parley::internal {

class Outline {
 public:
  // State 0 is the start.
  Outline(const Protocol& protocol, std::size_t budget);

  std::size_t size() const noexcept { return states_.size(); }

  // Null where a continuation, or the budget, hides what comes.
  const Face* face(std::size_t state) const { return states_[state].face; }

  // One for a message or an update, one for each branch, and for a repeat its round and its end.
  std::span<const std::size_t> successors(std::size_t state) const { return states_[state].next; }

  // Such as `last:int = 0`, for each variable.
  std::string declarations() const;

  // Everything from a state on.
  std::string text(std::size_t state);

  // For a diagram. The second is empty if the step cannot be cancelled.
  std::string arrow(std::size_t state, std::size_t way);
  std::string cancel_arrow(std::size_t state) const;

 private:
  struct State {
    const Face* face = nullptr;  // Null for an ellipsis.
    bool cancellable = false;
    std::vector<std::size_t> next = {};
    std::optional<std::size_t> delegated = {};
  };

  Explorer explorer_;  // Keeps the faces alive.
  std::vector<State> states_;
  std::size_t steps_left_;
};

std::string protocol_text(const Protocol& protocol, std::size_t budget);

// One step, such as `!n:int⟨n⟩{n > 0}` or `⊕{"a", "b"}`; and one branch, such as `⊕"a"`.
std::string step_text(const Face& face);
std::string branch_text(const Face& face, const Turnoff& branch);

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_OUTLINE_H_

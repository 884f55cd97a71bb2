// Sessions as plain state machines, and an interpreter for one end. It shares no code with the
// library, and favours being obvious over being quick.

#ifndef PARLEY_TESTS_PROTOCOLS_REFERENCE_H_
#define PARLEY_TESTS_PROTOCOLS_REFERENCE_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <deque>
#include <optional>
#include <set>
#include <vector>

namespace parley::reference {

constexpr std::size_t kStates = 6;
constexpr int kValues = 4;  // A choice has the first two.

enum class Shape { kInt, kText, kVoid, kChoice, kEnd, kCancel };

// As the first end sees it. There is one variable, x.
struct State {
  Shape shape;
  bool sends;
  bool may_cancel;
  bool tests;    // The value, or the label, must differ from x.
  bool binds;    // x becomes the value.
  bool depends;  // What follows is chosen by the value's lowest bit, as it is by a label.
  int rounds;    // How often a message is repeated.
  std::array<std::size_t, 2> next;
};

struct Machine {
  std::array<State, kStates> states;
  bool cancellable;
};

struct Message {
  Shape shape;
  int value;
};

struct Cursor {
  std::size_t state = 0;
  int round = 0;
  int x = 0;
  bool last_allowed_cancel = false;
};

class End {
 public:
  End(const Machine& machine, bool second) : machine_(machine), second_(second) {}

  const Cursor& cursor() const { return cursor_; }
  const State& due() const { return at(cursor_); }
  bool is_ahead() const { return !early_.empty(); }
  std::size_t early() const { return early_.size(); }
  bool speaks(const State& state) const { return state.sends != second_; }
  bool listens(const State& state) const { return !speaks(state) && state.shape < Shape::kEnd; }
  bool is_void(const State& state) const { return !speaks(state) && state.shape == Shape::kCancel; }
  const State& at(const Cursor& cursor) const { return machine_.states[cursor.state]; }

  enum class Answer { kSent, kGoesNowhere, kViolation };

  Answer send(const Message& message, bool ahead) {
    const std::optional<std::vector<Cursor>> places = ahead ? futures() : std::vector{cursor_};
    if (!places.has_value()) return Answer::kViolation;
    bool heard = false;
    for (const Cursor& place : *places) {
      const State& state = at(place);
      if (is_void(state)) continue;
      if (!speaks(state) || state.shape != message.shape) return Answer::kViolation;
      if (state.tests && message.value == place.x) return Answer::kViolation;
      heard = true;
    }
    if (!heard) return Answer::kGoesNowhere;
    early_.push_back(message);
    catch_up();
    return Answer::kSent;
  }

  void receive(const Message& message) {
    cursor_ = after(cursor_, message.value);
    catch_up();
  }

  // Where the next send would be, for each way that the peer may choose. Nothing if one is hidden.
  std::optional<std::vector<Cursor>> futures() const {
    std::vector<Cursor> found;
    if (!explore(cursor_, 0, 0, /*stops_early=*/false, found)) return std::nullopt;
    return found;
  }

  bool may_cancel() const {
    if (machine_.cancellable) return true;
    std::vector<Cursor> todo;
    explore(cursor_, 0, 0, /*stops_early=*/true, todo);
    const bool last_allowed = todo.front().last_allowed_cancel;
    bool has_a_say = false;
    std::set<std::size_t> seen;
    for (std::size_t i = 0; i < todo.size(); ++i) {
      const State& state = at(todo[i]);
      if (!seen.insert(todo[i].state).second || state.shape == Shape::kEnd) continue;
      if (speaks(state) && !state.may_cancel && state.shape != Shape::kCancel) return false;
      if (!listens(state) || state.depends) {
        has_a_say = true;
        continue;
      }
      todo.push_back({state.next[0]});
      if (state.shape == Shape::kChoice) todo.push_back({state.next[1]});
    }
    return has_a_say || last_allowed;
  }

  // Whether the futures agree on what the last step allowed. If not, any may decide.
  bool last_step_is_clear() const {
    std::vector<Cursor> places;
    explore(cursor_, 0, 0, /*stops_early=*/true, places);
    return std::ranges::all_of(places, [&](const Cursor& place) {
      return place.last_allowed_cancel == places.front().last_allowed_cancel;
    });
  }

 private:
  Cursor after(Cursor cursor, int value) const {
    const State& state = at(cursor);
    if (speaks(state)) cursor.last_allowed_cancel = state.may_cancel;
    if (state.binds) cursor.x = value;
    if (++cursor.round < state.rounds) return cursor;
    cursor.round = 0;
    const bool branches = state.depends || state.shape == Shape::kChoice;
    cursor.state = state.next[branches && value % 2 == 1 ? 1 : 0];
    return cursor;
  }

  void catch_up() {
    for (; !early_.empty() && speaks(due()); early_.pop_front()) {
      cursor_ = after(cursor_, early_.front().value);
    }
  }

  bool explore(const Cursor& cursor, std::size_t sent, std::size_t passed, bool stops_early,
               std::vector<Cursor>& found) const {
    const State& state = at(cursor);
    if (listens(state) && !(stops_early && sent == early_.size())) {
      if (state.depends || state.binds || passed > 3 * kStates) return false;
      return explore(after(cursor, 0), sent, passed + 1, stops_early, found) &&
             (state.shape != Shape::kChoice ||
              explore(after(cursor, 1), sent, passed + 1, stops_early, found));
    }
    if (sent < early_.size() && speaks(state)) {
      return explore(after(cursor, early_[sent].value), sent + 1, 0, stops_early, found);
    }
    found.push_back(cursor);
    return true;
  }

  const Machine& machine_;
  const bool second_;
  Cursor cursor_;
  std::deque<Message> early_;  // Sent, but not yet reached.
};

}  // namespace parley::reference

#endif  // PARLEY_TESTS_PROTOCOLS_REFERENCE_H_

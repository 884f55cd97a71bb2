// Decides whether a recorded history is linearizable: whether its calls can be put in one order
// that respects real time and that a sequential model accepts. The search is Wing and Gong's, with
// Lowe's memo of the states already tried.

#ifndef PARLEY_TESTS_LINEARIZABILITY_HISTORY_H_
#define PARLEY_TESTS_LINEARIZABILITY_HISTORY_H_

#include <algorithm>
#include <concepts>
#include <cstdint>
#include <cstdlib>
#include <set>
#include <span>
#include <string_view>
#include <utility>

namespace parley::linearizability {

using Value = std::int64_t;

struct Call {
  std::string_view operation;
  Value argument = 0;      // Positive, and different for each call of a program.
  std::size_t thread = 0;  // Below 4. For a subject that keeps a handle for each.
};

struct Event {
  Call call;
  Value result = 0;
  std::uint64_t invoked = 0;
  std::uint64_t returned = 0;
};

// A value that starts empty. accepts() says whether the call may have that result now, and if so
// carries it out. So a model may allow several results, as that of a bag does.
template <typename M>
concept Model = std::regular<M> && std::totally_ordered<M> && requires(M model, Call call) {
  { model.accepts(call, Value()) } -> std::same_as<bool>;
};

template <Model M>
class Linearizer {
 public:
  explicit Linearizer(std::span<const Event> history) : history_(history) {
    if (history.size() > 64) std::abort();
  }

  // Whether the events outside `placed` can follow those in it, which have led to `state`.
  bool complete(std::uint64_t placed, const M& state) {
    std::uint64_t first_return = UINT64_MAX;
    for (std::size_t i = 0; i < history_.size(); ++i) {
      if ((placed >> i & 1) == 0) first_return = std::min(first_return, history_[i].returned);
    }
    if (first_return == UINT64_MAX) return true;
    if (!tried_.emplace(placed, state).second) return false;
    for (std::size_t i = 0; i < history_.size(); ++i) {
      const Event& event = history_[i];
      if ((placed >> i & 1) != 0 || event.invoked > first_return) continue;
      M next = state;
      if (next.accepts(event.call, event.result) &&
          complete(placed | std::uint64_t{1} << i, next)) {
        return true;
      }
    }
    return false;
  }

 private:
  std::span<const Event> history_;
  std::set<std::pair<std::uint64_t, M>> tried_;
};

// For at most 64 events.
template <Model M>
bool is_linearizable(std::span<const Event> history) {
  return Linearizer<M>(history).complete(0, M());
}

}  // namespace parley::linearizability

#endif  // PARLEY_TESTS_LINEARIZABILITY_HISTORY_H_

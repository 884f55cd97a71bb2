// A breadth-first search over pairs of steps. The user of `want` picks what to send and the peer of
// `have` picks what is received; `have ⊑ want` holds if no such run gets stuck. A pair that has
// been seen before is taken to hold, which is what makes loops work.

#include "parley/protocols/subprotocol.h"

#include <algorithm>
#include <deque>
#include <ostream>
#include <set>
#include <span>
#include <tuple>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/walk.h"

namespace parley {
namespace internal {
namespace {

// The longest backlog of receives, and the deepest nesting of sequences, that is followed.
constexpr std::size_t kDeepest = 64;
constexpr std::size_t kRoot = SIZE_MAX;

struct Goal {
  Walk have;
  Position want;
  std::size_t parent = kRoot;
  std::string step = {};  // That led here from the parent.
};

bool same_continuation(const Face& a, const Face& b) {
  return a.node->continuation != nullptr && b.node->continuation != nullptr &&
         a.node->continuation_is_senders == b.node->continuation_is_senders &&
         a.node->continuation->same_as(*b.node->continuation);
}

bool same_later(const Position& a, const Position& b) {
  const Key first = a.key();
  const Key second = b.key();
  return std::equal(first.begin() + 1, first.end(), second.begin() + 1, second.end());
}

class Search {
 public:
  SubprotocolResult run(const Protocol& have, const Protocol& want, std::size_t max_states) {
    goals_.push_back({Walk(have), Position(want)});
    for (; index_ < goals_.size() && result_.answer != SubprotocolAnswer::kNo; ++index_) {
      if (seen_.size() >= max_states) {
        unknown(absl::StrCat("the bound of ", max_states, " states was reached"));
        break;
      }
      visit(goals_[index_]);
    }
    return result_;
  }

 private:
  void visit(Goal& goal) {
    goal.have.front().settle(&rounds_);
    goal.want.settle(&rounds_);
    const Face& have = goal.have.current().face();
    const Face& want = goal.want.face();
    for (const Face* face : {&have, &want}) {
      const absl::Status error = malformation(*face);
      if (!error.ok()) return no(std::string(error.message()));
    }

    Key owed;
    for (const Position& receive : goal.have.owed()) owed.push_back(receive.key().front());
    const Key have_key = goal.have.front().key();
    const Key want_key = goal.want.key();
    if (owed.empty() && have_key == want_key) return;  // SUBPROT-REFL
    if (!seen_.emplace(owed, have_key, want_key).second) return;
    if (std::max({owed.size(), have_key.size(), want_key.size()}) > kDeepest) {
      return unknown("receives or sequences pile up beyond the bound");
    }

    if (want.kind == Kind::kEnd) {
      if (have.kind != Kind::kEnd) mismatch("be finished", have);
    } else if (want.sends) {
      speak(goal);
    } else {
      listen(goal);
    }
  }

  // `want` sends, chooses or cancels.
  void speak(const Goal& goal) {
    const Face& want = goal.want.face();
    const Turn turn = goal.have.next_turn(&rounds_);  // SUBPROT-SWAP
    const Face& have = turn.position.face();
    if (turn.obstacle != Turn::Obstacle::kNone) {
      const std::string why =
          absl::StrCat("the second may ", expectation(want), ", but the first is at ",
                       step_text(have), " and ", obstacle_text(turn.obstacle));
      const bool opaque =
          turn.obstacle == Turn::Obstacle::kValue || turn.obstacle == Turn::Obstacle::kTooFar;
      return opaque ? unknown(why) : no(why);
    }
    if (is_cancelled(have)) return speak_into_the_void(goal);
    if (want.node->cancel.has_value()) {
      if (!have.node->cancel.has_value()) return mismatch("cancel", have);
      implies(std::span(&*want.node->cancel, 1), std::span(&*have.node->cancel, 1));
    }
    if (want.kind == Kind::kCancel) return;  // SUBPROT-CANCELSEND-CANCEL
    pair_up(goal, turn.position, [&](Position next) {
      Walk walk = goal.have;
      walk.sent({std::move(next), turn.passed});
      return walk;
    });
  }

  // SUBPROT-ZAP
  void speak_into_the_void(const Goal& goal) {
    const Face& want = goal.want.face();
    if (want.kind == Kind::kMessage) {
      if (want.next == nullptr) return unknown("what follows " + step_text(want) + " is opaque");
      add(goal.have, goal.want.after_message(nullptr), step_text(want));
    }
    for (std::size_t i = 0; i < want.branches.size(); ++i) {
      add(goal.have, goal.want.after_branch(i), step_head(want) + quote(want.branches[i].label));
    }
  }

  // `want` receives, offers, or expects the peer to cancel.
  void listen(const Goal& goal) {
    const Face& want = goal.want.face();
    const Face& have = goal.have.current().face();
    if (have.sends || have.kind == Kind::kEnd) return mismatch(expectation(want), have);
    if (have.node->cancel.has_value()) {
      if (!want.node->cancel.has_value()) {
        return no("the peer may cancel, which the second does not expect at " + step_text(want));
      }
      implies(std::span(&*have.node->cancel, 1), std::span(&*want.node->cancel, 1));
    }
    if (have.kind == Kind::kCancel) return;
    pair_up(goal, goal.have.current(), [&](Position next) {
      Walk walk = goal.have;
      walk.received(std::move(next));
      return walk;
    });
  }

  // Two steps of one direction. Whatever one side's step lets out, the other's must let in.
  template <typename Advance>
  void pair_up(const Goal& goal, const Position& here, Advance advance) {
    const Face& want = goal.want.face();
    const Face& have = here.face();
    if (have.kind != want.kind ||
        (have.kind == Kind::kMessage && *have.node->type != *want.node->type)) {
      return mismatch(expectation(want), have);
    }
    const Position& out = want.sends ? goal.want : here;
    const Position& in = want.sends ? here : goal.want;
    for (const proto::Branch& branch : out.face().branches) {
      if (!in.find_branch(branch.label).has_value()) {
        if (want.sends) return mismatch("choose " + quote(branch.label), have);
        return no("the peer may choose " + quote(branch.label) +
                  ", which the second does not offer");
      }
      add(advance(here.after_branch(*here.find_branch(branch.label))),
          goal.want.after_branch(*goal.want.find_branch(branch.label)),
          step_head(want) + quote(branch.label));
    }
    if (want.kind != Kind::kMessage) return;

    implies(out.face().node->conditions, in.face().node->conditions);
    if (want.node->delegated.has_value()) {
      add(Walk(*out.face().node->delegated), Position(*in.face().node->delegated),
          "(in the delegated session)");
    }
    if (have.next != nullptr && want.next != nullptr) {
      add(advance(here.after_message(nullptr)), goal.want.after_message(nullptr), step_text(want));
    } else if (!same_continuation(have, want) || !same_later(here, goal.want) ||
               !advance(here).owed().empty()) {
      unknown("what follows " + step_text(want) + " is opaque");
    }
  }

  // A condition without a predicate is True.
  void implies(std::span<const Condition> given, std::span<const Condition> needed) {
    for (const Condition& need : needed) {
      const auto is_it = [&](const Condition& known) {
        return known.holds != nullptr && known.holds->same_as(*need.holds);
      };
      if (need.holds != nullptr && std::ranges::none_of(given, is_it)) {
        unknown("the predicate " + quote(need.text) + " is opaque");
      }
    }
  }

  void add(Walk have, Position want, std::string step) {
    goals_.push_back({std::move(have), std::move(want), index_, std::move(step)});
  }

  void mismatch(const std::string& wanted, const Face& have) {
    no(absl::StrCat("the second may ", wanted, ", but the first is at ", step_text(have)));
  }
  void no(std::string reason) { conclude(SubprotocolAnswer::kNo, std::move(reason)); }
  void unknown(std::string reason) {
    if (result_.answer == SubprotocolAnswer::kYes)
      conclude(SubprotocolAnswer::kUnknown, std::move(reason));
  }
  void conclude(SubprotocolAnswer answer, std::string reason) {
    result_ = {.answer = answer, .reason = std::move(reason)};
    for (std::size_t i = index_; goals_[i].parent != kRoot; i = goals_[i].parent) {
      result_.trace.push_back(goals_[i].step);
    }
    std::ranges::reverse(result_.trace);
  }

  std::deque<Goal> goals_;  // All of them, which also keeps the keys in seen_ valid.
  std::size_t index_ = 0;
  std::set<std::tuple<Key, Key, Key>> seen_;
  Rounds rounds_;
  SubprotocolResult result_;
};

}  // namespace
}  // namespace internal

SubprotocolResult check_subprotocol(const Protocol& have, const Protocol& want,
                                    SubprotocolOptions options) {
  return internal::Search().run(have, want, options.max_states);
}

std::string to_string(const SubprotocolResult& result) {
  if (result.answer == SubprotocolAnswer::kYes) return "yes";
  return absl::StrCat(result.answer == SubprotocolAnswer::kNo ? "no: " : "unknown: ",
                      result.trace.empty() ? "at the start" : "after ",
                      absl::StrJoin(result.trace, ". "), ", ", result.reason);
}

std::ostream& operator<<(std::ostream& out, const SubprotocolResult& result) {
  return out << to_string(result);
}

}  // namespace parley

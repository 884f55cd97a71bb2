#include "parley/protocols/internal/search.h"

#include <algorithm>
#include <deque>
#include <map>
#include <optional>
#include <span>
#include <utility>

#include "absl/strings/str_cat.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/explorer.h"
#include "parley/protocols/internal/outline.h"

namespace parley::internal {
namespace {

// The longest backlog of receives that is followed.
constexpr std::size_t kLongestBacklog = 64;
constexpr std::size_t kRoot = SIZE_MAX;

// How a goal was reached. The explorer keeps the face alive.
struct Origin {
  std::size_t parent = kRoot;
  const Face* step = nullptr;  // Null for a delegated session.
  const Turnoff* branch = nullptr;

  // The step was a send, and left a receive, or the peer's cancellation, waiting.
  bool puts_off = false;
};

struct Goal {
  Walk have;
  Position want;
};

bool is_opaque(const Face& face) {
  return face.kind >= Kind::kCounted && face.kind <= Kind::kDeferred;
}

bool same_rule(const Hold<const Rule>& a, const Hold<const Rule>& b) { return a->same_as(*b); }

class Search {
 public:
  explicit Search(const SearchOptions& options) : options_(options) {}

  SubprotocolResult run(Walk have, Position want) {
    goals_.push_back({std::move(have), std::move(want)});
    origins_.emplace_back();
    for (; !goals_.empty() && result_.answer != SubprotocolAnswer::kNo; ++index_) {
      if (seen_.size() >= options_.max_states) {
        unknown([&] {
          return absl::StrCat("the bound of ", options_.max_states, " states was reached");
        });
        break;
      }
      visit(goals_.front());
      goals_.pop_front();
    }
    if (result_.answer == SubprotocolAnswer::kYes) look_for_endless_sends();
    return result_;
  }

 private:
  // SUBPROT-REFL
  static bool is_trivial(const Goal& goal) {
    return !goal.have.owes() && !goal.want.vague() && goal.have.current().same_as(goal.want);
  }

  void visit(Goal& goal) {
    if (is_trivial(goal) && !goal.want.face().is_malformed()) return;
    goal.have.current().settle(Reading::kCheck, &explorer_.rounds);
    goal.want.settle(Reading::kCheck, &explorer_.rounds);
    const Face& have = goal.have.current().face();
    const Face& want = goal.want.face();
    if (!is_readable(have) || !is_readable(want) || is_trivial(goal)) return;

    if (options_.compares_updates && (goal.want.vague() || goal.have.current().vague())) {
      return unknown([] { return "the two update their variables differently"; });
    }

    std::vector<std::size_t> key = goal.have.key(explorer_);
    key.push_back(explorer_.number(goal.want).first);
    const auto [entry, is_new] = seen_.emplace(std::move(key), index_);
    if (origins_[index_].puts_off) put_off_[origins_[index_].parent].push_back(entry->second);
    if (!is_new) return;

    if (want.kind == Kind::kEnd) {
      if (have.kind != Kind::kEnd) mismatch("be finished", have);
    } else if (want.sends) {
      speak(goal);
    } else {
      listen(goal);
    }
  }

  bool is_readable(const Face& face) {
    if (face.is_malformed()) no(std::string(malformation(face).message()));
    if (is_opaque(face)) unknown([] { return "the number of rounds of a loop is opaque"; });
    return !face.is_malformed() && !is_opaque(face);
  }

  // `want` sends, chooses or cancels.
  void speak(Goal& goal) {
    const Face& want = goal.want.face();
    if (goal.want.cancellable() && want.kind == Kind::kCancel &&
        goal.have.current().cancellable()) {
      return unknown([] { return "a cancellation is required where either side may cancel"; });
    }
    const std::size_t owed_before = goal.have.passed();
    const auto [obstacle, at] = goal.have.pass(Reading::kCheck, &explorer_.rounds);  // SUBPROT-SWAP
    if (obstacle != Obstacle::kNone) {
      const auto why = [&, obstacle = obstacle, at = at] {
        return absl::StrCat(options_.want, " may ", expectation(want), ", but ", options_.have,
                            " must first ", expectation(*at), ", and ", obstacle_text(obstacle));
      };
      return obstacle == Obstacle::kEndlessReceives ? no(why()) : unknown(why);
    }
    if (goal.have.passed() > std::max(owed_before, kLongestBacklog)) {
      return unknown([] { return "receives pile up beyond the bound"; });
    }
    bool can_follow = want.kind == Kind::kChoice || want.next != nullptr;
    for (std::size_t i = 0; i < goal.have.future_count(); ++i) {
      const Position& future = goal.have.future(i);
      if (!is_readable(future.face())) return;
      if (future.face().is_cancelled()) continue;  // SUBPROT-ZAP
      if (!may_speak(goal, future)) return;
      if (future.face().kind == Kind::kMessage && future.face().next == nullptr) can_follow = false;
    }
    if (want.kind == Kind::kCancel) return;  // SUBPROT-CANCELSEND-CANCEL
    if (!can_follow) return compare_continuations(goal);

    const auto go_on = [&](const Turnoff* branch) {
      Goal next = goal;
      bool puts_off = next.have.owes();
      for (std::size_t i = 0; i < next.have.future_count(); ++i) {
        Position& future = next.have.future(i);
        const Face& have = future.face();
        // A receive that is owed sees the variables as they were before this send.
        if (have.is_cancelled() || next.have.owes()
                ? !want.node->updates.empty() || !have.node->updates.empty()
                : !same_updates(have, want)) {
          next.want.make_vague();
        }
        puts_off = puts_off || have.is_cancelled();
        if (have.is_cancelled()) continue;
        future.take(branch != nullptr ? have.find_branch(branch->key)->next[1] : have.next);
      }
      next.want.take(branch != nullptr ? branch->next[1] : want.next);
      add(std::move(next), {index_, &want, branch, puts_off});
    };
    if (want.kind == Kind::kMessage) go_on(nullptr);
    for (const Turnoff& branch : want.branches()) go_on(&branch);
  }

  // Whether `future` allows whatever the step that `want` sends does.
  bool may_speak(const Goal& goal, const Position& future) {
    const Face& want = goal.want.face();
    const Face& have = future.face();
    const auto refuse = [&](const std::string& wanted) {
      mismatch(wanted, have, /*later=*/goal.have.owes());
      return false;
    };
    if (have.kind == Kind::kEnd) return refuse(expectation(want));
    if (!agree_on_cancellable(future, goal.want)) return false;
    if (want.node->cancel.given && !future.cancellable()) {
      if (!have.node->cancel.given) return refuse("cancel");
      implies(want.node->cancel.reasons, have.node->cancel.reasons, /*vague=*/false);
    }
    if (want.kind == Kind::kCancel) return true;
    if (!same_shape(have, want)) return refuse(expectation(want));
    for (const Turnoff& branch : want.branches()) {
      if (have.find_branch(branch.key) == nullptr) return refuse("choose " + quote(branch.label));
    }
    lets_in(goal.want, future);
    return true;
  }

  // `want` receives, offers, or expects the peer to cancel.
  void listen(const Goal& goal) {
    const Position& due = goal.have.current();
    const Face& want = goal.want.face();
    const Face& have = due.face();
    if (have.sends || have.kind == Kind::kEnd) return mismatch(expectation(want), have);
    if (!agree_on_cancellable(due, goal.want)) return;
    if (have.node->cancel.given && !goal.want.cancellable()) {
      if (!want.node->cancel.given) {
        return no(absl::StrCat("the peer may cancel, where ", options_.want, " expects only to ",
                               expectation(want)));
      }
      implies(have.node->cancel.reasons, want.node->cancel.reasons, /*vague=*/false);
    }
    if (have.kind == Kind::kCancel) return;
    if (!same_shape(have, want)) return mismatch(expectation(want), have);
    for (const Turnoff& branch : have.branches()) {
      if (want.find_branch(branch.key) != nullptr) continue;
      return no(absl::StrCat("the peer may choose ", quote(branch.label), ", which ", options_.want,
                             " does not offer"));
    }
    lets_in(due, goal.want);
    if (want.kind == Kind::kMessage && (have.next == nullptr || want.next == nullptr)) {
      return compare_continuations(goal);
    }

    const auto go_on = [&](std::size_t way, const Face* after, const Turnoff* wanted) {
      Goal next = goal;
      if (!same_updates(have, want)) next.want.make_vague();
      next.have.owes() ? next.have.pay(way) : next.have.front().take(after);
      next.want.take(wanted != nullptr ? wanted->next[0] : want.next);
      add(std::move(next), {index_, &want, wanted});
    };
    if (want.kind == Kind::kMessage) go_on(0, have.next, nullptr);
    for (std::size_t way = 0; way < have.turnoff_count; ++way) {
      go_on(way, have.turnoffs[way].next[0], want.find_branch(have.turnoffs[way].key));
    }
  }

  static bool same_shape(const Face& a, const Face& b) {
    return a.kind == b.kind && (a.kind != Kind::kMessage || *a.node->type == *b.node->type);
  }

  static bool same_updates(const Face& a, const Face& b) {
    return std::ranges::equal(a.node->updates, b.node->updates, same_rule);
  }

  // Either side may cancel a step that is cancellable, so it fits only another such step.
  bool agree_on_cancellable(const Position& have, const Position& want) {
    if (have.cancellable() == want.cancellable()) return true;
    const auto why = [&] {
      return absl::StrCat("either side may cancel in ",
                          have.cancellable() ? options_.have : options_.want, ", but not in ",
                          have.cancellable() ? options_.want : options_.have);
    };
    have.face().kind == Kind::kCancel || want.face().kind == Kind::kCancel ? unknown(why)
                                                                           : no(why());
    return false;
  }

  // Two steps of one shape. Whatever `out` lets out, `in` must let in.
  void lets_in(const Position& out, const Position& in) {
    const bool vague = out.vague() || in.vague();
    const Node& from = *out.face().node;
    const Node& to = *in.face().node;
    for (const Turnoff& branch : out.face().branches()) {
      implies(branch.guard, in.face().find_branch(branch.key)->guard, vague);
    }
    for (const Hold<const Rule>& needed : to.conditions) {
      const auto is_it = [&](const Hold<const Rule>& known) { return same_rule(known, needed); };
      const auto given = std::ranges::find_if(from.conditions, is_it);
      implies(given != from.conditions.end() ? *given : Hold<const Rule>(), needed, vague);
    }
    if (from.delegates) add({Walk(Position(from.second)), Position(to.second)}, {index_});
  }

  // No rule is True.
  void implies(const Hold<const Rule>& given, const Hold<const Rule>& needed, bool vague) {
    if (!needed || (given && same_rule(given, needed) && (!vague || needed->variables.empty()))) {
      return;
    }
    unknown([&] { return "the predicate " + quote(needed->text) + " is opaque"; });
  }

  void compare_continuations(const Goal& goal) {
    const Position& have = goal.have.current();
    const Node& a = *have.face().node;
    const Node& b = *goal.want.face().node;
    if (!goal.have.owes() && a.continuation && b.continuation &&
        a.written_by_sender == b.written_by_sender && a.continuation->same_as(*b.continuation) &&
        same_updates(have.face(), goal.want.face()) && !have.vague() &&
        have.same_later(goal.want)) {
      return;
    }
    unknown([&] { return "what follows " + step_text(goal.want.face()) + " is opaque"; });
  }

  // A loop of sends that never gets round to a receive is harmless to this side, but its dual would
  // have the peer wait for ever. Peels off the goals that are on no such loop.
  void look_for_endless_sends() {
    std::map<std::size_t, std::size_t> ways_in;
    for (const auto& [from, targets] : put_off_) {
      for (const std::size_t to : targets) ++ways_in[to];
    }
    std::vector<std::size_t> free;
    for (const auto& [from, targets] : put_off_) {
      if (!ways_in.contains(from)) free.push_back(from);
    }
    for (std::size_t i = 0; i < free.size(); ++i) {
      for (const std::size_t to : put_off_[free[i]]) {
        if (--ways_in[to] > 0) continue;
        ways_in.erase(to);
        free.push_back(to);
      }
    }
    if (ways_in.empty()) return;
    index_ = ways_in.begin()->first;
    unknown([&] { return absl::StrCat(options_.want, " may put off a receive for ever"); });
  }

  void add(Goal goal, const Origin& origin) {
    goals_.push_back(std::move(goal));
    origins_.push_back(origin);
  }

  void mismatch(const std::string& wanted, const Face& have, bool later = false) {
    no(absl::StrCat(options_.want, " may ", wanted, ", but ", options_.have,
                    later ? ", after the receives that come first," : "",
                    have.kind == Kind::kEnd ? " is at end" : " must " + expectation(have)));
  }
  void no(std::string reason) { conclude(SubprotocolAnswer::kNo, std::move(reason)); }

  template <typename Why>
  void unknown(Why why) {
    if (result_.answer != SubprotocolAnswer::kYes) return;
    result_.answer = SubprotocolAnswer::kUnknown;
    if (options_.explains_unknown) conclude(SubprotocolAnswer::kUnknown, why());
  }

  void conclude(SubprotocolAnswer answer, std::string reason) {
    result_ = {.answer = answer, .reason = std::move(reason)};
    for (std::size_t i = index_; origins_[i].parent != kRoot; i = origins_[i].parent) {
      const Origin& origin = origins_[i];
      result_.trace.push_back(origin.step == nullptr     ? "(in the delegated session)"
                              : origin.branch != nullptr ? branch_text(*origin.step, *origin.branch)
                                                         : step_text(*origin.step));
    }
    std::ranges::reverse(result_.trace);
  }

  const SearchOptions& options_;
  std::deque<Goal> goals_;       // Those still to visit.
  std::vector<Origin> origins_;  // Of all of them.
  std::size_t index_ = 0;
  Explorer explorer_;
  std::map<std::vector<std::size_t>, std::size_t> seen_;     // And the first goal with each key.
  std::map<std::size_t, std::vector<std::size_t>> put_off_;  // From goal to goal.
  SubprotocolResult result_;
};

}  // namespace

SubprotocolResult search(Walk have, Position want, const SearchOptions& options) {
  have.forget_variables();
  want.variables() = {};
  return Search(options).run(std::move(have), std::move(want));
}

}  // namespace parley::internal

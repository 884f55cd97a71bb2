#include "parley/protocols/internal/outline.h"

#include <unordered_map>
#include <unordered_set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "parley/protocols/internal/describe.h"

namespace parley::internal {
namespace {

constexpr char kEllipsis[] = "…";

// Of the delegated protocol in the text of one step.
constexpr std::size_t kDelegatedSteps = 16;

// The paper's subscript Q.
std::string cancel_mark(const Face& face, bool cancellable) {
  const Permit& permit = face.node->cancel;
  if (cancellable) return "_{either}";
  if (!permit.given) return "";
  return absl::StrCat("_{", permit.reasons ? escape(permit.reasons->text) : "True", "}");
}

std::string updates_text(const Node& node) {
  if (node.updates.empty()) return "";
  const auto assignment = [&](std::string* out, const Hold<const Rule>& update) {
    const Text& value = update->text.empty() ? node.name : update->text;
    absl::StrAppend(out, escape(update->variables.front()->name), " := ",
                    value.empty()             ? "it"
                    : update->text_is_escaped ? std::string(std::string_view(value))
                                              : escape(value));
  };
  return absl::StrCat("[", absl::StrJoin(node.updates, ", ", assignment), "]");
}

std::string guard_text(const Turnoff& branch) {
  return branch.guard ? " if " + escape(branch.guard->text) : "";
}

std::string times_text(const Face& face) {
  return absl::StrCat(face.kind == Kind::kRepeat
                          ? absl::StrCat(face.node->count)
                          : escape(face.node->conditions.front()->variables.front()->name),
                      " times");
}

// Without a choice's labels, or a delegated protocol.
std::string head_text(const Face& face, const std::string& mark) {
  const char* space = mark.empty() ? "" : " ";
  switch (face.kind) {
    case Kind::kMessage: {
      const std::string name = escape(face.node->name);
      const std::string type = type_name(*face.node->type);
      std::string text =
          absl::StrCat(face.sends ? "!" : "?", mark, space,
                       name.empty() ? type : absl::StrCat(name, ":", type, "⟨", name, "⟩"));
      for (const Hold<const Rule>& condition : face.node->conditions) {
        absl::StrAppend(&text, "{", escape(condition->text), "}");
      }
      return text + updates_text(*face.node);
    }
    case Kind::kChoice:
      return absl::StrCat(face.sends ? "⊕" : "&", mark, space);
    case Kind::kCancel:
      return absl::StrCat(face.sends ? "↯" : "†", mark);
    case Kind::kEnd:
      return "end";
    case Kind::kRepeat:
    case Kind::kCounted:
      return "repeat";
    case Kind::kUpdate:
      return updates_text(*face.node);
    default:
      return face.is_malformed() ? absl::StrCat("<", malformation(face).message(), ">") : kEllipsis;
  }
}

std::string marked_head(const Face& face, bool cancellable) {
  return head_text(face, face.is_step() ? cancel_mark(face, cancellable) : "");
}

std::string delegation_start(const Face& face) {
  return absl::StrCat("{", escape(face.node->name), "↣ ");
}

// What is written before the state that a way leads to.
std::string way_text(const Face& face, std::size_t way) {
  if (face.kind == Kind::kChoice) {
    const Turnoff& branch = face.turnoffs[way];
    return absl::StrCat(way == 0 ? "{" : ", ", quote(branch.label), guard_text(branch), ": ");
  }
  if (face.kind == Kind::kMessage || face.kind == Kind::kUpdate) return ". ";
  return way == 0 ? absl::StrCat("{", times_text(face), ": ") : ", then: ";
}

}  // namespace

Outline::Outline(const Protocol& protocol, std::size_t budget) : steps_left_(2 * budget) {
  std::vector<std::size_t> state_of;  // By the explorer's number.
  const auto reach = [&](Position position) {
    position.settle(Reading::kOutline, &explorer_.rounds);
    const auto [number, is_new] = explorer_.number(position);
    if (is_new) {
      state_of.push_back(states_.size());
      states_.emplace_back();
    }
    return state_of[number];
  };
  reach(Position(protocol));
  for (std::size_t number = 0; number < explorer_.size(); ++number) {
    const Position& position = explorer_[number];
    const Face& face = position.face();
    const auto after = [&](const Face* to) {
      Position next = position;
      next.take(to);
      return reach(std::move(next));
    };
    const bool is_final = face.kind == Kind::kEnd || face.kind == Kind::kCancel;
    if (number >= budget && !is_final) continue;
    State state = {&face, position.cancellable()};
    if (face.kind == Kind::kRepeat || face.kind == Kind::kCounted) {
      Position round = position;
      round.enter_round();
      state.next = {reach(std::move(round)), after(&kEndFace)};
    } else if (face.kind == Kind::kMessage && face.next == nullptr) {
      state.next = {states_.size()};
      states_.emplace_back();
    } else if (face.kind == Kind::kMessage || face.kind == Kind::kUpdate) {
      state.next = {after(face.next)};
    }
    for (const Turnoff& branch : face.branches()) {
      state.next.push_back(after(branch.next[face.sends]));
    }
    if (face.kind == Kind::kMessage && face.node->delegates) {
      state.delegated = reach(Position(face.node->second));
    }
    states_[state_of[number]] = std::move(state);
  }
}

std::string Outline::declarations() const {
  std::string text;
  std::unordered_set<const Declaration*> seen;
  const auto declare = [&](const Hold<const Rule>& rule) {
    for (const Hold<const Declaration>& variable : rule->variables) {
      if (!seen.insert(variable.get()).second) continue;
      absl::StrAppend(&text, text.empty() ? "var " : ", ", escape(variable->name), ":",
                      type_name(*variable->type), " = ");
      variable->show(text, variable->initial);
    }
  };
  for (const State& state : states_) {
    if (state.face == nullptr || state.face->node == nullptr) continue;
    for (const Hold<const Rule>& rule : state.face->node->conditions) declare(rule);
    for (const Hold<const Rule>& rule : state.face->node->updates) declare(rule);
    for (const Turnoff& branch : state.face->branches()) {
      if (branch.guard) declare(branch.guard);
    }
  }
  return text;
}

std::string Outline::text(std::size_t state) {
  enum class Job { kState, kText, kClose };
  struct Task {
    Job job;
    std::size_t state;
    std::string text = {};
  };
  struct Open {
    std::size_t binder;  // The piece that is left for its μ.
    std::string variable = {};
  };
  std::vector<std::string> pieces;
  std::unordered_map<std::size_t, Open> open;
  std::size_t variables = 0;

  for (std::vector<Task> todo = {{Job::kState, state}}; !todo.empty();) {
    Task task = std::move(todo.back());
    todo.pop_back();
    const State& at = states_[task.state];
    if (task.job == Job::kText) {
      pieces.push_back(std::move(task.text));
    } else if (task.job == Job::kClose) {
      open.erase(task.state);
    } else if (const auto loop = open.find(task.state); loop != open.end()) {
      auto& [binder, variable] = loop->second;
      if (variable.empty()) {
        variable = variables < 3 ? std::string(1, "XYZ"[variables]) : absl::StrCat("X", variables);
        pieces[binder] = absl::StrCat("μ", variable, ". ");
        ++variables;
      }
      pieces.push_back(variable);
    } else if (at.face == nullptr || (!at.next.empty() && at.next.size() > steps_left_)) {
      pieces.emplace_back(kEllipsis);
    } else {
      steps_left_ -= at.next.size();
      open.emplace(task.state, Open{pieces.size()});
      pieces.emplace_back();
      pieces.push_back(marked_head(*at.face, at.cancellable));
      todo.push_back({Job::kClose, task.state});
      if (at.face->kind == Kind::kChoice || at.next.size() > 1)
        todo.push_back({Job::kText, 0, "}"});
      for (std::size_t way = at.next.size(); way-- > 0;) {
        todo.push_back({Job::kState, at.next[way]});
        todo.push_back({Job::kText, 0, way_text(*at.face, way)});
      }
      if (at.delegated.has_value()) {
        pieces.push_back(delegation_start(*at.face));
        todo.push_back({Job::kText, 0, "}"});
        todo.push_back({Job::kState, *at.delegated});
      }
    }
  }
  return absl::StrJoin(pieces, "");
}

std::string Outline::arrow(std::size_t state, std::size_t way) {
  const State& at = states_[state];
  const Face& face = *at.face;
  if (face.kind == Kind::kChoice) {
    const Turnoff& branch = face.turnoffs[way];
    return absl::StrCat(face.sends ? "⊕ " : "& ", escape(branch.label), guard_text(branch));
  }
  if (at.next.size() > 1) return way == 0 ? times_text(face) : "then";
  if (!at.delegated.has_value()) return head_text(face, "");
  return absl::StrCat(head_text(face, ""), delegation_start(face), text(*at.delegated), "}");
}

std::string Outline::cancel_arrow(std::size_t state) const {
  const State& at = states_[state];
  if (at.next.empty() || !at.face->is_step()) return "";
  if (at.cancellable) return "↯ †";
  const Permit& permit = at.face->node->cancel;
  if (!permit.given) return "";
  return absl::StrCat(at.face->sends ? "↯" : "†",
                      permit.reasons ? " " + escape(permit.reasons->text) : "");
}

std::string protocol_text(const Protocol& protocol, std::size_t budget) {
  Outline outline(protocol, budget);
  const std::string declarations = outline.declarations();
  return absl::StrCat(declarations, declarations.empty() ? "" : "; ", outline.text(0));
}

std::string step_text(const Face& face) {
  std::string head = marked_head(face, /*cancellable=*/false);
  if (face.kind == Kind::kChoice) return absl::StrCat(head, "{", labels_text(face, ", "), "}");
  if (face.kind != Kind::kMessage || !face.node->delegates) return head;
  return absl::StrCat(head, delegation_start(face),
                      protocol_text(face.node->second, kDelegatedSteps), "}");
}

std::string branch_text(const Face& face, const Turnoff& branch) {
  return marked_head(face, /*cancellable=*/false) + quote(branch.label);
}

}  // namespace parley::internal

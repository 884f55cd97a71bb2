#include "parley/protocols/print.h"

#include <algorithm>
#include <deque>
#include <map>
#include <ostream>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/position.h"

namespace parley {
namespace internal {
namespace {

constexpr std::size_t kMostSteps = 1000;
constexpr std::size_t kMostRounds = 16;
constexpr int kDeepestDelegation = 2;
constexpr char kEllipsis[] = "…";

// The states that can be reached from state 0, with sequences and rounds unfolded.
class Graph {
 public:
  struct State {
    const Face* face;               // Null for an ellipsis.
    std::vector<std::size_t> next;  // One for a message, and one for each branch.
  };

  explicit Graph(const Protocol& protocol) {
    reach(Position(protocol));
    for (std::size_t i = 0; i < states.size(); ++i) {
      const Face* face = states[i].face;
      if (face == nullptr) continue;
      if (face->kind == Kind::kMessage) {
        states[i].next = {face->next != nullptr ? reach(positions_[i].after_message(nullptr))
                                                : add(positions_[i], /*known=*/false)};
      }
      for (std::size_t branch = 0; branch < face->branches.size(); ++branch) {
        states[i].next.push_back(reach(positions_[i].after_branch(branch)));
      }
    }
  }

  std::deque<State> states;

 private:
  std::size_t add(const Position& position, bool known) {
    positions_.push_back(position);
    states.push_back({known ? &position.face() : nullptr, {}});
    return states.size() - 1;
  }

  std::size_t reach(Position position) {
    const std::size_t rounds_before = rounds_.size();
    position.settle(&rounds_);
    const Key key = position.key();
    if (const auto found = numbers_.find(key); found != numbers_.end()) return found->second;
    // A loop inside its own sequence never comes back to the same state.
    const bool nests = key.size() > 1 && std::count(key.begin() + 1, key.end(), key[1]) > 2;
    const bool too_many_rounds = rounds_.size() > std::max(rounds_before, kMostRounds);
    return numbers_[key] = add(position, states.size() < kMostSteps && !nests && !too_many_rounds);
  }

  std::deque<Position> positions_;
  std::map<Key, std::size_t> numbers_;
  Rounds rounds_;
};

// A state that several paths share is written out on each, within a budget.
class TextWriter {
 public:
  TextWriter(const Protocol& protocol, int nesting) : graph_(protocol), nesting_(nesting) {}

  std::string write(std::size_t number) {
    if (const auto open = open_.find(number); open != open_.end()) {
      if (open->second.empty()) open->second = new_variable();
      return open->second;
    }
    const Graph::State& state = graph_.states[number];
    if (state.face == nullptr || ++written_ > 2 * kMostSteps) return kEllipsis;
    open_[number];
    std::string text = step_head(*state.face, nesting_);
    if (state.face->kind == Kind::kMessage) absl::StrAppend(&text, ". ", write(state.next[0]));
    for (std::size_t i = 0; i < state.face->branches.size(); ++i) {
      absl::StrAppend(&text, i == 0 ? "{" : ", ", quote(state.face->branches[i].label), ": ",
                      write(state.next[i]), i + 1 == state.next.size() ? "}" : "");
    }
    const std::string variable = open_.extract(number).mapped();
    return variable.empty() ? text : absl::StrCat("μ", variable, ". ", text);
  }

 private:
  std::string new_variable() {
    const int number = variables_++;
    return number < 3 ? std::string(1, "XYZ"[number]) : absl::StrCat("X", number);
  }

  const Graph graph_;
  const int nesting_;
  std::map<std::size_t, std::string> open_;  // The states being written, and their variables.
  std::size_t written_ = 0;
  int variables_ = 0;
};

// What both kinds of diagram show. Only a final state has a caption.
struct Diagram {
  struct Arrow {
    std::size_t from;
    std::size_t to;
    std::string label;
  };

  explicit Diagram(const Protocol& protocol) {
    const Graph graph(protocol);
    captions.resize(graph.states.size());
    const std::size_t cancelled = captions.size();
    for (std::size_t i = 0; i < cancelled; ++i) {
      const auto& [face, next] = graph.states[i];
      if (next.empty()) captions[i] = face != nullptr ? step_head(*face) : kEllipsis;
      for (std::size_t k = 0; k < next.size(); ++k) {
        // Cancelling gets an arrow of its own.
        std::string label =
            face->kind == Kind::kChoice
                ? absl::StrCat(face->sends ? "⊕ " : "& ", escape(face->branches[k].label))
                : message_text(*face);
        arrows.push_back({i, next[k], std::move(label)});
      }
      if (!next.empty() && face->node->cancel.has_value()) {
        const Condition& condition = *face->node->cancel;
        captions.resize(cancelled + 1, "cancelled");
        arrows.push_back({i, cancelled,
                          absl::StrCat(face->sends ? "↯" : "†", condition.holds ? " " : "",
                                       escape(condition.text))});
      }
    }
  }

  static std::string message_text(const Face& face) {
    NodeFields fields = *face.node;
    fields.cancel.reset();
    const Protocol plain = make_step(face.sends, std::move(fields));
    return step_head(*ProtocolAccess::face(plain));
  }

  std::vector<std::string> captions;
  std::vector<Arrow> arrows;
};

std::string graphviz_quote(const std::string& text) {
  return absl::StrCat(
      "\"", absl::StrReplaceAll(text, {{"\\", "\\\\"}, {"\"", "\\\""}, {"&", "&amp;"}}), "\"");
}

}  // namespace

std::string protocol_text(const Protocol& protocol, int nesting) {
  return nesting > kDeepestDelegation ? kEllipsis : TextWriter(protocol, nesting).write(0);
}

}  // namespace internal

std::string to_string(const Protocol& protocol) { return internal::protocol_text(protocol, 0); }

std::ostream& operator<<(std::ostream& out, const Protocol& protocol) {
  return out << to_string(protocol);
}

std::string to_graphviz(const Protocol& protocol) {
  const internal::Diagram diagram(protocol);
  std::string text =
      "digraph protocol {\n  node [shape=circle, label=\"\", width=0.3];\n"
      "  start [shape=point, width=0.1];\n  start -> s0;\n";
  for (std::size_t i = 0; i < diagram.captions.size(); ++i) {
    if (diagram.captions[i].empty()) continue;
    absl::StrAppend(&text, "  s", i, " [shape=box, style=rounded, label=",
                    internal::graphviz_quote(diagram.captions[i]), "];\n");
  }
  for (const auto& [from, to, label] : diagram.arrows) {
    absl::StrAppend(&text, "  s", from, " -> s", to,
                    " [label=", internal::graphviz_quote(" " + label), "];\n");
  }
  return text + "}\n";
}

std::string to_mermaid(const Protocol& protocol) {
  const internal::Diagram diagram(protocol);
  std::string text = "stateDiagram-v2\n  [*] --> s0\n";
  for (std::size_t i = 0; i < diagram.captions.size(); ++i) {
    if (diagram.captions[i].empty()) continue;
    absl::StrAppend(&text, "  s", i, ": ", internal::mermaid_escape(diagram.captions[i]), "\n");
  }
  for (const auto& [from, to, label] : diagram.arrows) {
    absl::StrAppend(&text, "  s", from, " --> s", to, ": ", internal::mermaid_escape(label), "\n");
  }
  return text;
}

}  // namespace parley

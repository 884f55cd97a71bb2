#include "parley/protocols/print.h"

#include <ostream>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parley/base/internal/escape.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/outline.h"

namespace parley {
namespace internal {
namespace {

constexpr std::size_t kMostSteps = 1000;

// What both kinds of diagram show. Only a final state has a caption.
struct Diagram {
  struct Arrow {
    std::size_t from;
    std::size_t to;
    std::string label;
  };

  explicit Diagram(const Protocol& protocol) {
    Outline outline(protocol, kMostSteps);
    start = outline.declarations();
    // A delegated protocol is written on its step's arrow, so its states are not drawn.
    std::vector<std::size_t> states = {0};
    std::vector<std::size_t> numbers(outline.size());
    for (std::size_t i = 0; i < states.size(); ++i) {
      for (const std::size_t next : outline.successors(states[i])) {
        if (next == 0 || numbers[next] != 0) continue;
        numbers[next] = states.size();
        states.push_back(next);
      }
    }
    captions.resize(states.size());
    const std::size_t cancelled = states.size();
    for (std::size_t i = 0; i < states.size(); ++i) {
      const auto next = outline.successors(states[i]);
      if (next.empty()) captions[i] = outline.text(states[i]);
      for (std::size_t way = 0; way < next.size(); ++way) {
        arrows.push_back({i, numbers[next[way]], outline.arrow(states[i], way)});
      }
      if (std::string label = outline.cancel_arrow(states[i]); !label.empty()) {
        captions.resize(cancelled + 1, "cancelled");
        arrows.push_back({i, cancelled, std::move(label)});
      }
    }
  }

  std::string start;
  std::vector<std::string> captions;
  std::vector<Arrow> arrows;
};

}  // namespace
}  // namespace internal

std::string to_string(const Protocol& protocol) {
  return internal::protocol_text(protocol, internal::kMostSteps);
}

std::ostream& operator<<(std::ostream& out, const Protocol& protocol) {
  return out << to_string(protocol);
}

std::string to_graphviz(const Protocol& protocol) {
  const internal::Diagram diagram(protocol);
  std::string text =
      "digraph protocol {\n  node [shape=circle, label=\"\", width=0.3];\n"
      "  start [shape=point, width=0.1];\n  start -> s0";
  if (!diagram.start.empty()) {
    absl::StrAppend(&text, " [label=", internal::graphviz_quote(" " + diagram.start), "]");
  }
  text += ";\n";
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
  std::string text =
      absl::StrCat("stateDiagram-v2\n  [*] --> s0", diagram.start.empty() ? "" : ": ",
                   internal::mermaid_escape(diagram.start), "\n");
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

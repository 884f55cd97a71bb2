#include "parley/protocols/trace.h"

#include <map>
#include <utility>

#include "absl/strings/str_cat.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/trace_log.h"

namespace parley {

SessionTrace::SessionTrace(std::size_t max_messages)
    : log_(std::make_shared<internal::TraceLog>(max_messages)) {}

std::string SessionTrace::to_mermaid() const { return log_->to_mermaid(); }

namespace internal {

void TraceLog::add(Arrow arrow) {
  const std::lock_guard lock(mutex_);
  arrows_.push_back(std::move(arrow));
  if (arrows_.size() <= capacity_) return;
  arrows_.pop_front();
  ++forgotten_;
}

std::string TraceLog::to_mermaid() const {
  const std::lock_guard lock(mutex_);
  std::string head = "sequenceDiagram\n";
  std::string body;
  std::map<std::string, std::size_t> numbers;
  const auto participant = [&](const std::string& name) {
    const auto [entry, is_new] = numbers.emplace(name, numbers.size());
    std::string id = absl::StrCat("p", entry->second);
    if (is_new) absl::StrAppend(&head, "  participant ", id, " as ", mermaid_escape(name), "\n");
    return id;
  };
  for (const Arrow& arrow : arrows_) {
    const std::string from = participant(arrow.from);
    absl::StrAppend(&body, "  ", from, arrow.ends_session ? "--x" : "-)", participant(arrow.to),
                    ": ", mermaid_escape(arrow.text), "\n");
  }
  if (forgotten_ > 0 && !arrows_.empty()) {
    absl::StrAppend(&head, "  Note over p0: ", forgotten_, " earlier messages\n");
  }
  return head + body;
}

}  // namespace internal
}  // namespace parley

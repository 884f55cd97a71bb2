#include "parley/protocols/internal/history.h"

#include "absl/strings/str_cat.h"
#include "parley/protocols/internal/describe.h"

namespace parley::internal {

void History::grow() {
  constexpr std::size_t kDrafts = 2;
  records_.resize(std::max<std::size_t>(2 * records_.size(), 16));
  mask_ = records_.size() - 1;
  room_ = records_.size() - kDrafts >= size_ ? SIZE_MAX : records_.size();
}

std::string History::text() const {
  std::string text = count_ == 0 ? "" : "\n  its last steps:";
  for (std::size_t i = count_ - std::min(count_, size_); i < count_; ++i) {
    const Record& record = records_[i & mask_];
    const Manifest* manifest = record.manifest;
    std::string what;
    if (manifest != nullptr) {
      what = value_text(*manifest, manifest->number_size > 0 ? record.bytes : nullptr);
    }
    if (manifest == nullptr || manifest->string != nullptr) {
      show_string(what += what.empty() ? "" : " ", {record.bytes, record.size});
    }
    absl::StrAppend(&text, "\n    ",
                    step_line(record.sent, manifest == nullptr, what, record.caller));
  }
  return text;
}

std::string step_line(bool sent, bool choice, const std::string& what, const Caller& caller) {
  const char* verb = choice ? (sent ? "chose " : "was offered ") : (sent ? "sent " : "received ");
  return absl::StrCat(verb, what, " at ", caller.file_name(), ":", caller.line());
}

}  // namespace parley::internal

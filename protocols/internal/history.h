// An end's latest steps, for a violation to list. A step costs a few stores; the text is made only
// when it is wanted.

#ifndef PARLEY_PROTOCOLS_INTERNAL_HISTORY_H_
#define PARLEY_PROTOCOLS_INTERNAL_HISTORY_H_

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <source_location>
#include <string>
#include <string_view>
#include <vector>

#include "parley/base/internal/platform.h"
#include "parley/protocols/internal/manifest.h"

namespace parley::internal {

using Caller = std::source_location;

// A message or a choice that a call makes or takes.
struct Act {
  const Manifest* manifest = nullptr;  // Null for a choice.
  const void* value = nullptr;
  std::string_view label = {};
  Word key = 0;
};

class History {
 public:
  explicit History(std::size_t size) : size_(size) {}

  // Notes a step that may yet not be taken, while its value is still there. `offset` is 1 for the
  // second of two that are taken together.
  PARLEY_ALWAYS_INLINE void draft(const Act& act, bool sent, const Caller& caller,
                                  std::size_t offset = 0) {
    if (count_ + offset >= room_) [[unlikely]] {
      grow();
    }
    Record& record = records_[(count_ + offset) & mask_];
    record.manifest = act.manifest;
    record.caller = caller;
    record.sent = sent;
    if (act.manifest == nullptr || act.manifest->string != nullptr) {
      const std::string_view text =
          act.manifest == nullptr ? act.label : act.manifest->string(act.value);
      record.size = static_cast<std::uint8_t>(text.copy(record.bytes, sizeof record.bytes));
    } else if (act.manifest->number_size > 0) {
      std::memcpy(record.bytes, act.value, act.manifest->number_size);
    }
  }
  PARLEY_ALWAYS_INLINE void commit() noexcept { ++count_; }

  // The lines to add to a violation.
  std::string text() const;

 private:
  struct Record {
    const Manifest* manifest;
    Caller caller;
    alignas(Word) char bytes[kLongestString + 1];  // The last one shows that there was more.
    std::uint8_t size;
    bool sent;
  };

  void grow();

  std::size_t count_ = 0;
  std::size_t room_ = 0;  // Unlimited once the ring is large enough to go round.
  std::size_t mask_ = 0;
  std::vector<Record> records_;
  const std::size_t size_;
};

// Such as `sent int 4 at main.cc:12`.
std::string step_line(bool sent, bool choice, const std::string& what, const Caller& caller);

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_HISTORY_H_

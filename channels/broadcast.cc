#include "parley/channels/broadcast.h"

#include <string>

#include "absl/strings/cord.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"

namespace parley {
namespace {

constexpr char kMissedUrl[] = "parley/missed";

}  // namespace

absl::Status internal::gap_error(std::uint64_t missed) {
  const std::string count = absl::StrCat(missed);
  absl::Status gap = absl::DataLossError(absl::StrCat(
      "this subscriber fell behind, and missed ", count, missed == 1 ? " message" : " messages"));
  // Cord's constructor from std::string is a template that clang and g++ mangle differently.
  gap.SetPayload(kMissedUrl, absl::Cord(absl::string_view(count)));
  return gap;
}

std::uint64_t missed_messages(const absl::Status& status) {
  if (!absl::IsDataLoss(status)) return 0;
  const auto payload = status.GetPayload(kMissedUrl);
  std::uint64_t missed = 0;
  return payload.has_value() && absl::SimpleAtoi(std::string(*payload), &missed) ? missed : 0;
}

}  // namespace parley

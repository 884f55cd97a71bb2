#include "parley/remote/internal/frames.h"

#include "absl/strings/cord.h"
#include "absl/strings/str_cat.h"
#include "parley/base/status.h"
#include "parley/protocols/internal/describe.h"
#include "parley/remote/internal/fields.h"

namespace parley::internal::relaying {
namespace {

constexpr Tag kFrameHello = bytes_tag(1);
constexpr Tag kFrameStep = bytes_tag(2);
constexpr Tag kFrameFinish = bytes_tag(3);
constexpr Tag kFrameCancel = bytes_tag(4);

constexpr Tag kHelloVersion = number_tag(1);
constexpr Tag kHelloMessageBytes = number_tag(2);
constexpr Tag kHelloProtocol = bytes_tag(3);

constexpr Tag kStepLabel = bytes_tag(1);
constexpr Tag kStepType = bytes_tag(2);
constexpr Tag kStepValue = bytes_tag(3);

constexpr Tag kCancelCode = number_tag(1);
constexpr Tag kCancelMessage = bytes_tag(2);
constexpr Tag kCancelPayload = bytes_tag(3);
constexpr Tag kCancelReceived = number_tag(4);

constexpr Tag kPayloadUrl = bytes_tag(1);
constexpr Tag kPayloadValue = bytes_tag(2);

constexpr std::size_t kLargestCancel = std::size_t{64} << 10;
constexpr std::size_t kMostPayloads = 64;

// Abseil's string_view may be a type of its own.
std::string_view plain(absl::string_view text) { return {text.data(), text.size()}; }
absl::string_view for_abseil(std::string_view text) { return {text.data(), text.size()}; }

std::optional<Hello> read_hello(std::string_view message) {
  Hello hello = {.version = 0, .shape = message};
  const auto visit = [&](const Field& field) {
    if (field.tag == kHelloVersion) hello.version = field.number;
    if (field.tag == kHelloMessageBytes) hello.message_bytes = field.number;
    if (field.tag == kHelloProtocol) hello.protocol = field.bytes;
    return true;
  };
  return for_each_field(message, visit) ? std::optional(hello) : std::nullopt;
}

std::optional<Arrival> read_step(std::string_view message) noexcept {
  Arrival step;
  bool is_named = false;
  const auto visit = [&](const Field& field) {
    if (field.tag == kStepValue) step.bytes = field.bytes;
    if (field.tag != kStepLabel && field.tag != kStepType) return true;
    step.is_choice = field.tag == kStepLabel;
    step.name = field.bytes;
    return is_named = true;
  };
  return for_each_field(message, visit) && is_named ? std::optional(step) : std::nullopt;
}

bool read_payload(std::string_view message, absl::Status& reason) {
  std::string_view url;
  std::string_view value;
  const bool whole = for_each_field(message, [&](const Field& field) {
    if (field.tag == kPayloadUrl) url = field.bytes;
    if (field.tag == kPayloadValue) value = field.bytes;
    return true;
  });
  reason.SetPayload(for_abseil(url), absl::Cord(for_abseil(value)));
  return whole;
}

std::optional<Farewell> read_cancel(std::string_view message) {
  Farewell farewell;
  std::uint64_t code = 0;
  std::string_view text;
  std::size_t payloads = 0;
  const auto visit = [&](const Field& field) {
    if (field.tag == kCancelCode) code = field.number;
    if (field.tag == kCancelMessage) text = field.bytes;
    if (field.tag == kCancelReceived) farewell.received = field.number;
    return field.tag != kCancelPayload || ++payloads <= kMostPayloads;
  };
  if (message.size() > kLargestCancel || !for_each_field(message, visit)) return std::nullopt;
  const bool is_known = code <= static_cast<std::uint64_t>(absl::StatusCode::kUnauthenticated);
  farewell.reason =
      absl::Status(is_known ? static_cast<absl::StatusCode>(code) : absl::StatusCode::kUnknown,
                   for_abseil(text));
  const auto add_payload = [&](const Field& field) {
    return field.tag != kCancelPayload || read_payload(field.bytes, farewell.reason);
  };
  return for_each_field(message, add_payload) ? std::optional(farewell) : std::nullopt;
}

}  // namespace

absl::Status check_name(std::string_view name) {
  constexpr std::size_t kLongest = 4096;
  if (name.size() <= kLongest) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("a label or a name has ", name.size(), " bytes, and the limit is ", kLongest));
}

absl::StatusOr<Contents> read_frame(std::string_view frame, std::size_t message_bytes) {
  Contents contents;
  std::size_t largest = 0;
  const auto visit = [&](const Field& field) {
    if (field.tag == kFrameStep) {
      const std::optional<Arrival> step = read_step(field.bytes);
      if (step) largest = std::max(largest, step->bytes.size());
      ++contents.steps;
      return step.has_value();
    }
    if (field.tag == kFrameHello) {
      return !contents.hello && (contents.hello = read_hello(field.bytes)).has_value();
    }
    if (field.tag != kFrameFinish && field.tag != kFrameCancel) return true;
    if (contents.farewell) return false;
    contents.farewell =
        field.tag == kFrameFinish ? Farewell{.finished = true} : read_cancel(field.bytes);
    return contents.farewell.has_value();
  };
  if (!for_each_field(frame, visit)) return absl::InvalidArgumentError("a malformed frame");
  if (largest <= message_bytes) return contents;
  return absl::ResourceExhaustedError(
      absl::StrCat("a message of ", largest, " bytes, and the limit is ", message_bytes));
}

std::optional<Arrival> take_step(std::string_view& rest) noexcept {
  while (!rest.empty()) {
    const std::optional<Field> field = take_field(rest);
    if (!field) break;
    if (field->tag == kFrameStep) return read_step(field->bytes);
  }
  return std::nullopt;
}

void put_hello(std::string& out, const Hello& hello) {
  std::string fields;
  put_number(fields, kHelloVersion, hello.version);
  put_number(fields, kHelloMessageBytes, hello.message_bytes);
  if (!hello.protocol.empty()) put_bytes(fields, kHelloProtocol, hello.protocol);
  put_bytes(out, kFrameHello, fields += hello.shape);
}

void put_choice(std::string& out, std::string_view label) {
  put_number(out, kFrameStep, bytes_field_size(label.size()));
  put_bytes(out, kStepLabel, label);
}

void put_message_head(std::string& out, std::string_view type, std::size_t value_bytes) {
  put_number(out, kFrameStep,
             bytes_field_size(type.size()) + (value_bytes > 0 ? bytes_field_size(value_bytes) : 0));
  put_bytes(out, kStepType, type);
  if (value_bytes > 0) put_number(out, kStepValue, value_bytes);
}

void put_farewell(std::string& out, const Farewell& farewell) {
  if (farewell.finished) return put_bytes(out, kFrameFinish, {});
  const absl::Status reason = cancel_reason(farewell.reason);
  const std::string_view text = start_of(plain(reason.message()), kLargestCancel / 2);
  bool is_whole = text.size() == reason.message().size();
  std::string fields;
  if (!reason.ok()) put_number(fields, kCancelCode, static_cast<std::uint64_t>(reason.code()));
  if (!text.empty()) put_bytes(fields, kCancelMessage, text);
  std::size_t payloads = 0;
  reason.ForEachPayload([&](absl::string_view url, const absl::Cord& value) {
    constexpr std::size_t kForTagsAndCount = 32;
    if (payloads == kMostPayloads ||
        fields.size() + url.size() + value.size() + kForTagsAndCount > kLargestCancel) {
      is_whole = false;
      return;
    }
    std::string payload;
    put_bytes(payload, kPayloadUrl, plain(url));
    if (!value.empty()) put_bytes(payload, kPayloadValue, std::string(value));
    put_bytes(fields, kCancelPayload, payload);
    ++payloads;
  });
  if (farewell.received && is_whole) put_number(fields, kCancelReceived, *farewell.received);
  put_bytes(out, kFrameCancel, fields);
}

}  // namespace parley::internal::relaying

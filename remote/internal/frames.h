// The frames of parley.proto. Fields that are written one after the other are a frame.

#ifndef PARLEY_REMOTE_INTERNAL_FRAMES_H_
#define PARLEY_REMOTE_INTERNAL_FRAMES_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/protocols/internal/relay.h"

namespace parley::internal::relaying {

inline constexpr std::uint32_t kVersion = 1;
inline constexpr char kMethod[] = "/parley.remote.v1.Sessions/Talk";

// What a frame may hold besides its largest value.
inline constexpr std::size_t kFrameSlack = std::size_t{512} << 10;

// For a label, or the name of a type or a protocol: kInvalidArgument if that slack might not do.
absl::Status check_name(std::string_view name);

struct Hello {
  std::uint64_t version = kVersion;
  std::uint64_t message_bytes = 0;
  std::string_view protocol = {};
  std::string_view shape = {};  // Fields of a Hello, among which are its states.
};

// A Finish or a Cancel.
struct Farewell {
  bool finished = false;
  absl::Status reason = {};
  std::optional<std::uint64_t> received = {};
};

// It refers to the frame's bytes.
struct Contents {
  std::optional<Hello> hello;
  std::size_t steps = 0;
  std::optional<Farewell> farewell;
};

// Checks every step too. The message of an error goes after "sent".
absl::StatusOr<Contents> read_frame(std::string_view frame, std::size_t message_bytes);

// Takes the next step off a frame that has been read, if there is one.
std::optional<Arrival> take_step(std::string_view& rest) noexcept;

void put_hello(std::string& out, const Hello& hello);
void put_choice(std::string& out, std::string_view label);

// The value's bytes must follow.
void put_message_head(std::string& out, std::string_view type, std::size_t value_bytes);

// A reason that is too large is shortened, and then `received` is left out.
void put_farewell(std::string& out, const Farewell& farewell);

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_FRAMES_H_

// One end's entry in the registry.

#ifndef PARLEY_PROTOCOLS_INTERNAL_REGISTRATION_H_
#define PARLEY_PROTOCOLS_INTERNAL_REGISTRATION_H_

#include <cstdint>
#include <source_location>
#include <string>

#include "parley/protocols/registry.h"

namespace parley::internal {

bool registry_is_enabled() noexcept;

class Registration {
 public:
  // `end` is 0 or 1.
  Registration(SessionInfo info, std::size_t end);
  Registration(const Registration&) = delete;
  Registration& operator=(const Registration&) = delete;
  ~Registration();

  void set_held(bool held) noexcept;
  void set_step(std::string step) noexcept;
  void count_message(bool sent) noexcept;

  // `endless` means that there is no time limit.
  // `full_at` is the capacity if it waits for room, and 0 if it waits for a message.
  void block(bool endless, std::size_t full_at, const std::source_location& caller) noexcept;
  void unblock() noexcept;

 private:
  const std::uint64_t key_;  // The peer's differs in the last bit.
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_REGISTRATION_H_

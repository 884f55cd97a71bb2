// One end's entry in the registry.

#ifndef PARLEY_PROTOCOLS_INTERNAL_REGISTRATION_H_
#define PARLEY_PROTOCOLS_INTERNAL_REGISTRATION_H_

#include <cstdint>
#include <source_location>

#include "parley/protocols/protocol.h"
#include "parley/protocols/registry.h"

namespace parley::internal {

class Lodger;

bool registry_is_enabled() noexcept;

// What is known of who has an end.
enum class Holding {
  kUnknown,
  kUsed,     // The calling thread, fiber or task has made a call on it.
  kClaimed,  // And says that it holds it.
  kAwaited,  // A coroutine has it. Calls say nothing then, since the thread goes on to other
             // things.
};

struct Blocking {
  bool for_room;

  // It waits for nothing else, and has no time limit.
  bool endless;
};

class Registration {
 public:
  // `end` is 0 or 1, and `capacity` 0 if there is no bound.
  Registration(SessionInfo info, std::size_t end, std::size_t capacity);
  Registration(const Registration&) = delete;
  Registration& operator=(const Registration&) = delete;
  ~Registration();

  // The Session object is now at `address`, and its holder unknown.
  void moved(const void* address) noexcept;
  void held(Holding how) noexcept;

  void set_step(Protocol step) noexcept;
  void count_message(bool sent) noexcept;
  void count_room_made(std::size_t count) noexcept;

  void block(Blocking how, const std::source_location& caller) noexcept;
  void unblock() noexcept;

  // Between these two the end is blocked whenever the lodger's Selector is. It may have gone by the
  // second.
  struct Lodging {
    std::uint64_t key = 0;
    const Lodger* lodger = nullptr;
  };
  Lodging lodge(const Lodger& lodger, const std::source_location& caller) noexcept;
  static void check_out(Lodging lodging) noexcept;

 private:
  const std::uint64_t key_;  // The peer's differs in the last bit.
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_REGISTRATION_H_

// The edges of a soak's topology. Each checks its own traffic, and aborts the run on any fault.

#ifndef PARLEY_TESTS_SOAK_LINKS_H_
#define PARLEY_TESTS_SOAK_LINKS_H_

#include <cstdint>
#include <memory>
#include <random>
#include <source_location>

namespace parley::soak {

using Random = std::mt19937_64;

void require(bool condition, std::source_location where = std::source_location::current());

struct Totals {
  std::uint64_t received = 0;
  std::uint64_t dropped = 0;
};

// Two sides, each driven by one thread. A step returns false once its side has ended.
class Link {
 public:
  virtual ~Link() = default;

  // Only a conversation ever blocks here.
  virtual bool step_sender(Random& random) = 0;

  // May block until the sender takes another step.
  virtual bool step_receiver(Random& random) = 0;

  // After both sides have ended: checks that every message is accounted for, and adds them up.
  virtual void settle(Totals& totals) const = 0;
};

// A one-way stream of up to `length` messages, of a random payload type, that ends in a random way.
std::unique_ptr<Link> make_stream(Random& random, std::uint64_t length);

// Requests and replies over a checked session, where one lost wake-up stops both sides for ever.
std::unique_ptr<Link> make_conversation(std::uint64_t length);

}  // namespace parley::soak

#endif  // PARLEY_TESTS_SOAK_LINKS_H_

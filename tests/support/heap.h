// Linking this replaces operator new with one that counts, and that fails on request.

#ifndef PARLEY_TESTS_SUPPORT_HEAP_H_
#define PARLEY_TESTS_SUPPORT_HEAP_H_

#include <cstdint>

namespace parley::test {

// Over the whole process.
std::int64_t allocations();
std::int64_t live_bytes();
std::int64_t live_blocks();

// Makes one allocation of this thread throw: the one after `successes` more have succeeded.
class FailAllocation {
 public:
  explicit FailAllocation(std::int64_t successes = 0);
  FailAllocation(const FailAllocation&) = delete;
  FailAllocation& operator=(const FailAllocation&) = delete;
  ~FailAllocation();

  bool happened() const;
};

}  // namespace parley::test

#endif  // PARLEY_TESTS_SUPPORT_HEAP_H_

// The stacks of one scheduler. Each is a mapping with an inaccessible guard below it.

#ifndef PARLEY_FIBERS_INTERNAL_STACKS_H_
#define PARLEY_FIBERS_INTERNAL_STACKS_H_

#include <cstddef>

#include "parley/base/internal/atomics.h"

namespace parley::internal::fibers {

class Stacks {
 public:
  static constexpr std::size_t kSmallest = std::size_t{16} * 1024;
  static constexpr std::size_t kLargest = std::size_t{1} << 40;

  explicit Stacks(std::size_t size) noexcept;
  Stacks(const Stacks&) = delete;
  Stacks& operator=(const Stacks&) = delete;
  ~Stacks() { trim(0); }

  std::size_t size() const noexcept { return size_; }
  std::size_t spare() const noexcept { return spare_count_; }

  // The lowest usable address of one, or null if the system has none to give.
  std::byte* take() noexcept;
  void give_back(std::byte* stack) noexcept;

  // Call it now and again. It unmaps the spare ones that a whole period has not needed, but for a
  // few.
  void trim_unused() noexcept {
    if (spare_count_ > kAlwaysKept) end_period();
  }

 private:
  static constexpr std::size_t kAlwaysKept = 64;

  std::byte*& link(std::byte* stack) const noexcept;
  void end_period() noexcept;
  void trim(std::size_t keep) noexcept;

  const std::size_t size_;
  std::size_t spare_count_ = 0;
  std::size_t fewest_spare_ = 0;  // In this period.
  Deadline period_ends_ = {};
  std::byte* spare_ = nullptr;
};

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_STACKS_H_

// The stacks of one scheduler. Each is a mapping with an inaccessible guard below it.

#ifndef PARLEY_FIBERS_INTERNAL_STACKS_H_
#define PARLEY_FIBERS_INTERNAL_STACKS_H_

#include <cstddef>

#include "absl/status/statusor.h"

namespace parley::internal::fibers {

class Stacks {
 public:
  static constexpr std::size_t kSmallest = std::size_t{16} * 1024;
  static constexpr std::size_t kLargest = std::size_t{1} << 40;

  Stacks(std::size_t size, std::size_t most) noexcept;
  Stacks(const Stacks&) = delete;
  Stacks& operator=(const Stacks&) = delete;
  ~Stacks() { trim(0); }

  std::size_t size() const noexcept { return size_; }

  // The lowest usable address of one, or kResourceExhausted.
  absl::StatusOr<std::byte*> take();
  void give_back(std::byte* stack) noexcept;

  // Unmaps all but `keep` of the spare ones.
  void trim(std::size_t keep) noexcept;

 private:
  std::byte*& link(std::byte* stack) const noexcept;

  const std::size_t size_;
  const std::size_t most_;
  std::size_t mapped_ = 0;
  std::size_t spare_count_ = 0;
  std::byte* spare_ = nullptr;
};

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_STACKS_H_

// The stacks of one scheduler, each with an inaccessible guard below it.
//
// They are carved from slabs. A guard that the kernel marks in its page tables does not split a
// mapping, so a slab is one mapping however many stacks it has. Where the kernel cannot do that,
// a slab has one stack, and its guard is a second mapping.
//
// A stack is in use, or spare and still in memory, or vacant. A slab goes when all are vacant.

#ifndef PARLEY_FIBERS_INTERNAL_STACKS_H_
#define PARLEY_FIBERS_INTERNAL_STACKS_H_

#include <bitset>
#include <boost/intrusive/list.hpp>
#include <cstddef>

#include "parley/base/internal/atomics.h"

namespace parley::internal::fibers {

class Stacks {
 public:
  static constexpr std::size_t kSmallest = std::size_t{16} * 1024;
  static constexpr std::size_t kLargest = std::size_t{1} << (sizeof(std::size_t) < 8 ? 30 : 40);

  explicit Stacks(std::size_t size) noexcept;
  Stacks(const Stacks&) = delete;
  Stacks& operator=(const Stacks&) = delete;
  ~Stacks() { vacate(spare_count_); }

  std::size_t size() const noexcept { return size_; }
  std::size_t spare() const noexcept { return spare_count_; }

  // The lowest usable address of one, or null if the system has none to give.
  std::byte* take() noexcept;
  void give_back(std::byte* stack) noexcept;

  // Where its usable part ends.
  std::byte* top(std::byte* stack) const noexcept { return stack + size_ - kCacheLine; }

  // What the system may have run out of, when take() fails.
  const char* limits() const noexcept;

  // Call it now and again. It frees the spare ones that a whole period has not needed, but for a
  // few. That takes many calls if they are many, so that none holds up the fibers for long.
  void trim_unused() noexcept {
    if (spare_count_ > kAlwaysKept) trim();
  }
  bool is_trimming() const noexcept { return surplus_ > 0 && spare_count_ > kAlwaysKept; }

 private:
  static constexpr std::size_t kAlwaysKept = 64;

  // One fiber keeps the page tables of its whole slab, which speaks against more.
  static constexpr std::size_t kMostInSlab = 128;

  struct Slab : boost::intrusive::list_base_hook<> {
    std::byte* base = nullptr;
    std::size_t slots = 0;
    std::size_t opened = 0;  // The lowest so many have a guard and can be written to.
    std::size_t taken = 0;   // In use or spare.
    std::bitset<kMostInSlab> is_taken;
    std::bitset<kMostInSlab> is_dirty;  // Only during vacate().
  };

  // Above a stack's usable part, which is in memory anyway.
  struct Label {
    Slab* slab;
    std::byte* next_spare;
  };

  Label& label(std::byte* stack) const noexcept { return *reinterpret_cast<Label*>(top(stack)); }
  std::size_t stride() const noexcept;
  std::byte* stack_at(const Slab& slab, std::size_t slot) const noexcept;

  std::byte* take_vacant() noexcept;
  bool add_slab() noexcept;
  void remove(Slab& slab) noexcept;
  bool open(std::byte* stack) noexcept;
  void trim() noexcept;
  void vacate(std::size_t count) noexcept;

  const std::size_t size_;
  std::byte* spare_ = nullptr;
  std::size_t spare_count_ = 0;
  std::size_t fewest_spare_ = 0;  // In this period.
  std::size_t surplus_ = 0;       // What the last period did not need, and is yet to be freed.
  Deadline period_ends_ = {};
  boost::intrusive::list<Slab> slabs_;  // Those with a vacant stack come first.
  std::size_t slots_ = 0;               // Of all slabs.
  bool marks_guards_;
};

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_STACKS_H_

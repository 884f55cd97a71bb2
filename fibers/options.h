// The settings of a scheduler. See fibers.h.

#ifndef PARLEY_FIBERS_OPTIONS_H_
#define PARLEY_FIBERS_OPTIONS_H_

#include <cstddef>
#include <stop_token>

namespace parley::fibers {

// Write it with designators: `{.stack_size = 1 << 20}`.
struct Options {
  // Of every fiber; at least 16 KiB. Only what a fiber touches takes memory. Overflowing it is a
  // segmentation fault.
  std::size_t stack_size = std::size_t{256} * 1024;

  // At one time, counting the first. Before Linux 6.13 each takes two of the process's mappings, of
  // which there are 65,530 unless vm.max_map_count is raised.
  std::size_t max_fibers = std::size_t{1} << 20;

  // Time stands still while any fiber is ready, and otherwise jumps to the next limit. For tests.
  bool virtual_clock = false;

  // A promise that no other thread will wake a fiber, so that a deadlock is reported at once.
  // Otherwise it is reported only in a process that has no other thread.
  bool isolated = false;

  // Cancels every fiber.
  std::stop_token stop = {};
};

}  // namespace parley::fibers

#endif  // PARLEY_FIBERS_OPTIONS_H_

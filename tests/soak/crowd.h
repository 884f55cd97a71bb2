#ifndef PARLEY_TESTS_SOAK_CROWD_H_
#define PARLEY_TESTS_SOAK_CROWD_H_

#include <cstdint>

#include "tests/soak/links.h"

namespace parley::soak {

// Threads, fibers, pool tasks and coroutines that share channels, maps, a lock and a broker of
// sessions, with values whose destructors block, call Parley and end handles. Returns how many
// calls they made.
std::uint64_t run_crowd(Random& random);

}  // namespace parley::soak

#endif  // PARLEY_TESTS_SOAK_CROWD_H_

// Wakes a waker at a given time, from a thread that runs only while there is a need.
// An alarm that was set before a fork never rings in the child.

#ifndef PARLEY_CHANNELS_INTERNAL_ALARM_H_
#define PARLEY_CHANNELS_INTERNAL_ALARM_H_

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"

namespace parley::internal {

// Throws if there is no memory or no thread. A waker has one alarm at a time.
void set_alarm(Deadline time, Waker& waker);

// Returns false if the waker has been claimed.
bool clear_alarm(Deadline time, Waker& waker) noexcept;

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_ALARM_H_

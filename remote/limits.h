// What a Server or a Client puts up with. Past a limit comes a refusal or a cancellation that names
// it, and other sessions go on.

#ifndef PARLEY_REMOTE_LIMITS_H_
#define PARLEY_REMOTE_LIMITS_H_

#include <cstddef>

#include "absl/time/time.h"

namespace parley::remote {

// Each is positive. A time may be infinite.
struct Limits {
  // Of one encoded message, up to 1 GiB. A session keeps to the smaller of its two ends' limits.
  std::size_t message_bytes = std::size_t{3} << 20;

  // A server's: those that are being opened, wait in a queue, or have not been destroyed.
  std::size_t sessions = 4096;

  // From the start of a session until the two ends have agreed on the protocol.
  absl::Duration handshake = absl::Seconds(10);

  // How long it takes to notice a peer whose process or network has stopped. One that pauses for
  // less than half of it is safe. At least 200 ms.
  absl::Duration silence = absl::Seconds(10);

  // How long a peer has to take all that is on its way to it: after a cancellation, after a
  // server's end has finished, and when a Server or a Client ends. One that has stopped gets
  // `silence`, if that is longer.
  absl::Duration linger = absl::Seconds(30);
};

}  // namespace parley::remote

#endif  // PARLEY_REMOTE_LIMITS_H_

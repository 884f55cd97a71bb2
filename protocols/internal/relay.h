// What an end has in place of a Wire if its peer is in another process. remote/ implements it.
//
// It only carries bytes. The end encodes, decodes and checks in the user's own calls, and trusts
// nothing that arrives.

#ifndef PARLEY_PROTOCOLS_INTERNAL_RELAY_H_
#define PARLEY_PROTOCOLS_INTERNAL_RELAY_H_

#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <typeinfo>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/parking.h"
#include "parley/protocols/internal/history.h"

namespace parley::internal {

struct Arrival {
  bool is_choice = false;
  std::string_view name;  // The label, or the name of the type.
  std::string_view bytes;
};

class Relay {
 public:
  explicit Relay(std::shared_ptr<const void> its_carrier) noexcept
      : carrier(std::move(its_carrier)) {}

  // Without end(), it cancels.
  virtual ~Relay() = default;

  // Ready while a send need not wait.
  virtual WaitSource& room() noexcept = 0;
  // Takes so many steps in, whatever their size.
  virtual void lend_room(std::size_t steps) noexcept = 0;
  // All or none. False if the peer has ended; an error, or an exception, changes nothing.
  virtual absl::StatusOr<bool> send(std::span<const Act> acts) = 0;

  // Ready while there is a step, and once no more will come.
  virtual WaitSource& news() noexcept = 0;
  // Valid until pop(). If the news is ready and one `is_due` but there is none, the peer has an
  // ending from then on.
  virtual std::optional<Arrival> front(bool is_due) noexcept = 0;
  virtual void pop() noexcept = 0;

  virtual std::string_view name_of(const Coding& coding) = 0;
  virtual std::string_view peer_address() const noexcept = 0;
  virtual const Ending* peer_ending() const noexcept = 0;

  // Once it has an ending: the reason, if it chose to give up after it had received everything.
  virtual std::optional<absl::Status> reason_given_in_step() const = 0;

  // `chosen` means that the user gives up, and that the protocol allows it.
  virtual void end(Ending::Kind kind, const absl::Status& reason, bool chosen) noexcept = 0;

  // Its last owner waits until what was sent has left. So the session keeps it until that is
  // destroyed, and no other call waits.
  const std::shared_ptr<const void> carrier;
};

// kFailedPrecondition, of which is_violation() is true.
absl::Status violation_error(std::string_view text);

// kInvalidArgument.
absl::Status no_codec_error(const std::type_info& type);

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_RELAY_H_

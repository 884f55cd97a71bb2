#include "parley/protocols/session.h"

namespace parley {

std::pair<Session, Session> make_session(const Protocol& protocol, QueueOptions options,
                                         std::source_location caller) {
  auto first = std::make_unique<internal::SessionCore>(protocol, caller);
  auto second = std::make_unique<internal::SessionCore>(protocol.dual(), caller);
  internal::SessionCore::connect(*first, *second, options.streaming);
  std::pair<Session, Session> ends;
  ends.first.core_.reset(first.release());
  ends.second.core_.reset(second.release());
  return ends;
}

}  // namespace parley

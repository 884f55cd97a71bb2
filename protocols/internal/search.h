// The subprotocol check, from any point of a session.
//
// It is a breadth-first search over pairs of steps. The user of `want` picks what to send and the
// peer of `have` picks what is received; `have ⊑ want` holds if no such run gets stuck. A pair that
// has been seen before is taken to hold, which is what makes loops work.

#ifndef PARLEY_PROTOCOLS_INTERNAL_SEARCH_H_
#define PARLEY_PROTOCOLS_INTERNAL_SEARCH_H_

#include <cstddef>

#include "parley/protocols/internal/walk.h"
#include "parley/protocols/subprotocol.h"

namespace parley::internal {

struct SearchOptions {
  std::size_t max_states = SubprotocolOptions().max_states;

  // What the reason calls the two.
  const char* have = "the first";
  const char* want = "the second";

  // Otherwise only a no has a trace.
  bool explains_unknown = false;

  // Whether a yes also means that the two keep their variables alike.
  bool compares_updates = false;
};

// The variables of the two are taken to start out equal.
SubprotocolResult search(Walk have, Position want, const SearchOptions& options = {});

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_SEARCH_H_

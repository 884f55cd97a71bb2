// The options of make_session(). See session.h.

#ifndef PARLEY_PROTOCOLS_SESSION_OPTIONS_H_
#define PARLEY_PROTOCOLS_SESSION_OPTIONS_H_

#include <array>
#include <cstddef>
#include <string>

#include "parley/protocols/trace.h"

namespace parley {

// Names cost a step nothing, and a history a few stores. A trace formats and logs every step.
struct SessionOptions {
  // What violations, traces and the registry call the session, and its first and second end.
  std::string name = "session";
  std::array<std::string, 2> roles = {"client", "server"};

  // How many of its latest steps an end lists in a violation.
  std::size_t history = 0;

  SessionTrace* trace = nullptr;

  // See QueueOptions.
  bool streaming = true;
};

}  // namespace parley

#endif  // PARLEY_PROTOCOLS_SESSION_OPTIONS_H_

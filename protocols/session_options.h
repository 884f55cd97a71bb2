#ifndef PARLEY_PROTOCOLS_SESSION_OPTIONS_H_
#define PARLEY_PROTOCOLS_SESSION_OPTIONS_H_

#include <array>
#include <cstddef>
#include <string>

#include "parley/protocols/trace.h"

namespace parley {

// Diagnostics that are off cost nothing. Each that is on makes every step several times slower.
struct SessionOptions {
  // What traces and the registry call the session, and its first and second end.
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

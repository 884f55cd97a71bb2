// A SessionTrace records the steps of the sessions that are given it, and logs each to
// parley::logger() at the info level.
//
//   parley::SessionTrace trace;
//   auto [client, server] = parley::make_session(protocol, {.name = "bank", .trace = &trace});
//   // ...
//   std::cout << trace.to_mermaid();
//
// Numbers and the start of strings are recorded with their values. Any thread may use a
// SessionTrace, and it may be destroyed before its sessions.

#ifndef PARLEY_PROTOCOLS_TRACE_H_
#define PARLEY_PROTOCOLS_TRACE_H_

#include <cstddef>
#include <memory>
#include <string>

namespace parley {
namespace internal {
class Observer;
class TraceLog;
}  // namespace internal

class SessionTrace {
 public:
  // Keeps the latest `max_messages`.
  explicit SessionTrace(std::size_t max_messages = 1000);
  SessionTrace(const SessionTrace&) = delete;
  SessionTrace& operator=(const SessionTrace&) = delete;
  ~SessionTrace() = default;

  // A sequence diagram of the messages, cancellations and violations, in the order of sending.
  std::string to_mermaid() const;

 private:
  friend class internal::Observer;

  std::shared_ptr<internal::TraceLog> log_;
};

}  // namespace parley

#endif  // PARLEY_PROTOCOLS_TRACE_H_

// What a SessionTrace shares with its sessions.

#ifndef PARLEY_PROTOCOLS_INTERNAL_TRACE_LOG_H_
#define PARLEY_PROTOCOLS_INTERNAL_TRACE_LOG_H_

#include <cstddef>
#include <deque>
#include <mutex>
#include <string>

namespace parley::internal {

class TraceLog {
 public:
  struct Arrow {
    std::string from;
    std::string to;
    std::string text;
    bool ends_session;
  };

  explicit TraceLog(std::size_t capacity) : capacity_(capacity) {}

  void add(Arrow arrow);
  std::string to_mermaid() const;

 private:
  const std::size_t capacity_;
  mutable std::mutex mutex_;
  std::deque<Arrow> arrows_;
  std::size_t forgotten_ = 0;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_TRACE_LOG_H_

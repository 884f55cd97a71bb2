// A stop source that is also stopped when either of two tokens is. A chain of them may be of any
// length, since each passes a request on as a deferred job.

#ifndef PARLEY_CHANNELS_INTERNAL_LINKED_STOP_H_
#define PARLEY_CHANNELS_INTERNAL_LINKED_STOP_H_

#include <stop_token>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/deferred.h"
#include "parley/memory/internal/ref.h"

namespace parley::internal {

class LinkedStop {
 public:
  explicit LinkedStop(const std::stop_token& first, const std::stop_token& second = {});
  LinkedStop(const LinkedStop&) = delete;
  LinkedStop& operator=(const LinkedStop&) = delete;
  ~LinkedStop();

  const std::stop_token& token() const noexcept { return token_; }

  // What this wakes may destroy it.
  void request_stop() const noexcept;

 private:
  // It outlives the link for as long as a request is being passed on.
  struct Source : DeferredJob {
    std::stop_source source;
    RefCount references;
    Atomic<bool> requested{false};
  };

  struct Relay {
    void operator()() const noexcept { link->request_stop(); }
    const LinkedStop* link;
  };

  const Ref<Source> source_;
  const std::stop_token token_;
  StopCallback<Relay> first_;
  StopCallback<Relay> second_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_LINKED_STOP_H_

#include "parley/channels/internal/linked_stop.h"

namespace parley::internal {

LinkedStop::LinkedStop(const std::stop_token& first, const std::stop_token& second)
    : source_(new Source{{[](DeferredJob& job) noexcept {
                           const Ref<Source> self(&static_cast<Source&>(job));
                           self->source.request_stop();
                         }},
                         {},
                         {}}),
      token_(source_->source.get_token()),
      first_(first, Relay{this}),
      second_(second, Relay{this}) {
  // The job may have been put off, and nothing is registered yet that it could run.
  if (first.stop_requested() || second.stop_requested()) source_->source.request_stop();
}

LinkedStop::~LinkedStop() = default;

void LinkedStop::request_stop() const noexcept {
  // Relaxed: it only decides who does it.
  if (source_->requested.exchange(true, std::memory_order_relaxed)) return;
  source_->references.add();
  run_soon(*source_);
}

}  // namespace parley::internal

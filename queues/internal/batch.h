#ifndef PARLEY_QUEUES_INTERNAL_BATCH_H_
#define PARLEY_QUEUES_INTERNAL_BATCH_H_

#include <ranges>
#include <type_traits>

namespace parley::internal {

// A batch is moved from if it is an rvalue that owns its elements.
template <typename Range>
concept OwnedBatch =
    !std::ranges::borrowed_range<Range> && !std::ranges::view<std::remove_cvref_t<Range>>;

template <typename Range>
using BatchElement =
    std::conditional_t<OwnedBatch<Range>, std::ranges::range_rvalue_reference_t<Range>,
                       std::ranges::range_reference_t<Range>>;

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_BATCH_H_

#include "parley/sort/internal/number_keys.h"

#include <algorithm>
#include <cstddef>
#include <functional>
#include <limits>
#include <mutex>
#include <numeric>

#include "parley/sort/internal/sort_range.h"

namespace parley::internal::sorting {
namespace {

using Word = std::uint64_t;

class WordOrder {
 public:
  WordOrder(SortTree& tree, std::span<const Word> keys)
      : tree_(tree),
        alone_(tree.options_for_one_thread()),
        keys_(keys),
        position_bits_(static_cast<int>(std::bit_width(keys.size()))) {}

  // `group` holds positions that ascend.
  absl::Status sort(std::span<Word> group) {
    Bounds bounds;
    if (absl::Status found = find_bounds(group, bounds); !found.ok()) return found;
    const int bits = static_cast<int>(std::bit_width(bounds.greatest - bounds.least));
    if (bits == 0) return absl::OkStatus();
    const int left_out = std::max(0, bits + position_bits_ - std::numeric_limits<Word>::digits);
    absl::Status status = share(group, [&](std::span<Word> words) {
      const Word least = bounds.least;
      for (Word& word : words) word |= (key_at(word) - least) >> left_out << position_bits_;
    });
    if (!status.ok()) return status;
    status = sort_items(is_small(group) ? alone_ : tree_, group, std::less<>(), std::identity());
    return status.ok() ? unpack(group, left_out > 0) : status;
  }

 private:
  struct Bounds {
    Word least = std::numeric_limits<Word>::max();
    Word greatest = 0;
  };

  Word key_at(Word position) const { return keys_[static_cast<std::size_t>(position)]; }

  // A small group is not worth a call on a pool.
  static bool is_small(std::span<Word> group) { return group.size() < kVectorGrain; }

  template <typename Work>
  absl::Status share(std::span<Word> group, const Work& work) {
    if (is_small(group)) {
      work(group);
      return absl::OkStatus();
    }
    return tree_.pass(group.size(), [&](Slice slice, Halt& /*halt*/) {
      work(group.subspan(slice.begin, slice.size()));
    });
  }

  absl::Status find_bounds(std::span<Word> group, Bounds& whole) {
    std::mutex mutex;
    return share(group, [&](std::span<Word> positions) {
      Bounds part;
      for (const Word position : positions) {
        part = {std::min(part.least, key_at(position)), std::max(part.greatest, key_at(position))};
      }
      const std::lock_guard lock(mutex);
      whole = {std::min(whole.least, part.least), std::max(whole.greatest, part.greatest)};
    });
  }

  // Leaves only the positions. If there are more bits, sorts again where the leading ones agree.
  absl::Status unpack(std::span<Word> group, bool has_more_bits) {
    const Word mask = (Word{1} << position_bits_) - 1;
    for (std::size_t begin = 0, end = 0; begin != group.size(); begin = end) {
      const Word leading = group[begin] | mask;
      do {
        group[end++] &= mask;
      } while (end != group.size() && group[end] <= leading);
      if (end - begin > 1 && has_more_bits) [[unlikely]] {
        if (absl::Status sorted = sort(group.subspan(begin, end - begin)); !sorted.ok()) {
          return sorted;
        }
      }
    }
    return absl::OkStatus();
  }

  SortTree& tree_;
  SortTree alone_;
  std::span<const Word> keys_;
  int position_bits_;
};

}  // namespace

absl::Status order_by_words(SortTree& tree, std::span<const Word> keys, std::span<Word> order) {
  const absl::Status status = tree.pass(order.size(), [order](Slice slice, Halt& /*halt*/) {
    std::iota(order.data() + slice.begin, order.data() + slice.end, Word{slice.begin});
  });
  return status.ok() && !order.empty() ? WordOrder(tree, keys).sort(order) : status;
}

}  // namespace parley::internal::sorting

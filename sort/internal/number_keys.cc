#include "parley/sort/internal/number_keys.h"

#include <algorithm>
#include <cstddef>
#include <functional>
#include <numeric>

#include "parley/sort/internal/sort_range.h"

namespace parley::internal::sorting {
namespace {

using Word = std::uint64_t;

class WordOrder {
 public:
  WordOrder(SortTree& tree, std::span<const Word> keys)
      : tree_(tree),
        keys_(keys),
        position_bits_(static_cast<int>(std::bit_width(keys.size()))),
        position_mask_((Word{1} << position_bits_) - 1) {}

  // `group` holds positions that ascend.
  absl::Status sort(std::span<Word> group) {
    Word least = keys_[position_in(group[0])];
    Word greatest = least;
    for (const Word word : group) {
      least = std::min(least, keys_[position_in(word)]);
      greatest = std::max(greatest, keys_[position_in(word)]);
    }
    const int bits = static_cast<int>(std::bit_width(greatest - least));
    const int left_out = std::max(0, bits + position_bits_ - std::numeric_limits<Word>::digits);
    if (bits > 0) {
      for (Word& word : group) {
        word |= (keys_[position_in(word)] - least) >> left_out << position_bits_;
      }
      if (absl::Status sorted = sort_words(group); !sorted.ok()) return sorted;
    }
    for (std::size_t begin = 0, end = 0; begin != group.size(); begin = end) {
      const Word leading = group[begin] & ~position_mask_;
      do {
        group[end++] ^= leading;
      } while (end != group.size() && (group[end] ^ leading) <= position_mask_);
      if (left_out == 0 || end - begin == 1) continue;
      if (absl::Status sorted = sort(group.subspan(begin, end - begin)); !sorted.ok())
        return sorted;
    }
    return absl::OkStatus();
  }

 private:
  std::size_t position_in(Word word) const { return static_cast<std::size_t>(word); }

  // A small group is not worth a call on a pool.
  absl::Status sort_words(std::span<Word> words) {
    SortTree alone({.threads = 1});
    return sort_items(words.size() < kVectorGrain ? alone : tree_, words, std::less<>(),
                      std::identity());
  }

  SortTree& tree_;
  std::span<const Word> keys_;
  int position_bits_;
  Word position_mask_;
};

}  // namespace

absl::Status order_by_words(SortTree& tree, std::span<const Word> keys, std::span<Word> order) {
  std::iota(order.begin(), order.end(), Word{0});
  return order.empty() ? absl::OkStatus() : WordOrder(tree, keys).sort(order);
}

}  // namespace parley::internal::sorting

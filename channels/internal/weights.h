// A row of counts with their running sums, in a tree of Fenwick's ("A new data structure for
// cumulative frequency tables", 1994). Each call takes logarithmic time.

#ifndef PARLEY_CHANNELS_INTERNAL_WEIGHTS_H_
#define PARLEY_CHANNELS_INTERNAL_WEIGHTS_H_

#include <bit>
#include <cstddef>
#include <vector>

namespace parley::internal {

class Weights {
 public:
  std::size_t size() const noexcept { return sums_.size(); }
  std::size_t total() const noexcept { return total_; }

  // To at least `count` places. Those that it drops must hold 0.
  void resize(std::size_t count) {
    std::vector<std::size_t> sums(std::bit_ceil(count));
    for (std::size_t end = 1; end <= sums.size(); ++end) {
      sums[end - 1] = end <= size() ? sums_[end - 1] : std::has_single_bit(end) ? total_ : 0;
    }
    sums_.swap(sums);
  }

  std::size_t sum_before(std::size_t place) const noexcept {
    std::size_t sum = 0;
    for (; place > 0; place &= place - 1) sum += sums_[place - 1];
    return sum;
  }

  // Returns what the place held. A decrease wraps round.
  std::size_t exchange(std::size_t place, std::size_t weight) noexcept {
    const std::size_t was = sum_before(place + 1) - sum_before(place);
    if (was == weight) return was;
    for (; place < size(); place |= place + 1) sums_[place] += weight - was;
    total_ += weight - was;
    return was;
  }

  // The place that has the unit with this number, of those below total().
  std::size_t place_of(std::size_t unit) const noexcept {
    std::size_t place = 0;
    for (std::size_t step = size() / 2; step > 0; step /= 2) {
      if (sums_[place + step - 1] > unit) continue;
      unit -= sums_[place + step - 1];
      place += step;
    }
    return place;
  }

 private:
  std::vector<std::size_t> sums_;
  std::size_t total_ = 0;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_WEIGHTS_H_

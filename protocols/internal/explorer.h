// What a search through a protocol needs in order to tell that it has been somewhere before.

#ifndef PARLEY_PROTOCOLS_INTERNAL_EXPLORER_H_
#define PARLEY_PROTOCOLS_INTERNAL_EXPLORER_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <unordered_map>
#include <utility>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "parley/protocols/internal/position.h"

namespace parley::internal {

// Numbers by hash. The first few need no allocation.
class Index {
 public:
  template <typename Matches>
  std::optional<std::size_t> find(std::uint64_t hash, Matches matches) const {
    for (const auto& [known, number] : first_) {
      if (known == hash && matches(number)) return number;
    }
    const auto bucket = rest_.find(hash);
    if (bucket == rest_.end()) return std::nullopt;
    for (const std::size_t number : bucket->second) {
      if (matches(number)) return number;
    }
    return std::nullopt;
  }

  void add(std::uint64_t hash, std::size_t number) {
    if (first_.size() < kFirst) {
      first_.emplace_back(hash, number);
    } else if (std::vector<std::size_t>& bucket = rest_[hash]; bucket.size() < kLargestBucket) {
      bucket.push_back(number);  // Where very many things have one hash, some go unrecognised.
    }
  }

 private:
  static constexpr std::size_t kFirst = 16;
  static constexpr std::size_t kLargestBucket = 64;

  absl::InlinedVector<std::pair<std::uint64_t, std::size_t>, kFirst> first_;
  std::unordered_map<std::uint64_t, std::vector<std::size_t>> rest_;
};

// Remembers the rounds of loops with state, so that the same state leads to the same nodes.
class Rounds {
 public:
  PARLEY_NOINLINE Protocol make(const Continuation& round) {
    const auto is_it = [&](std::size_t number) { return made_[number].first->same_as(round); };
    if (const auto known = index_.find(round.hash, is_it)) return made_[*known].second;
    Protocol made = round(nullptr);
    if (made_.size() < kMost) {
      made_.emplace_back(Hold<const Continuation>::share(round), made);
      index_.add(round.hash, made_.size() - 1);
    }
    return made;
  }

 private:
  static constexpr std::size_t kMost = 1 << 16;

  using Made = std::pair<Hold<const Continuation>, Protocol>;

  Index index_;
  std::vector<Made, ArenaAllocator<Made>> made_;
};

// Gives equal positions the same number, counting from zero, and keeps a copy of each.
class Explorer {
 public:
  // The number, and whether it is new.
  std::pair<std::size_t, bool> number(const Position& position) {
    const std::uint64_t hash = position.hash();
    const auto is_it = [&](std::size_t number) { return positions_[number].same_as(position); };
    if (const auto known = index_.find(hash, is_it)) return {*known, false};
    positions_.push_back(position);
    index_.add(hash, positions_.size() - 1);
    return {positions_.size() - 1, true};
  }

  const Position& operator[](std::size_t number) const { return positions_[number]; }
  std::size_t size() const noexcept { return positions_.size(); }

  Rounds rounds;

 private:
  Index index_;
  std::deque<Position> positions_;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_EXPLORER_H_

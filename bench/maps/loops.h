// What each thread does while it is timed. map_bench and boost_peer.cc both compile it, so that no
// contender pays a call for each operation.

#ifndef PARLEY_BENCH_MAPS_LOOPS_H_
#define PARLEY_BENCH_MAPS_LOOPS_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

namespace parley::bench {

using Word = std::uint64_t;
using Text = std::span<const std::string_view>;

struct Mix {
  Word keys;
  Word writes_in_1024;
  Word operations;  // Of one thread.
};

// SplitMix64's finaliser, which is one to one.
inline Word scramble(Word word) {
  word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9;
  word = (word ^ word >> 27) * 0x94d049bb133111eb;
  return word ^ word >> 31;
}

template <typename Map>
[[gnu::noinline]] Word operate(Map& map, const Mix mix, Word seed) {
  Word sum = 0;
  for (Word left = mix.operations; left > 0; --left) {
    seed = seed * 6364136223846793005 + 1442695040888963407;
    const Word key = scramble(1 + ((seed >> 32) * mix.keys >> 32));
    const Word kind = seed >> 22 & 1023;
    if (kind >= mix.writes_in_1024) {
      sum += map.find(key);
    } else {
      sum += kind % 2 == 0 ? map.insert(key, key) : map.erase(key);
    }
  }
  return sum;
}

template <typename Counts>
[[gnu::noinline]] void count_all(Counts& counts, Text text) {
  for (const std::string_view word : text) counts.add(word);
}

// Contenders with their loops. A library of peers exports functions that make them, given how many
// keys there can be.

struct LoopedMap {
  virtual ~LoopedMap() = default;
  virtual bool insert(Word key, Word value) = 0;
  virtual Word find(Word key) = 0;
  virtual Word run(Mix mix, Word seed) = 0;
};

struct LoopedCounts {
  virtual ~LoopedCounts() = default;
  virtual Word find(std::string_view word) = 0;
  virtual void run(Text text) = 0;
};

template <typename Map>
LoopedMap* make_map(std::size_t keys) {
  struct Looped final : LoopedMap {
    explicit Looped(std::size_t most) : map(most) {}
    bool insert(Word key, Word value) override { return map.insert(key, value); }
    Word find(Word key) override { return map.find(key); }
    Word run(Mix mix, Word seed) override { return operate(map, mix, seed); }

    Map map;
  };
  return new Looped(keys);
}

template <typename Counts>
LoopedCounts* make_counts(std::size_t keys) {
  struct Looped final : LoopedCounts {
    explicit Looped(std::size_t most) : counts(most) {}
    Word find(std::string_view word) override { return counts.find(word); }
    void run(Text text) override { count_all(counts, text); }

    Counts counts;
  };
  return new Looped(keys);
}

}  // namespace parley::bench

#endif  // PARLEY_BENCH_MAPS_LOOPS_H_

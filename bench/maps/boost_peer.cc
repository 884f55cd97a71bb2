// boost::concurrent_flat_map, as a library that map_bench loads from PARLEY_BOOST_PEER. It needs
// Boost 1.83, and is empty without. From the root of the repository:
//
//   g++ -std=c++20 -O2 -DNDEBUG -shared -fPIC -fvisibility=hidden -ftls-model=initial-exec
//       -I. -isystem BOOST/include bench/maps/boost_peer.cc -o libboost_peer.so
//
// It is sized in advance, and hashes random keys with the identity. Parley's large tables are on
// huge pages, so each map comes a second time with an allocator that gives it those too.

#if __has_include(<boost/unordered/concurrent_flat_map.hpp>)

#include <sys/mman.h>

#include <boost/container_hash/hash.hpp>
#include <boost/unordered/concurrent_flat_map.hpp>
#include <cstdlib>
#include <functional>
#include <memory>
#include <string>
#include <type_traits>

#include "bench/maps/loops.h"

namespace parley::bench {
namespace {

template <typename T>
struct HugePages {
  using value_type = T;

  HugePages() = default;
  template <typename U>
  HugePages(const HugePages<U>& /*other*/) {}
  bool operator==(const HugePages&) const = default;

  T* allocate(std::size_t count) {
    constexpr std::size_t kPage = std::size_t{2} << 20;
    const std::size_t bytes = (count * sizeof(T) + kPage - 1) / kPage * kPage;
    void* memory = std::aligned_alloc(kPage, bytes);
    if (memory == nullptr) std::abort();
    madvise(memory, bytes, MADV_HUGEPAGE);
    return static_cast<T*>(memory);
  }
  void deallocate(T* memory, std::size_t /*count*/) { std::free(memory); }
};

struct Identity {
  using is_avalanching = std::true_type;
  std::size_t operator()(Word key) const { return key; }
};

struct TextHash : boost::hash<std::string_view> {
  using is_avalanching = std::true_type;
  using is_transparent = void;
};

template <template <typename> class Allocator>
struct BoostMap {
  explicit BoostMap(std::size_t keys) { map.reserve(keys); }
  bool insert(Word key, Word value) { return map.try_emplace(key, value); }
  bool erase(Word key) { return map.erase(key) == 1; }
  Word find(Word key) {
    Word value = 0;
    map.cvisit(key, [&](const auto& entry) { value = entry.second; });
    return value;
  }

  boost::concurrent_flat_map<Word, Word, Identity, std::equal_to<>,
                             Allocator<std::pair<const Word, Word>>>
      map;
};

template <template <typename> class Allocator>
struct BoostCounts {
  explicit BoostCounts(std::size_t keys) { map.reserve(keys); }
  void add(std::string_view word) {
    map.try_emplace_or_visit(word, 1, [](auto& entry) { ++entry.second; });
  }
  Word find(std::string_view word) {
    Word count = 0;
    map.cvisit(word, [&](const auto& entry) { count = entry.second; });
    return count;
  }

  boost::concurrent_flat_map<std::string, Word, TextHash, std::equal_to<>,
                             Allocator<std::pair<const std::string, Word>>>
      map;
};

}  // namespace

#pragma GCC visibility push(default)
extern "C" {
LoopedMap* boost_map(std::size_t keys) { return make_map<BoostMap<std::allocator>>(keys); }
LoopedMap* boost_huge_map(std::size_t keys) { return make_map<BoostMap<HugePages>>(keys); }
LoopedCounts* boost_counts(std::size_t keys) {
  return make_counts<BoostCounts<std::allocator>>(keys);
}
LoopedCounts* boost_huge_counts(std::size_t keys) {
  return make_counts<BoostCounts<HugePages>>(keys);
}
}
#pragma GCC visibility pop

}  // namespace parley::bench

#endif

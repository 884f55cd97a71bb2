// The contenders, behind one interface. Each is built with the number of keys there can be.
//
// The peers are sized in advance and do not count their entries, where they have the choice. Keys
// are random, so they hash with the identity. Parley has its defaults: it grows, counts, and uses
// absl::Hash.

#ifndef PARLEY_BENCH_MAPS_PEERS_H_
#define PARLEY_BENCH_MAPS_PEERS_H_

// libcds needs its reclamation schemes before its containers.
// clang-format off
#include <cds/init.h>
#include <cds/gc/hp.h>
#include <cds/urcu/general_buffered.h>
#include <cds/container/michael_kvlist_hp.h>
#include <cds/container/michael_list_hp.h>
#include <cds/container/michael_map.h>
#include <cds/container/skip_list_map_hp.h>
#include <cds/container/skip_list_map_rcu.h>
#include <cds/container/split_list_map.h>
// clang-format on
#include <oneapi/tbb/concurrent_hash_map.h>

#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <xenium/harris_michael_hash_map.hpp>
#include <xenium/reclamation/generic_epoch_based.hpp>
#include <xenium/vyukov_hash_map.hpp>

#include "bench/maps/loops.h"

namespace parley::bench {

struct Contender {
  struct Thread {};  // Each thread holds one while it uses the map.
  static constexpr bool kUsesMalloc = true;
  static constexpr bool kMapsPages = false;
};

template <typename Map>
struct Parley : Contender {
  static constexpr bool kMapsPages = true;

  explicit Parley(std::size_t /*keys*/) {}
  bool insert(Word key, Word value) { return map.insert(key, value); }
  bool erase(Word key) { return map.erase(key); }
  Word find(Word key) { return map.find(key).value_or(0); }

  Map map;
};

template <typename Map>
struct ParleyCounts {
  explicit ParleyCounts(std::size_t /*keys*/) {}
  void add(std::string_view word) {
    map.update(word, [](Word& count) { ++count; });
  }
  Word find(std::string_view word) { return map.find(word).value_or(0); }

  Map map;
};

struct MutexMap : Contender {
  explicit MutexMap(std::size_t /*keys*/) {}
  bool insert(Word key, Word value) {
    const std::lock_guard lock(mutex);
    return map.try_emplace(key, value).second;
  }
  bool erase(Word key) {
    const std::lock_guard lock(mutex);
    return map.erase(key) == 1;
  }
  Word find(Word key) {
    const std::lock_guard lock(mutex);
    const auto entry = map.find(key);
    return entry == map.end() ? 0 : entry->second;
  }

  std::mutex mutex;
  std::map<Word, Word> map;
};

template <template <typename> class Allocator>
struct Tbb : Contender {
  using Map = tbb::concurrent_hash_map<Word, Word, tbb::tbb_hash_compare<Word>,
                                       Allocator<std::pair<const Word, Word>>>;
  static constexpr bool kUsesMalloc = std::same_as<Allocator<Word>, std::allocator<Word>>;

  explicit Tbb(std::size_t keys) : map(keys) {}
  bool insert(Word key, Word value) { return map.insert({key, value}); }
  bool erase(Word key) { return map.erase(key); }
  Word find(Word key) {
    typename Map::const_accessor entry;
    return map.find(entry, key) ? entry->second : 0;
  }

  Map map;
};

using CdsRcu = cds::urcu::gc<cds::urcu::general_buffered<>>;

struct CdsThread {
  CdsThread() {
    static const struct Library {
      Library() { cds::Initialize(); }
    } library;
    static const cds::gc::HP hazard_pointers(72, 17);  // Its skip list needs 67 for each thread.
    static const CdsRcu rcu(4096);
    cds::threading::Manager::attachThread();
  }
  CdsThread(const CdsThread&) = delete;
  CdsThread& operator=(const CdsThread&) = delete;
  ~CdsThread() { cds::threading::Manager::detachThread(); }
};

template <typename Map>
struct Cds : Contender {
  using Thread = CdsThread;

  explicit Cds(std::size_t keys) {
    if constexpr (std::constructible_from<Map, std::size_t, std::size_t>) {
      map = std::make_unique<Map>(keys, 1);
    } else {
      map = std::make_unique<Map>();
    }
  }
  bool insert(Word key, Word value) { return map->insert(key, value); }
  bool erase(Word key) { return map->erase(key); }
  Word find(Word key) {
    Word value = 0;
    map->find(key, [&](const auto& entry) { value = entry.second; });
    return value;
  }

  std::unique_ptr<Map> map;
};

// libcds finds these names.
// NOLINTBEGIN(readability-identifier-naming)
struct CdsListTraits : cds::container::michael_list::traits {
  using less = std::less<Word>;
};
struct CdsMichaelTraits : cds::container::michael_map::traits {
  using hash = std::hash<Word>;
  using item_counter = cds::atomicity::empty_item_counter;
};
struct CdsSplitTraits : cds::container::split_list::traits {
  using ordered_list = cds::container::michael_list_tag;
  using ordered_list_traits = CdsListTraits;
  using hash = std::hash<Word>;
};
struct CdsSkipTraits : cds::container::skip_list::traits {
  using less = std::less<Word>;
  using random_level_generator = cds::container::skip_list::turbo24;
};
// NOLINTEND(readability-identifier-naming)

using CdsMichael = Cds<cds::container::MichaelHashMap<
    cds::gc::HP, cds::container::MichaelKVList<cds::gc::HP, Word, Word, CdsListTraits>,
    CdsMichaelTraits>>;
using CdsSplit = Cds<cds::container::SplitListMap<cds::gc::HP, Word, Word, CdsSplitTraits>>;
template <typename Scheme>
using CdsSkipList = Cds<cds::container::SkipListMap<Scheme, Word, Word, CdsSkipTraits>>;

using XeniumEpochs = xenium::policy::reclaimer<xenium::reclamation::epoch_based<>>;

// Lock-free, with a number of buckets that is fixed at compile time.
template <std::size_t Buckets>
struct XeniumMichael : Contender {
  explicit XeniumMichael(std::size_t /*keys*/) {}
  bool insert(Word key, Word value) { return map.emplace(key, value); }
  bool erase(Word key) { return map.erase(key); }
  Word find(Word key) {
    auto entry = map.find(key);
    return entry == map.end() ? 0 : entry->second;
  }

  xenium::harris_michael_hash_map<Word, Word, XeniumEpochs, xenium::policy::buckets<Buckets>> map;
};

// Keeps words in the table itself. Its writers take locks.
struct XeniumVyukov : Contender {
  using Map = xenium::vyukov_hash_map<Word, Word, XeniumEpochs>;

  explicit XeniumVyukov(std::size_t keys) : map(keys) {}
  bool insert(Word key, Word value) { return map.emplace(key, value); }
  bool erase(Word key) { return map.erase(key); }
  Word find(Word key) {
    Map::accessor entry;
    return map.try_get_value(key, entry) ? *entry : 0;
  }

  Map map;
};

}  // namespace parley::bench

#endif  // PARLEY_BENCH_MAPS_PEERS_H_

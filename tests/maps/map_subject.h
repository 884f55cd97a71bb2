// The maps as Subjects of the linearizability checker, on real threads or on the model.

#ifndef PARLEY_TESTS_MAPS_MAP_SUBJECT_H_
#define PARLEY_TESTS_MAPS_MAP_SUBJECT_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <compare>
#include <utility>
#include <vector>

#include "parley/maps/hash_map.h"
#include "parley/maps/skip_list_map.h"
#include "parley/maps/sorted_list.h"
#include "tests/linearizability/program.h"

namespace parley::linearizability {

// A value in which the model sees races. Two are equal if both are odd or both even, so that a
// random compare_and_set() often succeeds.
class Parity {
 public:
  Parity(Value number) : number_(number) { count(1); }
  Parity(const Parity& other) : Parity(other.number()) {}
  Parity& operator=(const Parity&) = delete;
  ~Parity() { count(-1); }

  Value number() const { return number_; }
  void operator+=(Value more) { number_ = number() + more; }
  bool operator==(const Parity& other) const { return number() % 2 == other.number() % 2; }

  static inline std::atomic<Value> alive = 0;

 private:
  // Relaxed, so that the count does not hide a race from ThreadSanitizer.
  static void count(Value change) { alive.fetch_add(change, std::memory_order_relaxed); }

  internal::Plain<Value> number_;
};

inline Value number_of(const Parity& value) { return value.number(); }
inline Value number_of(Value value) { return value; }

// The same in every run. Keys 0 and 1 collide, and 2 and 3 have other buckets once there are four.
struct FixedHash {
  std::size_t operator()(Value key) const {
    return key < 2 ? 1 : static_cast<std::size_t>(key) + 1;
  }
};

using TestHashMap = HashMap<Value, Parity, FixedHash>;
using ValuesInTable = HashMap<Value, Value, FixedHash>;
using AllInTable = HashMap<Value, Value>;
using TestSkipList = SkipListMap<Value, Parity>;
using TestSortedList = SortedList<Value, Parity>;

inline constexpr std::size_t kKeys = 4;

inline std::size_t key_of(const Call& call) {
  return static_cast<std::size_t>(call.argument * call.argument / 5) % kKeys;
}

struct MapModel {
  bool accepts(const Call& call, Value result) {
    Value& value = values[key_of(call)];
    const Value old = value;
    if (call.operation == "find") return result == old;
    if (call.operation == "lower_bound") return result == first_from(key_of(call));
    if (call.operation == "upper_bound") return result == first_from(key_of(call) + 1);
    if (call.operation == "last") {
      const auto last = std::find_if(values.rbegin(), values.rend(), std::identity());
      return result == (last == values.rend() ? 0 : *last);
    }
    if (call.operation == "reserve") return result == 1;
    if (call.operation == "extract") return result == std::exchange(value, 0);
    if (call.operation == "find_or_insert")
      return result == (value = old != 0 ? old : call.argument);
    if (call.operation == "update") return result == (value += call.argument);
    if (call.operation == "erase_if") {
      if (old % 2 == 1) value = 0;
      return result == old % 2;
    }
    if (call.operation == "size") return result >= std::ranges::count_if(values, std::identity());
    if (call.operation == "erase") {
      value = 0;
      return result == (old != 0);
    }
    const bool succeeds = call.operation == "compare_and_set" ? old % 2 == 1 : old == 0;
    if (succeeds || call.operation == "assign") value = call.argument;
    return result == succeeds;
  }
  Value first_from(std::size_t key) const {
    while (key < kKeys && values[key] == 0) ++key;
    return key < kKeys ? values[key] : 0;
  }
  auto operator<=>(const MapModel&) const = default;

  std::array<Value, kKeys> values = {};  // Zero for a key that is absent.
};

template <typename Map>
struct MapSubject {
  using Model = MapModel;

  static constexpr bool kOrdered = requires(Map ordered) { ordered.lower_bound(Value()); };

  using Stored = typename Map::mapped_type;

  static std::vector<Role> roles() {
    const char* const swap = std::same_as<Stored, Parity> ? "compare_and_set" : "update";
    return {{"writer", 2, {"insert", "assign", "assign", swap, "erase", "update", "extract"}},
            {"user",
             2,
             {"insert", "assign", swap, "erase", "find", "size", "find_or_insert", "erase_if",
              kOrdered ? "lower_bound" : "find", kOrdered ? "upper_bound" : "find",
              kOrdered ? "last" : "reserve"}}};
  }

  Value run(const Call& call) {
    const auto key = static_cast<Value>(key_of(call));
    if (call.operation == "insert") return map.insert(key, call.argument);
    if (call.operation == "assign") return map.assign(key, call.argument);
    if (call.operation == "compare_and_set") return map.compare_and_set(key, 1, call.argument);
    if (call.operation == "erase") return map.erase(key);
    if (call.operation == "size") return static_cast<Value>(map.size());
    if (call.operation == "find_or_insert")
      return number_of(map.find_or_insert(key, call.argument));
    if (call.operation == "erase_if") {
      return map.erase_if(key, [](const Stored& value) { return number_of(value) % 2 == 1; });
    }
    if (call.operation == "update") {
      Value sum = 0;
      map.update(key, [&](Stored& value) { value += call.argument, sum = number_of(value); }, 0);
      return sum;
    }
    if constexpr (kOrdered) {
      const auto in = [](const auto& entry) { return entry ? number_of(entry->second) : 0; };
      if (call.operation == "lower_bound") return in(map.lower_bound(key));
      if (call.operation == "upper_bound") return in(map.upper_bound(key));
      if (call.operation == "last") return in(map.last());
    } else {
      if (call.operation == "reserve") return map.reserve(key_of(call));
    }
    const auto value = call.operation == "extract" ? map.extract(key) : map.find(key);
    return value ? number_of(*value) : 0;
  }

  Map map;
};

}  // namespace parley::linearizability

#endif  // PARLEY_TESTS_MAPS_MAP_SUBJECT_H_

// Counts words from a pool task and two fibers, and then ranks them in an ordered map.

#include <string>
#include <string_view>
#include <utility>

#include "parley/fibers/fibers.h"
#include "parley/maps/hash_map.h"
#include "parley/maps/skip_list_map.h"
#include "parley/pool/pool.h"

int main() {
  parley::HashMap<std::string, int> counts;
  if (!counts.reserve(100)) return 1;
  const auto count = [&] {
    for (const std::string_view word : {"to", "be", "or", "not", "to", "be", "to"}) {
      // The other fiber overtakes this one in the middle of its update.
      counts.update(word, [](int& n) {
        parley::fibers::yield().IgnoreError();
        ++n;
      });
    }
  };
  parley::Pool pool = parley::make_pool({.workers = 1}).value();
  auto task = pool.async([&] { return counts.update("question", [](int& n) { n *= 2; }, 21); });
  if (!parley::fibers::run([&] { return parley::fibers::both(count, count); }).ok()) return 2;
  if (!task.get().value() || counts.extract("question") != 42) return 3;

  if (counts.find_or_insert("to", 0) != 6 || counts.find_or_insert("that", 1) != 1) return 4;
  if (!counts.erase_if("or", [](int n) { return n == 2; })) return 5;
  if (counts.erase_if([](const std::string& /*word*/, int n) { return n == 1; }) != 1) return 6;

  parley::SkipListMap<int, std::string> ranks;
  counts.for_each([&](const std::string& word, int n) { ranks.insert(n, word); });
  counts.clear();
  if (ranks.first()->second != "not" || ranks.last()->second != "to") return 7;
  if (ranks.upper_bound(2)->second != "be" || ranks.pop_first()->first != 2) return 8;
  return counts.empty() && ranks.size() == 2 ? 0 : 9;
}

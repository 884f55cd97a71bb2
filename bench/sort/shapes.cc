// Sorts of the types and shapes that programs have, beside the stable sorts of C++ and Rust.

#include <dlfcn.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <random>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "bench/sort/harness.h"
#include "bench/sort/peers.h"

namespace parley::bench {
namespace {

using Word = std::uint64_t;

constexpr std::size_t kItems = 4'000'000;
constexpr std::size_t kTiny = 20;

struct Row {
  bool operator<(const Row& other) const { return key < other.key; }

  Word key;
  std::array<Word, 7> rest;
};

// `make` makes an element from its position and a random number.
template <typename T, typename Make>
Workload<T> shape(const std::string& name, std::size_t size, Make make) {
  return {"shape_" + name, [size, make] {
            std::mt19937_64 random(1);
            std::vector<T> values;
            values.reserve(size);
            for (std::size_t i = 0; i < size; ++i) values.push_back(make(i, random()));
            return values;
          }};
}

// What the indices point into. It is filled along with them.
std::vector<Word> key_table;

// tools/scoreboard builds rust_peer.rs, and names the library in PARLEY_RUST_PEER.
template <typename T>
void add_rust(const Workload<T>& workload, const char* function) {
  const char* const path = std::getenv("PARLEY_RUST_PEER");
  if (path == nullptr) return;
  const auto sort = reinterpret_cast<void (*)(T*, std::size_t, const Word*)>(
      dlsym(dlopen(path, RTLD_NOW), function));
  if (sort == nullptr) std::abort();
  workload.add("rust", [=](std::vector<T>& v) { sort(v.data(), v.size(), key_table.data()); });
}

template <typename T, typename Compare>
void add_cpp(const Workload<T>& workload, Compare compare) {
  workload.add_parley("parley", compare);
  add_stable_peers(workload, compare);
  workload.add("std_stable_sort",
               [=](std::vector<T>& v) { std::stable_sort(v.begin(), v.end(), compare); });
  workload.add("boost_spinsort",
               [=](std::vector<T>& v) { boost::sort::spinsort(v.begin(), v.end(), compare); });
}

void add_words(const Workload<Word>& workload) {
  add_cpp(workload, kWordLess);
  add_rust(workload, "sort_words");
}

void add_tiny() {
  Workload<Word> workload = shape<Word>("tiny", 100'000 * kTiny, [](Word, Word r) { return r; });
  workload.is_sorted = [](const std::vector<Word>& v) {
    return std::is_sorted(v.end() - kTiny, v.end());
  };
  const auto add = [&](const std::string& contender, auto sort) {
    workload.add(contender, [sort](std::vector<Word>& v) {
      for (std::size_t i = 0; i < v.size(); i += kTiny) sort(std::span(v).subspan(i, kTiny));
    });
  };
  using Words = std::span<Word>;
  add("parley", [](Words w) { merge_sort(w, kWordLess).IgnoreError(); });
  add("std_stable_sort", [](Words w) { std::stable_sort(w.begin(), w.end(), kWordLess); });
  add("boost_spinsort",
      [](Words w) { boost::sort::spinsort(w.data(), w.data() + kTiny, kWordLess); });
  add_rust(workload, "sort_twenties");
}

// Rust sorts views of the strings, which cost less to move.
void add_strings() {
  struct Text {
    bool operator<(const Text& other) const {
      return std::string_view(data, size) < std::string_view(other.data, other.size);
    }

    const char* data;
    std::size_t size;
  };
  const auto strings = shape<std::string>("prefixed", kItems / 4, [](Word, Word r) {
    return "catalogue/2024/winter/products/by-id/" + std::to_string(r);
  });
  add_cpp(strings, std::less<>());
  const auto views = [generate = strings.generate] {
    static const std::vector<std::string> kept = generate();
    std::vector<Text> texts;
    texts.reserve(kept.size());
    for (const std::string& string : kept) texts.push_back({string.data(), string.size()});
    return texts;
  };
  add_rust(Workload<Text>{strings.name, views}, "sort_texts");
}

void add_indices() {
  const auto by_key = [](std::uint32_t a, std::uint32_t b) { return key_table[a] < key_table[b]; };
  Workload<std::uint32_t> indices =
      shape<std::uint32_t>("indices", kItems, [](std::size_t i, Word r) {
        key_table.resize(kItems);
        key_table[i] = r;
        return static_cast<std::uint32_t>(i);
      });
  indices.is_sorted = [=](const auto& v) { return std::ranges::is_sorted(v, by_key); };
  add_cpp(indices, by_key);
  add_rust(indices, "sort_indices");
}

[[maybe_unused]] const bool kShapesRegistered = [] {
  add_tiny();
  add_words(shape<Word>("four_values", kItems, [](Word, Word r) { return r % 4; }));
  add_words(shape<Word>("appended", kItems,
                        [](Word i, Word r) { return i < kItems - kItems / 100 ? i : r % kItems; }));

  const auto doubles =
      shape<double>("doubles", kItems, [](Word, Word r) { return static_cast<double>(r >> 11); });
  add_cpp(doubles, std::less<>());
  doubles.add_parley("parley_lambda", [](double a, double b) { return a < b; });
  add_rust(doubles, "sort_doubles");

  const auto pairs = shape<std::pair<int, int>>("pairs", kItems, [](Word, Word r) {
    return std::pair(static_cast<int>(r), static_cast<int>(r >> 32));
  });
  add_cpp(pairs, std::less<>());
  add_rust(pairs, "sort_pairs");

  const auto rows = shape<Row>("rows", kItems / 4, [](Word i, Word r) { return Row{r, {i}}; });
  add_cpp(rows, std::less<>());
  add_rust(rows, "sort_rows");
  rows.add("parley_by_key",
           [](std::vector<Row>& v) { merge_sort_by_key(v, &Row::key).IgnoreError(); });

  add_strings();
  add_indices();
  return true;
}();

}  // namespace
}  // namespace parley::bench

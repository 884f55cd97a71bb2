#include "tests/model/mutation.h"

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <set>
#include <string>
#include <string_view>
#include <tuple>

#include "tests/model/model.h"

namespace parley::model {
namespace {

// Indexed by Order.
constexpr std::string_view kNames[] = {"relaxed", "consume", "acquire",
                                       "release", "acq_rel", "seq_cst"};

struct Mutation {
  Mutation() {
    const char* setting = std::getenv("PARLEY_MODEL_MUTATE");
    if (setting == nullptr) return;
    const std::string_view text = setting;
    file = text.substr(0, text.find(':'));
    line = static_cast<unsigned>(std::stoi(setting + std::min(file.size() + 1, text.size())));
    to = text.substr(text.rfind(':') + 1);
  }

  bool is_at(const Site& site) const {
    return site.line() == line && std::string_view(site.file_name()).ends_with(file);
  }

  std::string_view file;
  unsigned line = 0;
  std::string_view to;
};

const Mutation mutation;
const char* const sites_file = std::getenv("PARLEY_MODEL_SITES");

void note(const Site& site, std::string_view what) {
  if (sites_file == nullptr) return;
  const Untracked untracked;
  static std::set<std::tuple<unsigned, const char*, std::string_view>> seen;
  if (!seen.emplace(site.line(), site.file_name(), what).second) return;
  std::ofstream(sites_file, std::ios::app)
      << site.file_name() << ':' << site.line() << ' ' << what << '\n';
}

bool acquires(Order order) { return order != Order::relaxed && order != Order::release; }
bool releases(Order order) { return order >= Order::release; }

}  // namespace

Order weaker_of(Order order, Order limit) {
  if (order == Order::seq_cst && limit == Order::seq_cst) return order;
  const bool acquire = acquires(order) && acquires(limit);
  const bool release = releases(order) && releases(limit);
  if (acquire) return release ? Order::acq_rel : Order::acquire;
  return release ? Order::release : Order::relaxed;
}

Order mutate(Order written, const Site& site) {
  note(site, kNames[static_cast<int>(written)]);
  if (!mutation.is_at(site)) return written;
  const auto* name = std::ranges::find(kNames, mutation.to);
  if (name == std::end(kNames)) return written;
  return weaker_of(written, static_cast<Order>(name - kNames));
}

bool fence_is_removed(const Site& site) {
  note(site, "fence");
  return mutation.is_at(site) && mutation.to == "none";
}

}  // namespace parley::model

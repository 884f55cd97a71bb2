// Written against release 1.0.0: uses that rest on the exact type of a function or a struct.
#include <cstdint>
#include <cstdlib>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "parley/protocols/registry.h"
#include "parley/protocols/session.h"

namespace proto = parley::proto;

int main() {
  parley::enable_session_registry();
  parley::Protocol (*const pick)(std::vector<proto::Branch>) = &proto::choose;
  const auto let_pick = proto::offer;
  std::vector<proto::Branch> branches = {{"stop", proto::end()}};
  branches.push_back({"ask", let_pick({{"yes", proto::end()}, {"no", proto::end()}})});
  if (parley::to_string(pick(branches)) != parley::to_string(choose(branches))) std::abort();
  auto [client, server] = parley::make_session(pick(std::move(branches)), {.name = "vote"});

  parley::SessionReport report = parley::session_report();
  auto& [ends, cycles] = report;
  if (ends.size() != 2 || !cycles.empty()) std::abort();
  for (const auto& [id, name, role, made_at, step, holder, blocked_for, blocked_at] : ends) {
    static_assert(std::is_same_v<decltype(id), const std::uint64_t>);
    if (name != "vote" || blocked_for.has_value()) std::abort();
  }
  {
    auto [id, name, role, made_at, step, holder, blocked_for, blocked_at] = ends[0];
    name = "a copy";
    if (ends[0].name != "vote") std::abort();
  }
  auto& [id, name, role, made_at, step, holder, blocked_for, blocked_at] = ends[0];
  name = "renamed";
  if (ends[0].name != "renamed") std::abort();

  if (!client.choose("stop").ok() || server.offer().value() != "stop") std::abort();
}

// Random concurrent programs that keep to a structure's roles.

#ifndef PARLEY_TESTS_LINEARIZABILITY_PROGRAM_H_
#define PARLEY_TESTS_LINEARIZABILITY_PROGRAM_H_

#include <algorithm>
#include <cstddef>
#include <random>
#include <string_view>
#include <vector>

#include "tests/linearizability/history.h"

namespace parley::linearizability {

// Such as a deque's owner, of which there is one, or its thieves.
struct Role {
  std::string_view name;
  std::size_t most_threads;
  std::vector<std::string_view> operations;  // One that is listed twice is twice as likely.
};

// The steps before and after the race run one at a time. The first set the scene, and the last
// show what the race left behind.
enum class Phase { kBefore, kRace, kAfter };

struct Step {
  Phase phase;
  std::size_t thread;
  Call call;
};

struct Program {
  std::vector<std::string_view> roles;  // Of each thread.
  std::vector<Step> steps;
};

inline Program random_program(const std::vector<Role>& roles, unsigned seed) {
  constexpr std::size_t kMostThreads = 4;
  std::mt19937 random(seed);
  std::vector<const Role*> cast;
  std::size_t extras = kMostThreads - std::min(roles.size(), kMostThreads);
  for (const Role& role : roles) {
    const std::size_t more = random() % (std::min(role.most_threads - 1, extras) + 1);
    extras -= more;
    cast.insert(cast.end(), 1 + more, &role);
  }

  Program program;
  for (const Role* role : cast) program.roles.push_back(role->name);
  const auto add = [&](Phase phase, std::size_t thread) {
    const auto& operations = cast[thread]->operations;
    const Call call = {operations[random() % operations.size()], std::ssize(program.steps) + 1};
    program.steps.push_back({phase, thread, call});
  };
  for (auto n = random() % 5; n > 0; --n) add(Phase::kBefore, random() % cast.size());
  for (std::size_t thread = 0; thread < cast.size(); ++thread) {
    for (auto n = 1 + random() % 4; n > 0; --n) add(Phase::kRace, thread);
  }
  for (int n = 0; n < 5; ++n) add(Phase::kAfter, random() % cast.size());
  return program;
}

}  // namespace parley::linearizability

#endif  // PARLEY_TESTS_LINEARIZABILITY_PROGRAM_H_

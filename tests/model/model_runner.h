// Runs the linearizability checker's programs on the model checker.

#ifndef PARLEY_TESTS_MODEL_MODEL_RUNNER_H_
#define PARLEY_TESTS_MODEL_MODEL_RUNNER_H_

#include <string>

#include "tests/linearizability/tester.h"
#include "tests/model/model.h"

namespace parley::linearizability {

struct OnModel {
  model::Search search;

  // Shows lock-freedom: one thread stops at a random point until all the others have finished.
  bool freeze_one = false;

  std::string operator()(Trial trial) const {
    return model::explore(search, [&] {
      const Parallel with_one_frozen = [](std::span<const Job> jobs) {
        const unsigned job = model::choose(static_cast<unsigned>(jobs.size()));
        model::freeze(job, model::choose(40));
        model::run_parallel(jobs);
      };
      const std::string failure = trial(freeze_one ? with_one_frozen : model::run_parallel);
      if (!failure.empty()) model::fail(failure.c_str());
    });
  }
};

}  // namespace parley::linearizability

#endif  // PARLEY_TESTS_MODEL_MODEL_RUNNER_H_

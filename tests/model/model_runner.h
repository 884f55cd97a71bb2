// Runs the linearizability checker's programs on the model checker.

#ifndef PARLEY_TESTS_MODEL_MODEL_RUNNER_H_
#define PARLEY_TESTS_MODEL_MODEL_RUNNER_H_

#include <string>

#include "tests/linearizability/tester.h"
#include "tests/model/model.h"

namespace parley::linearizability {

struct OnModel {
  model::Search search;

  std::string operator()(Trial trial) const {
    return model::explore(search, [&] {
      const std::string failure = trial(model::run_parallel);
      if (!failure.empty()) model::fail(failure.c_str());
    });
  }
};

}  // namespace parley::linearizability

#endif  // PARLEY_TESTS_MODEL_MODEL_RUNNER_H_

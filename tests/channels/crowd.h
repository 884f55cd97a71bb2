// A Selector with so many arms that it stops visiting the idle ones.

#ifndef PARLEY_TESTS_CHANNELS_CROWD_H_
#define PARLEY_TESTS_CHANNELS_CROWD_H_

#include <cstddef>

#include "parley/channels/async.h"
#include "parley/channels/selector.h"
#include "tests/channels/task.h"

namespace parley::test {

struct Crowd {
  explicit Crowd(SelectorOptions options = {}) : selector(options) {
    for (int i = 0; i < (internal::kModel ? 0 : 40); ++i) {
      selector.add(on_timer(absl::InfiniteDuration(), [] {}));
    }
  }

  // How many arms its next select would visit, unless more have been roused.
  std::size_t listed() {
    return internal::Access::half<internal::Selection>(selector).candidates().size();
  }

  // Returns whether no arm is ready, and it has stopped visiting all of them.
  [[nodiscard]] bool settle() {
    for (int i = 0; i < 20; ++i) {
      if (!absl::IsUnavailable(selector.try_select().status())) return false;
      if (listed() == 0) return true;
    }
    return false;
  }

  Task select_later(AnyExecutor executor = [](const Job& job) { job(); }) {
    (co_await async_select(std::move(executor), selector)).IgnoreError();
  }

  Selector selector;
};

}  // namespace parley::test

#endif  // PARLEY_TESTS_CHANNELS_CROWD_H_

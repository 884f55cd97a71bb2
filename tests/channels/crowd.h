// A Selector with so many arms that it stops visiting the idle ones.

#ifndef PARLEY_TESTS_CHANNELS_CROWD_H_
#define PARLEY_TESTS_CHANNELS_CROWD_H_

#include <algorithm>
#include <cstddef>
#include <initializer_list>

#include "parley/channels/async.h"
#include "parley/channels/selector.h"
#include "tests/channels/task.h"

namespace parley::test {

// Adds many arms that are never ready. They count how often a wait looks at them.
inline void add_counted_arms(Selector& selector, int& visits) {
  struct Counted : internal::Eventless {
    using Result = absl::Status;

    explicit Counted(int& count) : visits(&count) {}
    Counted(const Counted&) = default;
    Counted& operator=(const Counted&) = default;
    virtual ~Counted() = default;

    bool attempt_at(internal::Deadline /*time*/) override { return false; }
    bool prepare() override { return ++*visits > 0; }
    internal::Deadline due() const noexcept override {
      ++*visits;
      return internal::kNever;
    }
    bool lodge(internal::Lodger& /*lodger*/) noexcept override { return true; }
    const char* what() const noexcept override { return "nothing"; }
    static Result finish() { return absl::OkStatus(); }

    int* visits;
  };
  const int before = visits;
  for (int i = 0; i < 200; ++i) {
    selector.add(
        internal::make_arm<internal::ArmKind::kRepeats>(Counted(visits), [](const auto&...) {}));
  }
  visits = before;
}

inline Task select_later(Selector& selector, AnyExecutor executor) {
  (co_await async_select(std::move(executor), selector)).IgnoreError();
}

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

  // For one that has settled.
  bool has_roused_arms() { return internal::Access::half<internal::Selection>(selector).ready(); }

  // Returns whether no arm is ready, and it has stopped visiting all of them.
  [[nodiscard]] bool settle() {
    for (int i = 0; i < 20; ++i) {
      if (!absl::IsUnavailable(selector.try_select().status())) return false;
      if (listed() == 0) return true;
    }
    return false;
  }

  Task select_later(AnyExecutor executor = [](const Job& job) { job(); }) {
    return test::select_later(selector, std::move(executor));
  }

  // As settle(). It has then been woken in vain so often that it is owed, until an arm wins.
  [[nodiscard]] bool become_owed() {
    const auto decoy = make_mpmc<int>();
    const std::size_t id = selector.add(on_recv(decoy.second, [](const auto&) {}));
    const Loop loop;
    bool has_lost = true;
    for (unsigned i = 0; has_lost && i < internal::most_losses(); ++i) {
      has_lost = settle();
      const Task task = select_later(loop.executor());
      has_lost = has_lost && decoy.first.send(1).ok() && decoy.second.try_recv().ok();
    }
    return selector.remove(id) && has_lost && settle();
  }

  Selector selector;
};

// As Crowd::settle(), and none has roused an arm of another's.
[[nodiscard]] inline bool settle_together(std::initializer_list<Crowd*> all) {
  for (int i = 0; i < 4; ++i) {
    if (!std::ranges::all_of(all, &Crowd::settle)) return false;
    if (std::ranges::none_of(all, &Crowd::has_roused_arms)) return true;
  }
  return false;
}

}  // namespace parley::test

#endif  // PARLEY_TESTS_CHANNELS_CROWD_H_

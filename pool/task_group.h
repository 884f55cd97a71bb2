// A scope on a pool: it waits for its tasks, and the first failure stops the rest.
//
//   parley::TaskGroup group(pool, {.limit = 8});
//   for (const std::string& url : urls) {
//     group.spawn([&](std::stop_token stop) { return fetch(url, stop); });
//   }
//   absl::Status fetched = group.wait(30s);
//
// A task fails by returning a status that is not OK, or by throwing. To stop the group is to
// destroy the tasks that have not started, at once, and to stop its token. That ends the waits of a
// coroutine Task; a plain function passes the token to its own. A group stays stopped.
//
// Roles: any thread or task may make any call, and the group's own tasks may spawn more. The pool
// outlives every spawn().
// Ordering: what the tasks did, and the destruction of their captures, is visible after a wait.
// Memory: about 80 bytes for each task that has not ended, besides its captures.

#ifndef PARLEY_POOL_TASK_GROUP_H_
#define PARLEY_POOL_TASK_GROUP_H_

#include <cstddef>
#include <exception>
#include <stop_token>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/wait.h"
#include "parley/pool/internal/group_core.h"
#include "parley/pool/pool.h"
#include "parley/pool/task.h"

namespace parley {

struct TaskGroupOptions {
  // How many tasks may have started and not ended, counting those that wait; 0 for any number. The
  // others start in the order of spawn(), which does not block.
  std::size_t limit = 0;
};

class TaskGroup {
 public:
  explicit TaskGroup(Pool& pool, TaskGroupOptions options = {});
  TaskGroup(const TaskGroup&) = delete;
  TaskGroup& operator=(const TaskGroup&) = delete;

  // Waits, and stops the group if an exception is passing or its fiber or Task is stopped. A
  // failure that no wait has returned is dropped, or if it is an exception goes to
  // PoolOptions::on_lost_exception.
  ~TaskGroup();

  // `function` takes nothing or a std::stop_token, and returns nothing, an absl::Status, or a Task
  // of one of those; or it is such a Task. Returns whether it was accepted: not if the group has
  // been stopped, nor if the pool is closed, which is then the group's failure.
  template <internal::tasks::GroupFunction Function>
  bool spawn(Function function) {
    return core_->spawn(internal::tasks::make_member(std::move(function), *core_));
  }

  // Returns once no task is left, with the first failure; an exception is rethrown. If `wait` runs
  // out, or the calling fiber is cancelled, that is a failure, and so stops the group. Without a
  // limit, a task of the pool runs the group's queued tasks itself. After OK, more may be spawned.
  absl::Status wait(const Wait& wait = internal::forever());

  // The same in a Task, whose stop request is a failure too. It comes before the destructor, which
  // would block.
  Task<absl::Status> async_wait(Wait wait = {});

  // Stops the group. A reason that is not OK is a failure. Without one, kAborted is none either.
  void cancel(const absl::Status& reason = absl::OkStatus()) noexcept;

  std::stop_token stop_token() const { return core_->token(); }

  // Misuse ends up here, to be told what is wrong.
  template <typename Function>
  bool spawn(Function /*function*/) {
    constexpr bool kFits = internal::tasks::GroupFunction<Function>;
    static_assert(kFits,
                  "parley: a task of a group takes nothing or a std::stop_token, and returns "
                  "nothing or an absl::Status. Let it write its result to a captured variable.");
    return false;
  }

 private:
  const internal::Ref<internal::tasks::GroupCore> core_;
  const int exceptions_ = std::uncaught_exceptions();
  internal::Tenants waits_;
};

}  // namespace parley

#endif  // PARLEY_POOL_TASK_GROUP_H_

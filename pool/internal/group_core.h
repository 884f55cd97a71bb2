// What is behind a TaskGroup. A member is
//
//   waiting   in `waiting_`, since the limit has been reached
//   queued    in `queued_`, and in a queue of the pool
//   taken     by a worker, by a task that waits for the group, or by a failure
//
// Whoever unlinks it, under the lock, has taken it. Its entry in the pool's queue is then spent,
// and keeps only its memory. A coroutine has a hold on the pool from its start, since it may wait
// without a thread; so the pool is there for as long as any member is unfinished.

#ifndef PARLEY_POOL_INTERNAL_GROUP_CORE_H_
#define PARLEY_POOL_INTERNAL_GROUP_CORE_H_

#include <cstddef>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <stop_token>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/futex_lock.h"
#include "parley/base/internal/linked_list.h"
#include "parley/base/internal/outcome.h"
#include "parley/base/internal/process.h"
#include "parley/memory/internal/pooled.h"
#include "parley/memory/internal/ref.h"
#include "parley/pool/internal/combining.h"
#include "parley/pool/internal/count.h"
#include "parley/pool/internal/lost.h"
#include "parley/sync/cqs.h"
#include "parley/sync/internal/broadcast.h"

namespace parley::internal::tasks {

class GroupCore;

class Member : public pooling::Job, public Linked<Member> {
 public:
  virtual ~Member();

  void run(pooling::Worker& worker) final;
  bool discard_if_spent() noexcept final;
  const void* root() const noexcept final { return group_.get(); }

  pooling::Count references;

 protected:
  Member() noexcept;

  // Destroys the function, and tells the group, which drops its reference.
  void end(const absl::Status& status, std::exception_ptr thrown) noexcept;

  Ref<GroupCore> group_;

 private:
  friend class GroupCore;

  // Leads to end(), now or later.
  virtual void begin(pooling::Worker& worker) = 0;
  virtual void drop_function() noexcept = 0;

  Atomic<bool> taken_{false};  // Relaxed: the lock orders it, and without that it only lets go.
};

class GroupCore final : public Pooled {
 public:
  // `scheduler` is null if the pool was moved from.
  GroupCore(pooling::Scheduler* scheduler, std::size_t limit)
      : scheduler_(scheduler), limit_(limit) {}

  bool spawn(Ref<Member> member) noexcept;
  void stop(const absl::Status& why, std::exception_ptr thrown = nullptr) noexcept;

  // Made on first use. Whoever spawns a member that needs it does that.
  const std::stop_token& token();

  // An error if the caller could never see it end.
  absl::Status check_waiter(const Frame* frame) const;
  absl::Status wait(const Wait& wait);
  void stop_if_it_outlasts(const Wait& wait);
  void outlast();

  bool is_idle() const noexcept { return unfinished_.load() == 0; }
  auto idleness() noexcept {
    return Broadcast(idlers_, "the tasks of a group", [this] { return is_idle(); });
  }

  // Once it is idle. The first rethrows.
  absl::Status result();
  void drop_result() noexcept;

  bool is_inherited() const noexcept { return mark_.inherited(); }

  pooling::Count references;

 private:
  friend class Member;
  friend class PlainMember;
  friend class CoroutineMember;

  Member* take(Member* member) noexcept;
  void queue(Member& member) noexcept;
  void submit(Member& member) noexcept;
  void help(pooling::Worker& worker);
  void note_end() noexcept;
  void count_down(std::unique_lock<FutexLock>& guard, std::size_t ended) noexcept;

  pooling::Scheduler* const scheduler_;
  const std::size_t limit_;
  const ProcessMark mark_;
  Cqs idlers_;

  FutexLock lock_;
  Atomic<std::size_t> unfinished_{0};
  Plain<std::size_t> active_ = 0;  // Queued or running.
  LinkedList<Member> waiting_;
  LinkedList<Member> queued_;
  Plain<bool> stopped_ = false;
  std::stop_source source_{std::nostopstate};
  std::stop_token token_;
  absl::Status failure_;
  Ref<pooling::Thrown> thrown_;
};

class PlainMember : public Member {
 private:
  friend class GroupCore;

  // Those on this thread's stack.
  struct PARLEY_SHARED Running {
    const GroupCore* group = nullptr;
    const Running* outer = nullptr;
  };

  void begin(pooling::Worker& worker) final;
  virtual absl::Status invoke(const std::stop_token& stop) = 0;
};

class CoroutineMember : public Member, private Parent {
 private:
  void begin(pooling::Worker& worker) final;
  Frame* child_ended(Slot& slot, Driver& driver) noexcept final;
  const void* owner() const noexcept final { return group_.get(); }

  virtual Slot& slot() noexcept = 0;
  virtual absl::Status take_result() = 0;
};

template <typename Function>
concept TakesStop = std::invocable<Function&, std::stop_token>;

template <typename Function>
class PlainMemberOf final : public PlainMember, public Pooled {
 public:
  explicit PlainMemberOf(Function&& function) : function_(std::move(function)) {}
  ~PlainMemberOf() override {}

 private:
  absl::Status invoke(const std::stop_token& stop) override {
    if constexpr (TakesStop<Function>) {
      return outcome_of(function_, std::stop_token(stop));
    } else {
      return outcome_of(function_);
    }
  }
  void drop_function() noexcept override { std::destroy_at(std::addressof(function_)); }

  union {
    Function function_;
  };
};

template <typename T>
class CoroutineMemberOf final : public CoroutineMember, public Pooled {
 public:
  explicit CoroutineMemberOf(Task<T>&& task) noexcept : slot_(task) {}

 private:
  Slot& slot() noexcept override { return slot_; }
  absl::Status take_result() override { return slot_.take_element(); }
  void drop_function() noexcept override {
    if (slot_.parent == nullptr) slot_.skip();
  }

  SlotFor<T> slot_;
};

// What a member gives, with Task<T> taken for T.
template <typename R>
struct Unwrapped : ValueOfResult<R> {};
template <typename T>
struct Unwrapped<Task<T>> : ValueOfResult<T> {};

template <typename Function>
struct Called : std::invoke_result<Function&> {};
template <TakesStop Function>
struct Called<Function> : std::invoke_result<Function&, std::stop_token> {};
template <typename T>
struct Called<Task<T>> : std::type_identity<Task<T>> {};

template <typename Function>
concept GroupFunction =
    std::move_constructible<Function> &&
    std::is_void_v<typename Unwrapped<std::decay_t<typename Called<Function>::type>>::Type>;

template <typename Function>
Ref<Member> make_member(Function function, GroupCore& group) {
  if constexpr (kIsTask<Function>) {
    group.token();
    return Ref<Member>(new CoroutineMemberOf<ResultOf<Function>>(std::move(function)));
  } else if constexpr (!kIsTask<typename Called<Function>::type>) {
    if constexpr (TakesStop<Function>) group.token();
    return Ref<Member>(new PlainMemberOf<Function>(std::move(function)));
  } else if constexpr (TakesStop<Function>) {
    return make_member(call_in_task(std::move(function), group.token()), group);
  } else {
    return make_member(call_in_task(std::move(function)), group);
  }
}

}  // namespace parley::internal::tasks

#endif  // PARLEY_POOL_INTERNAL_GROUP_CORE_H_

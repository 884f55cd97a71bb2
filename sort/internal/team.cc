#include "parley/sort/internal/team.h"

#include <cstddef>
#include <new>
#include <optional>
#include <utility>
#include <variant>

#include "absl/strings/str_format.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/status.h"
#include "parley/pool/pool.h"
#include "parley/protocols/internal/log.h"
#include "parley/sort/internal/worker.h"

namespace parley::internal::sorting {
namespace {

// The calling thread with `threads - 1` others. It is a `Steps` in the sense of runs.h.
class Team {
 public:
  Team(Service& service, std::unique_ptr<Worker>& worker, Job& job, int first, int threads)
      : service_(service), worker_(worker), job_(job), first_(first), threads_(threads) {}

  Layout run(const Work& work) {
    if (const auto* const to_sort = std::get_if<Sort>(&work)) {
      const Layout layout = sort(*to_sort);
      if (!to_sort->settle) return layout;
      settle(*this, {to_sort->slice, layout}, to_sort->target);
      return {to_sort->target};
    }
    if (const auto* const to_merge = std::get_if<Merge>(&work)) merge(*to_merge);
    if (const auto* const to_reverse = std::get_if<Reversal>(&work)) reverse(*to_reverse);
    return {};
  }

  void merge(const Merge& whole) {
    if (!can_share()) return job_.merge(whole);
    const std::size_t count = near_share(whole.a.size() + whole.b.size());
    const std::size_t from_a = job_.share_of_a(whole, count);
    const auto [a_near, a_far] = cut(whole.a, from_a);
    const auto [b_near, b_far] = cut(whole.b, count - from_a);
    share(Merge{a_near, b_near, whole.out, whole.from},
          Merge{a_far, b_far, whole.out + count, whole.from});
  }

  void reverse(const Reversal& whole) {
    if (!can_share()) return job_.reverse(whole);
    const auto [near, far] = cut(whole.front, near_share(whole.front.size()));
    share(Reversal{near, whole.mirror}, Reversal{far, whole.mirror});
  }

  bool merge_at_home(Slice left, Slice right) { return job_.merge_at_home(left, right, threads_); }
  bool continues(std::size_t position, Layout layout) { return job_.continues(position, layout); }
  bool halted() const { return job_.halt().raised(); }

 private:
  Layout sort(const Sort& whole) {
    if (!can_share()) return job_.sort(whole.slice, whole.target);
    const auto [near, far] = cut(whole.slice, near_share(whole.slice.size()));
    const Side side = opposite(whole.target);
    const auto [near_layout, far_layout] = share(Sort{near, side}, Sort{far, side});
    return combine(*this, {near, near_layout}, {far, far_layout}, whole.target);
  }

  int far_threads() const { return threads_ / 2; }
  int near_threads() const { return threads_ - far_threads(); }

  std::size_t near_share(std::size_t size) const {
    return size / static_cast<std::size_t>(threads_) * static_cast<std::size_t>(near_threads());
  }

  static std::pair<Slice, Slice> cut(Slice slice, std::size_t count) {
    return {{slice.begin, slice.begin + count}, {slice.begin + count, slice.end}};
  }

  bool can_share() {
    if (threads_ == 1 || halted()) return false;
    if (service_.pool != nullptr) return true;
    if (!worker_) worker_.reset(new (std::nothrow) Worker);
    return worker_ != nullptr;
  }

  // Does `near` while the worker does `far`. If there is no worker to be had, does both.
  std::pair<Layout, Layout> share(const Work& near, const Work& far) {
    if (service_.pool != nullptr) return fork(near, far);
    const int far_service = first_ + near_threads();
    worker_->request({&job_, far_service, far_threads(), far});
    Team near_team(service_, worker_->next, job_, first_, near_threads());
    const Layout near_layout = near_team.run(near);
    Worker::Reply reply = worker_->await();
    if (!reply.cancellation.ok()) {
      service_.cancellation = std::move(reply.cancellation);
      service_.cancelled_by = far_service;
    }
    return {near_layout, reply.layout ? *reply.layout : near_team.run(far)};
  }

  // The same on a pool. What that has not run, for whatever reason, is run here.
  std::pair<Layout, Layout> fork(const Work& near, const Work& far) {
    Team near_team(service_, worker_, job_, first_, near_threads());
    Team far_team(service_, worker_, job_, first_ + near_threads(), far_threads());
    std::optional<Layout> near_layout;
    std::optional<Layout> far_layout;
    const auto do_near = [&] { near_layout = near_team.run(near); };
    const auto do_far = [&] {
      // A thief may have no hold yet. If it has, there is a sort below this that must finish first.
      const bool outermost = !ExitHold::exists();
      const ExitHold exit_hold;
      far_layout = far_team.run(far);
      if (outermost) exit_hold.release();
    };
    attempt([&] { service_.pool->fork_join(do_near, do_far).IgnoreError(); });
    if (!near_layout) do_near();
    if (!far_layout) do_far();
    return {*near_layout, *far_layout};
  }

  Service& service_;
  std::unique_ptr<Worker>& worker_;
  Job& job_;
  int first_;
  int threads_;
};

}  // namespace

Service::Service() = default;
Service::~Service() = default;

Layout perform(Service& service, const Task& task) {
  service.cancellation = absl::OkStatus();
  return Team(service, service.workers, *task.job, task.service, task.threads).run(task.work);
}

void log_halt(const Service& service, const Task& task) {
  attempt([&] {
    if (!logs(Level::kDebug)) return;
    Halt& halt = task.job->halt();
    if (halt.raised_by_this_thread()) {
      log(Level::kDebug,
          absl::StrFormat("sort service %d fails: %s", task.service, halt.reason().ToString()));
    } else if (!service.cancellation.ok()) {
      log(Level::kDebug,
          absl::StrFormat("sort service %d passes on the cancellation of service %d: %s",
                          task.service, service.cancelled_by,
                          cancel_reason(service.cancellation).ToString()));
    } else {
      log(Level::kDebug, absl::StrFormat("sort service %d stops early", task.service));
    }
  });
}

}  // namespace parley::internal::sorting

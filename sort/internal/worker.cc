#include "parley/sort/internal/worker.h"

#include <tuple>
#include <utility>
#include <variant>

#include "absl/status/statusor.h"
#include "parley/base/internal/exceptions.h"
#include "parley/sort/internal/team.h"

namespace parley::internal::sorting {
namespace {

bool within_job(const Task& task) {
  const auto fits = [&](Slice slice) {
    return slice.begin <= slice.end && slice.end <= task.job->size();
  };
  if (const auto* const sort = std::get_if<Sort>(&task.work)) return fits(sort->slice);
  if (const auto* const merge = std::get_if<Merge>(&task.work)) {
    return fits(merge->a) && fits(merge->b) &&
           fits({merge->out, merge->out + merge->a.size() + merge->b.size()});
  }
  const auto& reversal = std::get<Reversal>(task.work);
  return fits(reversal.front) && reversal.mirror - reversal.front.begin < task.job->size();
}

struct WorkerProtocol {
  const Protocol value = proto::rec([](const Protocol& self) {
    const Protocol reply = proto::recv<Layout>("layout").or_cancel().then(self);
    return proto::send<Task>("task").where("within the job", within_job).or_cancel().then(reply);
  });
};

}  // namespace

Worker::~Worker() {
  client_.cancel();
  next.reset();  // The other workers wind down while this one does.
  end();
}

void Worker::request(const Task& task) {
  receipt_.reset();
  bool sent = false;
  attempt([&] { sent = (thread_.started() || start()) && client_.send(task).ok(); });
  if (!sent) end();
}

Worker::Reply Worker::await() {
  Reply reply;
  if (thread_.started()) {
    attempt([&] {
      const Uninterrupted uninterrupted;  // The service is working on the caller's items.
      absl::StatusOr<Layout> layout = client_.recv<Layout>();
      if (layout.ok()) {
        reply.layout = *layout;
      } else {
        reply.cancellation = std::move(layout).status();
      }
    });
  }
  if (!reply.layout) {
    end();
    reply.layout = receipt_;
  }
  return reply;
}

bool Worker::start() {
  std::tie(client_, server_) = make_session(lasting<WorkerProtocol>().value);
  return thread_.start<&Worker::run>(*this);
}

void Worker::end() {
  client_ = Session();
  thread_.join();
  server_ = Session();
}

void Worker::run() {
  Session session = std::move(server_);
  const ExitHold exit_hold;  // An exit halts the job, and so this thread ends anyway.
  attempt([&] { serve(session); });
}

void Worker::serve(Session& session) {
  Service service;
  while (true) {
    const absl::StatusOr<Task> task = session.recv<Task>();
    if (!task.ok()) return;
    const Layout layout = perform(service, *task);

    Job& job = *task->job;
    if (job.halt().raised()) {
      if (const auto* const sort = std::get_if<Sort>(&task->work)) {
        settle(job, {sort->slice, layout}, Side::kHome);
      }
      receipt_ = Layout{Side::kHome};
      log_halt(service, *task);
      session.cancel(service.cancellation.ok() ? job.halt().reason() : service.cancellation);
      return;
    }
    receipt_ = layout;
    if (!session.send(layout).ok()) return;
  }
}

}  // namespace parley::internal::sorting

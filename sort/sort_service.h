// The merge sort as a long-lived service: a client sends a comparator, then one job after another.
//
//   using Job = std::vector<int>;
//   auto [client, server] = parley::make_session(parley::sort_protocol<Job, std::greater<>>());
//   std::jthread service([&server] {
//     parley::serve_sorts<Job, std::greater<>>(std::move(server)).IgnoreError();
//   });
//   absl::Status status = client.send(std::greater<>());
//   status = client.choose("sort");                             // These three lines, for each job.
//   status = client.send(Job{1, 3, 2});
//   auto reply = client.recv<parley::SortReply<Job>>();         // reply->values is {3, 2, 1}.
//   status = client.choose("finish");
//
// A job always comes back, sorted or not, and a failed job does not end the service. Worker threads
// are kept from one job to the next, and sleep in between.

#ifndef PARLEY_SORT_SORT_SERVICE_H_
#define PARLEY_SORT_SORT_SERVICE_H_

#include <concepts>
#include <exception>
#include <functional>
#include <ranges>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/protocols/session.h"
#include "parley/sort/internal/halt.h"
#include "parley/sort/internal/sort_range.h"
#include "parley/sort/internal/sort_tree.h"
#include "parley/sort/merge_sort.h"
#include "parley/sort/sort_options.h"

namespace parley {

// The service's answer to one job.
template <SortableRange Range>
struct SortReply {
  // Sorted if `status` is OK, and otherwise a permutation of the job.
  Range values;
  // What merge_sort would have returned, or kUnknown if it would have thrown.
  absl::Status status;
  // What it would have thrown.
  std::exception_ptr exception;
};

// The client's side of the conversation:
//
//   !Compare. rec self. choose { sort: !Range. ?SortReply<Range>. self,  finish: end }
//
// The client may cancel whenever it is its turn to speak.
template <SortableRange Range,
          SortComparator<std::ranges::range_value_t<Range>> Compare = std::less<>>
Protocol sort_protocol() {
  const Protocol jobs = proto::rec([](const Protocol& self) {
    const Protocol reply = proto::recv<SortReply<Range>>("reply").then(self);
    const Protocol job = proto::send<Range>("job").or_cancel().then(reply);
    return proto::choose({{"sort", job}, {"finish", proto::end()}}).or_cancel();
  });
  return proto::send<Compare>("comparator").or_cancel().then(jobs);
}

// Serves one client on the calling thread. `session` follows the dual of sort_protocol<Range,
// Compare>(). Returns OK when the client finishes, and otherwise the error that ended the session.
//
// `options` apply to every job: once `options.stop` is requested, jobs come back with kAborted.
template <SortableRange Range,
          SortComparator<std::ranges::range_value_t<Range>> Compare = std::less<>>
absl::Status serve_sorts(Session session, SortOptions options = {}) {
  const absl::StatusOr<Compare> compare = session.recv<Compare>();
  if (!compare.ok()) return compare.status();
  internal::sorting::SortTree tree(std::move(options));
  while (true) {
    const absl::StatusOr<std::string> label = session.offer();
    if (!label.ok() || *label == "finish") return label.status();
    absl::StatusOr<Range> job = session.recv<Range>();
    if (!job.ok()) return job.status();

    SortReply<Range> reply{*std::move(job), absl::OkStatus(), nullptr};
    reply.status = internal::try_or(
        [&] { return internal::sorting::sort_range(tree, reply.values, *compare); },
        [&] {
          reply.exception = std::current_exception();
          return absl::UnknownError("the sort threw an exception");
        });
    if (absl::Status sent = session.send(std::move(reply)); !sent.ok()) return sent;
  }
}

}  // namespace parley

#endif  // PARLEY_SORT_SORT_SERVICE_H_

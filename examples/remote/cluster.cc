#include "examples/remote/cluster.h"

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <stop_token>
#include <thread>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "examples/remote/protocol.h"
#include "parley/channels/shared_channel.h"
#include "parley/remote/client.h"

namespace example {
namespace {

struct Assignment {
  std::string piece;
  std::uint64_t offset;  // Of its run.
};

// Of a run that has come back.
struct Report {
  absl::Status stored;
};
using Reporter = parley::SharedSender<Report>;

struct Worker {
  std::string address;
  parley::remote::Client client;
  std::atomic<int> refusals = 0;
  std::stop_source stop;  // Ends all of its sessions.
};

class Cluster {
 public:
  Cluster(const Job& job, const ClusterOptions& options, RunFile& runs, Progress& progress)
      : job_(job), options_(options), runs_(runs), progress_(progress) {
    std::tie(assign_, assignments_) = parley::make_mpmc<Assignment>();
  }

  ~Cluster() {
    for (Worker& worker : workers_) worker.stop.request_stop();
    done_.request_stop();
  }

  absl::Status start() {
    const auto credentials = client_credentials(options_.security);
    if (!credentials.ok()) return credentials.status();
    const parley::remote::Limits limits = {.message_bytes = 2 * kMaxPieceBytes,
                                           .handshake = options_.timeout,
                                           .silence = options_.timeout,
                                           .linger = absl::Seconds(1)};
    for (const std::string& address : options_.addresses) {
      auto client = parley::remote::make_client(address, {*credentials, limits});
      if (!client.ok()) return explain_refusal(address, client.status());
      Worker& worker = workers_.emplace_back();
      worker.address = address;
      worker.client = *std::move(client);
    }
    auto [report, reports] = parley::make_mpsc<Report>();
    reports_ = std::move(reports);
    for (Worker& worker : workers_) {
      for (int i = 0; i < options_.sessions; ++i) {
        threads_.emplace_back(&Cluster::employ, this, std::ref(worker), report);
      }
    }
    return absl::OkStatus();
  }

  absl::Status sort(Piece piece) {
    const absl::StatusOr<Run> run = runs_.add(piece.text.size(), piece.longest_line);
    if (!run.ok()) return run.status();
    // A line that fits no piece is a run as it is.
    if (piece.text.size() > job_.piece_bytes) return store(run->offset, piece.text);
    if (absl::Status room = wait_until_pending(threads_.size() + 1); !room.ok()) return room;
    ++pending_;
    return assign_.send(Assignment{std::move(piece.text), run->offset});
  }

  // Also waits for those that are still connecting, so that no failure goes without a warning.
  absl::Status finish() {
    if (absl::Status sorted = wait_until_pending(0); !sorted.ok()) return sorted;
    done_.request_stop();
    threads_.clear();
    return absl::OkStatus();
  }

 private:
  absl::Status wait_until_pending(std::size_t most) {
    for (; pending_ > most; --pending_) {
      absl::StatusOr<Report> report = reports_.recv();
      if (!report.ok()) {
        const std::lock_guard guard(mutex_);
        return absl::UnavailableError("no worker is left; the last was " + last_failure_);
      }
      if (!report->stored.ok()) return report->stored;
    }
    return absl::OkStatus();
  }

  absl::Status store(std::uint64_t offset, const std::string& run) {
    progress_.add(run.size());
    return runs_.file().write(offset, run);
  }

  void employ(Worker& worker, Reporter reporter) {
    absl::StatusOr<parley::Session> session =
        worker.client.connect(kSortProtocolName, protocol_, worker.stop.get_token(),
                              {.roles = {"coordinator", "worker"}});
    if (session.ok()) {
      const absl::Status status = converse(*session, worker.stop.get_token(), reporter);
      if (!status.ok()) give_up(worker, status);
    } else if (++worker.refusals == options_.sessions) {  // A busy one may accept only some.
      give_up(worker, session.status());
    }
  }

  absl::Status converse(parley::Session& session, const std::stop_token& stop, Reporter& reporter) {
    absl::Status status = session.send(job_.order.numeric);
    status.Update(session.send(job_.order.reverse));
    while (status.ok()) {
      absl::StatusOr<Assignment> next = assignments_.recv(done_.get_token());
      if (!next.ok()) return session.choose("done", stop);
      const absl::StatusOr<std::string> run = ask(session, next->piece, stop);
      if (!run.ok()) {
        assign_.send(*std::move(next)).IgnoreError();
        return run.status();
      }
      status = reporter.send(Report{store(next->offset, *run)});
    }
    return status;
  }

  absl::StatusOr<std::string> ask(parley::Session& session, const std::string& piece,
                                  const std::stop_token& stop) const {
    if (stop.stop_requested()) return absl::AbortedError("");
    const absl::Duration limit = 10 * options_.timeout;
    const parley::Wait wait = parley::Wait(limit, stop).from_now();
    const absl::Status sent = session.choose_with("sort", piece, wait);
    absl::StatusOr<std::string> run = sent.ok() ? session.recv<std::string>(wait) : sent;
    if (!absl::IsDeadlineExceeded(run.status())) return run;
    return absl::DeadlineExceededError("it kept a piece for " + absl::FormatDuration(limit));
  }

  void give_up(Worker& worker, const absl::Status& status) {
    if (!worker.stop.request_stop()) return;
    const absl::Status cause = parley::cancel_reason(status);
    const std::string name = worker.address + ": ";
    const std::lock_guard guard(mutex_);
    last_failure_ = absl::StrCat(name, absl::StripPrefix(cause.message(), "the server at " + name));
    progress_.warn("gave up on the worker at " + last_failure_);
  }

  const Job& job_;
  const ClusterOptions& options_;
  RunFile& runs_;
  Progress& progress_;
  const parley::Protocol protocol_ = sort_protocol();

  parley::SharedSender<Assignment> assign_;
  parley::SharedReceiver<Assignment> assignments_;
  parley::MpscReceiver<Report> reports_;  // It ends with the last thread.
  std::size_t pending_ = 0;               // Assignments without a report.
  std::stop_source done_;

  std::mutex mutex_;
  std::string last_failure_;

  std::deque<Worker> workers_;
  std::vector<std::jthread> threads_;
};

}  // namespace

absl::StatusOr<RunFile> sort_pieces(const Job& job, const ClusterOptions& options,
                                    Progress& progress) {
  parley::set_logger(nullptr);  // A violation is in the warning about its worker.
  absl::StatusOr<RunFile> runs = RunFile::make();
  if (!runs.ok()) return runs;
  absl::Status status;
  {
    Cluster cluster(job, options, *runs, progress);
    status = cluster.start();
    if (status.ok()) {
      status = cut_into_pieces(job, [&](Piece piece) { return cluster.sort(std::move(piece)); });
    }
    if (status.ok()) status = cluster.finish();
  }
  if (!status.ok()) return status;
  return runs;
}

}  // namespace example

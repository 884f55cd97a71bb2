// The SPSC queue and the channel as Subjects, with Figures 12 and 13 of "Exceptional Actris" as
// their models. A result is a message, or a status code negated.

#ifndef PARLEY_TESTS_LINEARIZABILITY_SPSC_SUBJECT_H_
#define PARLEY_TESTS_LINEARIZABILITY_SPSC_SUBJECT_H_

#include <compare>
#include <tuple>
#include <vector>

#include "parley/channels/channel.h"
#include "tests/linearizability/program.h"

namespace parley::linearizability {

constexpr Value failure(absl::StatusCode code) { return -static_cast<Value>(code); }
inline Value result_of(const absl::Status& status) { return failure(status.code()); }
inline Value result_of(const absl::StatusOr<Value>& result) {
  return result.ok() ? *result : failure(result.status().code());
}

struct QueueModel {
  using enum absl::StatusCode;

  Value send(Value message) {
    if (ending != kUnavailable) return failure(kFailedPrecondition);
    if (receiver_gone) return failure(kCancelled);
    messages.push_back(message);
    return 0;
  }
  Value receive() {
    if (receiver_gone) return failure(kFailedPrecondition);
    if (messages.empty()) return failure(ending);
    const Value message = messages.front();
    messages.erase(messages.begin());
    return message;
  }
  void end(absl::StatusCode code) {
    if (ending == kUnavailable) ending = code;
  }

  bool accepts(const Call& call, Value result) {
    if (call.operation == "send") return result == send(call.argument);
    if (call.operation == "recv") return result == receive();
    if (call.operation == "close") end(kOutOfRange);
    if (call.operation == "cancel") end(kCancelled);
    if (call.operation == "leave") receiver_gone = true;
    return true;
  }

  auto operator<=>(const QueueModel&) const = default;

  std::vector<Value> messages;
  absl::StatusCode ending = kUnavailable;
  bool receiver_gone = false;
};

struct QueueSubject {
  using Model = QueueModel;

  static std::vector<Role> roles() {
    return {{"sender", 1, {"send", "send", "send", "send", "send", "send", "close", "cancel"}},
            {"receiver", 1, {"recv", "recv", "recv", "recv", "recv", "leave"}}};
  }

  QueueSubject() { std::tie(tx, rx) = make_queue<Value>(); }

  Value run(const Call& call) {
    if (call.operation == "send") return result_of(tx.send(call.argument));
    if (call.operation == "recv") return result_of(rx.try_recv());
    if (call.operation == "close") tx.close();
    if (call.operation == "cancel") tx.cancel();
    if (call.operation == "leave") rx.cancel();
    return 0;
  }

  Sender<Value> tx;
  Receiver<Value> rx;
};

// An operation's name starts with the end that calls it.
inline std::size_t end_of(const Call& call) { return call.operation[0] == 'a' ? 0 : 1; }

struct ChannelModel {
  bool accepts(const Call& call, Value result) {
    QueueModel& out = queues[end_of(call)];
    QueueModel& in = queues[1 - end_of(call)];
    const Call local = {call.operation.substr(2), call.argument};
    if (local.operation == "cancel") in.receiver_gone = true;
    return (local.operation == "recv" ? in : out).accepts(local, result);
  }

  auto operator<=>(const ChannelModel&) const = default;

  QueueModel queues[2];
};

struct ChannelSubject {
  using Model = ChannelModel;

  static std::vector<Role> roles() {
    return {{"end", 1, {"a.send", "a.send", "a.send", "a.recv", "a.recv", "a.close", "a.cancel"}},
            {"end", 1, {"b.send", "b.send", "b.recv", "b.recv", "b.recv", "b.close", "b.cancel"}}};
  }

  ChannelSubject() { std::tie(ends[0], ends[1]) = make_channel<Value>(); }

  Value run(const Call& call) {
    Endpoint<Value>& end = ends[end_of(call)];
    bool& was_refused = refused[end_of(call)];
    if (call.operation.ends_with("send")) {
      const absl::Status status = end.send(call.argument);
      was_refused = was_refused || absl::IsCancelled(status);
      return result_of(status);
    }
    // Cancelling is atomic to recv(). try_recv() can fall between its two steps; see end_sides().
    if (call.operation.ends_with("recv"))
      return result_of(was_refused ? end.recv() : end.try_recv());
    call.operation.ends_with("close") ? end.close() : end.cancel();
    return 0;
  }

  Endpoint<Value> ends[2];
  bool refused[2] = {};
};

}  // namespace parley::linearizability

#endif  // PARLEY_TESTS_LINEARIZABILITY_SPSC_SUBJECT_H_

#include "parley/remote/internal/shape.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <set>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parley/protocols/internal/outline.h"
#include "parley/protocols/internal/relay.h"
#include "parley/remote/internal/fields.h"
#include "parley/remote/internal/frames.h"

namespace parley::internal::relaying {
namespace {

constexpr Tag kHelloState = bytes_tag(4);
constexpr Tag kStateKind = number_tag(1);
constexpr Tag kStateType = bytes_tag(2);
constexpr Tag kStateWay = bytes_tag(3);
constexpr Tag kStateTimes = number_tag(4);
constexpr Tag kWayLabel = bytes_tag(1);
constexpr Tag kWayState = number_tag(2);

// What lies beyond these is left to the checks of each step.
constexpr std::size_t kStatesShown = 1024;
constexpr std::size_t kPairsCompared = 16'384;

constexpr std::size_t kMostStatesAndWays = 65'536;

enum class Move : std::uint8_t {
  kHidden,
  kEnd,
  kSend,
  kReceive,
  kChoose,
  kOffer,
  kCancel,
  kCancelled,
  kRepeat,
};

struct Way {
  std::string_view label;
  std::uint64_t state = 0;
};

struct State {
  bool is_choice() const { return move == Move::kChoose || move == Move::kOffer; }
  bool is_message() const { return move == Move::kSend || move == Move::kReceive; }

  Move move = Move::kHidden;
  std::string_view type;
  std::vector<Way> ways;  // Those of a choice are in the order of their labels.
  std::optional<std::uint64_t> times;
};

using States = std::vector<State>;

Move move_of(const Face* face) {
  switch (face != nullptr ? face->kind : Kind::kDeferred) {
    case Kind::kMessage:
      return face->sends ? Move::kSend : Move::kReceive;
    case Kind::kChoice:
      return face->sends ? Move::kChoose : Move::kOffer;
    case Kind::kCancel:
      return face->sends ? Move::kCancel : Move::kCancelled;
    case Kind::kEnd:
      return Move::kEnd;
    case Kind::kRepeat:
    case Kind::kCounted:
      return Move::kRepeat;
    default:
      return Move::kHidden;
  }
}

// An update sends nothing, so it is no part of a shape.
std::size_t past_updates(const Outline& outline, std::size_t state) {
  for (std::size_t passed = 0; passed < outline.size(); ++passed) {
    if (outline.face(state) == nullptr || outline.face(state)->kind != Kind::kUpdate) break;
    state = outline.successors(state).front();
  }
  return state;
}

absl::Status put_state(std::string& out, const Outline& outline, std::size_t state) {
  const Face* const face = outline.face(state);
  const Move move = move_of(face);
  std::string fields;
  if (move == Move::kHidden) return put_bytes(out, kHelloState, fields), absl::OkStatus();
  put_number(fields, kStateKind, static_cast<std::uint64_t>(move));
  absl::Status status;
  if (face->kind == Kind::kMessage) {
    if (face->node->coding == nullptr) return no_codec_error(*face->node->type);
    const std::string type = face->node->coding->name();
    status.Update(check_name(type));
    put_bytes(fields, kStateType, type);
  }
  for (std::size_t i = 0; i < outline.successors(state).size(); ++i) {
    std::string way;
    if (face->kind == Kind::kChoice) {
      status.Update(check_name(face->turnoffs[i].label));
      put_bytes(way, kWayLabel, face->turnoffs[i].label);
    }
    put_number(way, kWayState, past_updates(outline, outline.successors(state)[i]));
    put_bytes(fields, kStateWay, way);
  }
  if (face->kind == Kind::kRepeat) put_number(fields, kStateTimes, face->node->count);
  put_bytes(out, kHelloState, fields);
  return status;
}

bool read_way(std::string_view message, Way& way) {
  return for_each_field(message, [&](const Field& field) {
    if (field.tag == kWayLabel) way.label = field.bytes;
    if (field.tag == kWayState) way.state = field.number;
    return true;
  });
}

bool read_state(std::string_view message, State& state, std::size_t& count) {
  const bool whole = for_each_field(message, [&](const Field& field) {
    if (field.tag == kStateKind) {
      const bool is_known = field.number <= static_cast<std::uint64_t>(Move::kRepeat);
      state.move = is_known ? static_cast<Move>(field.number) : Move::kHidden;
    }
    if (field.tag == kStateType) state.type = field.bytes;
    if (field.tag == kStateTimes) state.times = field.number;
    return field.tag != kStateWay ||
           (++count <= kMostStatesAndWays && read_way(field.bytes, state.ways.emplace_back()));
  });
  if (state.is_choice()) {
    std::ranges::sort(state.ways, {}, &Way::label);
    return whole && std::ranges::adjacent_find(state.ways, {}, &Way::label) == state.ways.end();
  }
  const std::size_t ways = state.is_message() ? 1 : state.move == Move::kRepeat ? 2 : 0;
  return whole && (state.move == Move::kHidden || state.ways.size() == ways);
}

absl::StatusOr<States> read_shape(std::string_view fields) {
  States states;
  std::size_t count = 0;
  const bool whole = for_each_field(fields, [&](const Field& field) {
    if (field.tag != kHelloState) return true;
    ++count;
    return count <= kMostStatesAndWays && read_state(field.bytes, states.emplace_back(), count);
  });
  if (count > kMostStatesAndWays) {
    return absl::ResourceExhaustedError(absl::StrCat("the shape of the protocol has more than ",
                                                     kMostStatesAndWays, " states and ways"));
  }
  const auto leads_out = [&](const State& state) {
    return std::ranges::any_of(state.ways, [&](Way way) { return way.state >= states.size(); });
  };
  if (whole && !states.empty() && std::ranges::none_of(states, leads_out)) return states;
  return absl::InvalidArgumentError("the shape of the protocol is missing or malformed");
}

// Short, and safe to print.
std::string shown(std::string_view name) {
  std::string text;
  show_string(text, name);
  return text;
}

// What the client does there. Of a choice, only one label is named.
std::string move_text(const State& state, const Way* way) {
  switch (state.move) {
    case Move::kSend:
    case Move::kReceive:
      return (state.move == Move::kSend ? "sends " : "receives ") + shown(state.type);
    case Move::kChoose:
      return way != nullptr ? "chooses " + shown(way->label) : "chooses";
    case Move::kOffer:
      return way != nullptr ? "is offered " + shown(way->label) : "is offered a choice";
    case Move::kCancel:
      return "cancels";
    case Move::kCancelled:
      return "is cancelled";
    case Move::kRepeat:
      return state.times ? absl::StrCat("repeats a part ", *state.times, " times")
                         : "repeats a part as often as a variable says";
    default:
      return "is done";
  }
}

const Way* way_only_in(const State& state, const State& other) {
  const auto lacks = [&](Way way) {
    return !std::ranges::binary_search(other.ways, way.label, {}, &Way::label);
  };
  const auto way = std::ranges::find_if(state.ways, lacks);
  return way != state.ways.end() ? &*way : nullptr;
}

// Empty if there is none.
std::string difference(const State& client, const State& server) {
  if (client.move != server.move || (client.is_message() && client.type != server.type) ||
      (client.move == Move::kRepeat && client.times != server.times)) {
    return absl::StrCat("in the client's, the client ", move_text(client, nullptr),
                        "; in the server's, it ", move_text(server, nullptr));
  }
  if (!client.is_choice()) return "";
  if (const Way* way = way_only_in(client, server)) {
    return "only the client's has the label " + shown(way->label);
  }
  const Way* const way = way_only_in(server, client);
  return way != nullptr ? "only the server's has the label " + shown(way->label) : "";
}

struct Pair {
  std::uint64_t client;
  std::uint64_t server;
  std::size_t before;  // The pair that led here, and by which way.
  std::size_t way;
};

std::string path_text(const std::vector<Pair>& pairs, std::size_t last, const States& servers) {
  constexpr int kMovesShown = 6;
  if (last == 0) return "at the start";
  std::string text;
  for (int moves = 0; last != 0 && moves < kMovesShown; ++moves, last = pairs[last].before) {
    const State& state = servers[pairs[pairs[last].before].server];
    const bool enters = state.move == Move::kRepeat && pairs[last].way == 0;
    text = absl::StrCat(enters ? "begins a round" : move_text(state, &state.ways[pairs[last].way]),
                        text.empty() ? "" : ", ", text);
  }
  return absl::StrCat("after the client ", last != 0 ? "…, " : "", text);
}

}  // namespace

absl::StatusOr<std::string> shape_of(const Protocol& protocol) {
  absl::Status status = protocol.status();
  if (!status.ok()) return status;
  const Outline outline(protocol, kStatesShown);
  std::string fields;
  for (std::size_t state = 0; state < outline.size() && status.ok(); ++state) {
    status = put_state(fields, outline, state == 0 ? past_updates(outline, 0) : state);
  }
  if (status.ok()) status = read_shape(fields).status();
  if (!status.ok()) return absl::InvalidArgumentError(status.message());
  return fields;
}

// Breadth first, so that the difference is one of the nearest.
absl::Status compare_shapes(std::string_view clients, std::string_view servers) {
  const absl::StatusOr<States> client = read_shape(clients);
  const absl::StatusOr<States> server = read_shape(servers);
  if (!client.ok() || !server.ok()) return client.ok() ? server.status() : client.status();
  std::vector<Pair> pairs = {{0, 0, 0, 0}};
  std::set<std::pair<std::uint64_t, std::uint64_t>> seen = {{0, 0}};
  for (std::size_t i = 0; i < pairs.size(); ++i) {
    const State& theirs = (*client)[pairs[i].client];
    const State& ours = (*server)[pairs[i].server];
    if (theirs.move == Move::kHidden || ours.move == Move::kHidden) continue;
    if (const std::string text = difference(theirs, ours); !text.empty()) {
      return absl::FailedPreconditionError(
          absl::StrCat("the two protocols differ ", path_text(pairs, i, *server), ": ", text));
    }
    for (std::size_t way = 0; way < ours.ways.size() && pairs.size() < kPairsCompared; ++way) {
      const Pair next = {theirs.ways[way].state, ours.ways[way].state, i, way};
      if (seen.emplace(next.client, next.server).second) pairs.push_back(next);
    }
  }
  return absl::OkStatus();
}

}  // namespace parley::internal::relaying

#include "parley/protocols/internal/walk.h"

#include <algorithm>
#include <optional>

#include "absl/cleanup/cleanup.h"
#include "parley/protocols/internal/explorer.h"
#include "parley/protocols/protocol.h"

namespace parley::internal {
namespace {

// How many receives one send may pass.
constexpr std::size_t kFarthest = 4096;

// How many stops a walk that owes nothing keeps room for.
constexpr std::size_t kMostSpareStops = 64;

bool can_pass(const Face& face) {
  return face.kind == Kind::kChoice || (face.next != nullptr && face.node->updates.empty());
}

}  // namespace

Walk::Number Walk::Owed::add(Position position) {
  futures.push_back(free);
  if (free == kNowhere) {
    absl::Cleanup if_it_throws = [&] { futures.pop_back(); };
    stops.push_back({std::move(position)});
    std::move(if_it_throws).Cancel();
    return futures.back() = static_cast<Number>(stops.size() - 1);
  }
  Stop& stop = stops[free];
  free = std::exchange(stop.incoming, 1);
  stop.position = std::move(position);
  stop.height = 0;
  stop.role = Stop::Role::kFuture;
  return futures.back();
}

// Passes a future, which gets a new one for each way on.
void Walk::Owed::expand(Number number) {
  const Face& face = stops[number].position.face();
  const std::size_t ways = std::max<std::size_t>(face.turnoff_count, 1);
  stops[number].next.reserve(ways);
  absl::Cleanup if_it_throws = [&] {
    for (const Number next : stops[number].next) drop(next);
    stops[number].next.clear();
  };
  for (std::size_t i = 0; i < ways; ++i) {
    Position after = stops[number].position;
    after.take(face.kind == Kind::kChoice ? face.turnoffs[i].next[0] : face.next);
    const Number next = add(std::move(after));
    stops[number].next.push_back(next);
  }
  std::move(if_it_throws).Cancel();
  stops[number].role = Stop::Role::kPassed;
  ++passed;
}

// Takes away one way into a stop, and frees what can then no longer be reached.
void Walk::Owed::drop(Number number) noexcept {
  if (--stops[number].incoming > 0) return;
  stops[number].incoming = kNowhere;
  for (Number dying = number; dying != kNowhere;) {
    const Number freed = std::exchange(dying, stops[dying].incoming);
    Stop& stop = stops[freed];
    for (const Number next : stop.next) {
      if (--stops[next].incoming == 0) stops[next].incoming = std::exchange(dying, next);
    }
    if (std::exchange(stop.role, Stop::Role::kFree) == Stop::Role::kPassed) --passed;
    stop.next.clear();
    stop.position = Position();
    stop.incoming = std::exchange(free, freed);
  }
}

Walk::Number Walk::Owed::resolve(Number number) const noexcept {
  while (stops[number].role == Stop::Role::kMerged) number = stops[number].next.front();
  return number;
}

void Walk::Owed::list_futures() noexcept {
  std::erase_if(futures, [&](Number number) { return stops[number].role != Stop::Role::kFuture; });
}

std::vector<Walk::Number> Walk::Owed::in_reverse() const {
  std::vector<Number> order;
  std::vector<bool> seen(stops.size());
  std::vector<std::pair<Number, std::size_t>> path = {{head, 0}};
  while (!path.empty()) {
    const auto [number, way] = path.back();
    if (way == stops[number].next.size()) {
      order.push_back(number);
      path.pop_back();
      continue;
    }
    ++path.back().second;
    const Number next = resolve(stops[number].next[way]);
    if (!seen[next]) path.emplace_back(next, 0);
    seen[next] = true;
  }
  return order;
}

// A depth-first search from each future, in which a position that is met again is merged.
Walk::Passage Walk::pass_slowly(Reading reading, Rounds* rounds) {
  if (!owes()) {
    if (!can_pass(front_.face())) return {Obstacle::kValue, &front_.face()};
    if (owed_ == nullptr) owed_ = std::make_unique<Owed>();
    owed_->stops.reserve(2);
    owed_->futures.reserve(2);
    owed_->head = owed_->add(std::exchange(front_, Position()));
  }
  Owed& owed = *owed_;
  absl::InlinedVector<std::pair<Number, std::size_t>, 8> path;
  const std::size_t passed_before = owed.passed;
  std::optional<std::size_t> longest_added;  // Known if it gets to the end.
  const absl::Cleanup tidy = [&] {
    owed.longest += longest_added.value_or(owed.passed - passed_before);
    for (const auto& [number, way] : path) owed.stops[number].on_path = false;
    owed.list_futures();
    if (owed.passed == 0) collapse();
  };
  Rounds own_rounds;
  Index seen;
  Number highest = 0;
  bool has_branched = owed.futures.size() > 1;
  const std::size_t limit = owed.passed + kFarthest;

  for (std::size_t i = 0, count = owed.futures.size(); i < count; ++i) {
    for (Number number = owed.futures[i];;) {
      Position& position = owed.stops[number].position;
      position.settle(reading, rounds != nullptr ? rounds : has_branched ? &own_rounds : nullptr);
      const Face& face = position.face();
      const std::uint64_t hash = position.hash();
      const auto twin = seen.find(
          hash, [&](std::size_t other) { return owed.stops[other].position.same_as(position); });
      if (twin.has_value() && owed.stops[*twin].on_path) {
        return {has_branched ? Obstacle::kEndlessOffers : Obstacle::kEndlessReceives, &face};
      }
      if (twin.has_value()) {
        owed.stops[number].next.push_back(static_cast<Number>(*twin));
        owed.stops[number].role = Stop::Role::kMerged;
        ++owed.stops[*twin].incoming;
      } else {
        seen.add(hash, number);
        if (face.listens()) {
          if (!can_pass(face)) return {Obstacle::kValue, &face};
          if (owed.passed >= limit) return {Obstacle::kTooFar, &face};
          has_branched = has_branched || face.turnoff_count > 1;
          path.emplace_back(number, 0);
          owed.expand(number);
          owed.stops[number].on_path = true;
        }
      }
      while (!path.empty() && path.back().second == owed.stops[path.back().first].next.size()) {
        Stop& done = owed.stops[path.back().first];
        done.on_path = false;
        for (const Number next : done.next) {
          done.height = std::max(done.height, owed.stops[owed.resolve(next)].height + 1);
        }
        highest = std::max(highest, done.height);
        path.pop_back();
      }
      if (path.empty()) break;
      number = owed.stops[path.back().first].next[path.back().second++];
    }
  }
  longest_added = highest;
  return {};
}

// Nothing is owed, so the head is the one future.
void Walk::collapse() noexcept {
  front_ = std::move(owed_->stops[owed_->head].position);
  if (owed_->stops.size() > kMostSpareStops) return owed_.reset();
  owed_->stops.clear();
  owed_->futures.clear();
  owed_->free = Owed::kNowhere;
  owed_->longest = 0;
}

void Walk::pay(std::size_t branch) noexcept {
  Owed& owed = *owed_;
  const Number next = owed.resolve(owed.stops[owed.head].next[branch]);
  ++owed.stops[next].incoming;
  owed.drop(std::exchange(owed.head, next));
  owed.longest = std::min(owed.longest - 1, owed.passed);
  owed.passed > 0 ? owed.list_futures() : collapse();
}

std::vector<std::size_t> Walk::key(Explorer& explorer) const {
  if (!owes()) return {explorer.number(front_).first};
  std::vector<std::size_t> key;
  std::vector<std::size_t> places(owed_->stops.size());
  for (const Number number : owed_->in_reverse()) {
    const Stop& stop = owed_->stops[number];
    places[number] = key.size();
    key.push_back(explorer.number(stop.position).first);
    key.push_back(stop.next.size());
    for (const Number next : stop.next) key.push_back(places[owed_->resolve(next)]);
  }
  return key;
}

void Walk::forget_variables() {
  if (owes()) {
    const Variables due = current().variables();
    for (Stop& stop : owed_->stops) {
      if (!stop.position.variables().same_as(due)) stop.position.make_vague();
      stop.position.variables() = {};
    }
  }
  front_.variables() = {};
}

Protocol Walk::remainder() const {
  if (!owes()) return front_.remainder();
  std::vector<Protocol> rests(owed_->stops.size());
  for (const Number number : owed_->in_reverse()) {
    const Stop& stop = owed_->stops[number];
    if (stop.role == Stop::Role::kFuture) {
      rests[number] = stop.position.remainder();
      continue;
    }
    const bool cancellable = stop.position.cancellable();
    const auto rest = [&](std::size_t way) {
      const Protocol& next = rests[owed_->resolve(stop.next[way])];
      return (cancellable ? region(/*cancellable=*/false, next) : next).dual();
    };
    Hold<Node> node = copy_node(*stop.position.face().node);
    for (std::size_t way = 0; way < stop.position.face().turnoff_count; ++way) {
      static_cast<Choice&>(*node).turnoffs[way].edge = rest(way);
    }
    if (node->kind == Kind::kMessage) node->next = rest(0);
    const Protocol here = finish_node(std::move(node), /*sends=*/false);
    rests[number] = stop.position.with_variables(cancellable ? proto::cancellable(here) : here);
  }
  return rests[owed_->head];
}

}  // namespace parley::internal

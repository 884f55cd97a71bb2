// Figure 17 of "Exceptional Actris", as it is written: a merge sort in which every recursive call
// is a fiber of its own, and a comparison that fails cancels its way up to the client. For speed,
// use parley::merge_sort.

#include <cmath>
#include <functional>
#include <iostream>
#include <iterator>
#include <list>
#include <optional>
#include <variant>

#include "parley/channels/channel.h"
#include "parley/fibers/fibers.h"

namespace {

namespace fibers = parley::fibers;

using List = std::list<double>;
using Compare = std::function<std::optional<bool>(double, double)>;
using Request = std::variant<Compare, List*>;
struct Unit {};
using ServiceEnd = parley::Endpoint<Unit, Request>;

// Leaves every element in `list`, even if it fails.
bool merge(const Compare& less, List& list, List& other) {
  std::optional<bool> before = false;
  for (auto at = list.begin(); at != list.end() && !other.empty() && before.has_value();) {
    before = less(other.front(), *at);
    before.value_or(false) ? list.splice(at, other, other.begin()) : void(++at);
  }
  list.splice(list.end(), other);
  return before.has_value();
}

void sort_service(fibers::Scope& scope, const Compare& less, ServiceEnd c) {
  const absl::StatusOr<Request> request = c.recv();
  if (!request.ok()) return c.cancel();
  List& list = *std::get<List*>(*request);
  if (list.size() < 2) return c.send({}).IgnoreError();

  List other;
  other.splice(other.end(), list, std::next(list.begin(), std::ssize(list) / 2), list.end());
  // If a fiber cannot start, its end is destroyed, which is a cancellation like any other.
  const auto fork_service = [&] {
    auto ends = parley::make_channel<Request, Unit>();
    scope
        .fork([&scope, less, end = std::move(ends.second)]() mutable {
          sort_service(scope, less, std::move(end));
        })
        .IgnoreError();
    return std::move(ends.first);
  };
  auto c1 = fork_service();
  auto c2 = fork_service();
  c1.send(&list).IgnoreError();
  c2.send(&other).IgnoreError();
  const bool first = c1.recv().ok();
  const bool second = c2.recv().ok();
  if (first && second && merge(less, list, other)) return c.send({}).IgnoreError();
  list.splice(list.end(), other);
  c.cancel();
}

void server(fibers::Scope& scope, ServiceEnd c) {
  const absl::StatusOr<Request> request = c.recv();
  if (!request.ok()) return c.cancel();
  sort_service(scope, std::get<Compare>(*request), std::move(c));
}

bool client(fibers::Scope& scope, const Compare& less, List& list) {
  auto ends = parley::make_channel<Request, Unit>();
  scope.fork([&scope, end = std::move(ends.second)]() mutable { server(scope, std::move(end)); })
      .IgnoreError();
  return ends.first.send(less).ok() && ends.first.send(&list).ok() && ends.first.recv().ok();
}

std::optional<bool> less_unless_nan(double a, double b) {
  return std::isunordered(a, b) ? std::nullopt : std::optional(a < b);
}

}  // namespace

int main() {
  for (List list : {List{5, 3, 8, 1, 9, 2, 7}, List{5, 3, NAN, 1}}) {
    const absl::StatusOr<bool> sorted =
        fibers::run([&](fibers::Scope& scope) { return client(scope, less_unless_nan, list); });
    std::cout << (sorted.value() ? "sorted:" : "cannot be compared:");
    for (const double value : list) std::cout << ' ' << value;
    std::cout << '\n';
  }
}

#include "examples/remote/protocol.h"

#include <functional>
#include <string>

#include "examples/remote/keyed_line.h"
#include "parley/protocols/session.h"

namespace example {
namespace {

namespace proto = parley::proto;

// The same for the same lines in any order. It shows up a faulty worker, but can be forged.
std::size_t checksum_of(std::string_view text) {
  std::size_t sum = 0;
  while (!text.empty()) sum += std::hash<std::string_view>()(take_line(text));
  return sum;
}

bool is_sorted(const std::string& run, bool numeric, bool reverse) {
  const Order order = {numeric, reverse};
  std::string_view rest = run;
  for (KeyedLine last = with_key(take_line(rest), order); !rest.empty();) {
    const KeyedLine next = with_key(take_line(rest), order);
    if (std::is_lt(compare(next, last, order))) return false;
    last = next;
  }
  return true;
}

}  // namespace

parley::Protocol sort_protocol() {
  using Text = const std::string&;
  const proto::Var<bool> numeric("numeric");
  const proto::Var<bool> reverse("reverse");
  const proto::Var<std::size_t> size("size");
  const proto::Var<std::size_t> checksum("checksum");

  const auto is_small = [](Text text) { return text.size() <= kMaxPieceBytes; };
  const auto is_whole = [](Text text) { return text.ends_with('\n'); };
  const auto measure = [](Text text, std::size_t /*old*/) { return text.size(); };
  const auto add_up = [](Text text, std::size_t /*old*/) { return checksum_of(text); };
  const auto has_size = [](Text text, std::size_t bytes) { return text.size() == bytes; };
  const auto has_checksum = [](Text text, std::size_t sum) { return checksum_of(text) == sum; };

  const parley::Protocol piece = proto::send<std::string>("piece")
                                     .where("is at most 1 MiB", is_small)
                                     .where("ends with a line feed", is_whole)
                                     .update(size, "that of the piece", measure)
                                     .update(checksum, "that of the piece", add_up);
  const parley::Protocol run = proto::recv<std::string>("run")
                                   .where("has the size of its piece", has_size, size)
                                   .where("has the lines of its piece", has_checksum, checksum)
                                   .where("is sorted", is_sorted, numeric, reverse);
  const parley::Protocol work = proto::rec([&](const parley::Protocol& again) {
    return proto::choose({{"sort", proto::seq(piece, run, again)}, {"done", proto::end()}});
  });
  return proto::cancellable(proto::seq(proto::send<bool>("numeric").bind(numeric),
                                       proto::send<bool>("reverse").bind(reverse), work));
}

}  // namespace example

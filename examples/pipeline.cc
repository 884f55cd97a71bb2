// Three stages joined by bounded queues. A slow stage holds back those before it, and a failure in
// any stage stops all three with the same cause.

#include <iostream>
#include <string>

#include "absl/strings/numbers.h"
#include "parley/queues/spsc_queue.h"
#include "parley/sync/fork_thread.h"

namespace {

constexpr std::size_t kCapacity = 4;

// An endless source: only a cancellation stops it.
absl::Status generate(parley::Sender<std::string> out, int typo_at) {
  absl::Status status;
  for (int n = 1; status.ok(); ++n) status = out.send(n == typo_at ? "seven" : std::to_string(n));
  return status;
}

absl::Status parse(parley::Receiver<std::string> in, parley::Sender<int> out) {
  absl::Status status;
  for (const std::string& text : in) {
    int n = 0;
    status = absl::SimpleAtoi(text, &n) ? out.send(n)
                                        : absl::InvalidArgumentError("not a number: " + text);
    if (!status.ok()) break;
  }
  if (status.ok()) status = in.status();
  // A cancellation that is passed on keeps its first cause.
  status.ok() ? out.close() : out.cancel(status);
  in.cancel(status);
  return status;
}

absl::Status add_up(parley::Receiver<int> in, int limit) {
  int sum = 0;
  for (const int n : in) {
    sum += n;
    if (sum > limit) {
      absl::Status full = absl::ResourceExhaustedError("the sum is too large");
      in.cancel(full);
      return full;
    }
  }
  return in.status();
}

void run(int typo_at, int limit) {
  auto lines = parley::make_bounded_queue<std::string>(kCapacity).value();
  auto numbers = parley::make_bounded_queue<int>(kCapacity).value();
  auto first = parley::fork_thread([&] { return generate(std::move(lines.first), typo_at); });
  auto second =
      parley::fork_thread([&] { return parse(std::move(lines.second), std::move(numbers.first)); });
  const absl::Status last = add_up(std::move(numbers.second), limit);
  std::cout << "generate: " << parley::cancel_reason(first.join()).ToString() << '\n'
            << "parse: " << parley::cancel_reason(second.join()).ToString() << '\n'
            << "add up: " << parley::cancel_reason(last).ToString() << '\n';
}

}  // namespace

int main() {
  run(/*typo_at=*/7, /*limit=*/1000);
  run(/*typo_at=*/0, /*limit=*/1000);
}

#include "examples/remote/merge.h"

#include <algorithm>
#include <compare>
#include <cstddef>
#include <cstring>
#include <limits>
#include <string>
#include <utility>
#include <vector>

#include "examples/remote/keyed_line.h"

namespace example {
namespace {

constexpr std::size_t kChunk = std::size_t{1} << 16;

class RunReader {
 public:
  RunReader(const TempFile& file, const Run& run)
      : file_(&file),
        offset_(run.offset),
        end_(run.end()),
        buffer_(std::min(run.size, merge_memory(run))) {}

  bool has_ended() const { return has_ended_; }
  const KeyedLine& front() const { return front_; }

  absl::Status advance(Order order) {
    std::size_t feed = unread_.find('\n');
    if (feed == std::string_view::npos) {
      if (absl::Status refilled = refill(); !refilled.ok()) return refilled;
      feed = unread_.find('\n');
    }
    has_ended_ = feed == std::string_view::npos;
    if (has_ended_) {
      front_.key = std::numeric_limits<std::uint64_t>::max();
    } else {
      front_ = with_key(unread_.substr(0, feed), order);
      unread_.remove_prefix(feed + 1);
    }
    return absl::OkStatus();
  }

 private:
  absl::Status refill() {
    const std::size_t kept = unread_.size();
    if (kept > 0) std::memmove(buffer_.data(), unread_.data(), kept);
    const std::size_t count = std::min<std::uint64_t>(buffer_.size() - kept, end_ - offset_);
    unread_ = {buffer_.data(), kept + count};
    return file_->read(std::exchange(offset_, offset_ + count), {buffer_.data() + kept, count});
  }

  const TempFile* file_;
  std::uint64_t offset_;
  std::uint64_t end_;
  std::vector<char> buffer_;  // Any line of the run fits.
  std::string_view unread_;
  KeyedLine front_;
  bool has_ended_ = false;
};

// A tree of losers. Node n has the children 2n and 2n + 1, and the readers are the leaves.
class Tournament {
 public:
  Tournament(std::span<const RunReader> readers, Order order)
      : readers_(readers), order_(order), losers_(readers.size()), winner_(play(1)) {}

  std::size_t winner() const { return winner_.reader; }

  // For when the winner has advanced.
  void replay() {
    Player player = player_of(winner_.reader);
    for (std::size_t node = (readers_.size() + player.reader) / 2; node > 0; node /= 2) {
      const Player pair[] = {player, losers_[node]};  // To pick from without a branch.
      const bool is_beaten = beats(pair[1], pair[0]);
      player = pair[is_beaten ? 1 : 0];
      losers_[node] = pair[is_beaten ? 0 : 1];
    }
    winner_ = player;
  }

 private:
  struct Player {
    std::uint64_t key;
    std::size_t reader;
  };

  Player player_of(std::size_t reader) const { return {readers_[reader].front().key, reader}; }

  bool beats(Player a, Player b) const {
    return a.key != b.key ? a.key < b.key : wins_tie(a.reader, b.reader);
  }

  bool wins_tie(std::size_t a, std::size_t b) const {
    if (readers_[a].has_ended() || readers_[b].has_ended()) return readers_[b].has_ended();
    const std::weak_ordering result = compare(readers_[a].front(), readers_[b].front(), order_);
    return std::is_eq(result) ? a < b : std::is_lt(result);
  }

  Player play(std::size_t node) {
    if (node >= readers_.size()) return player_of(node - readers_.size());
    Player winner = play(2 * node);
    losers_[node] = play(2 * node + 1);
    if (beats(losers_[node], winner)) std::swap(losers_[node], winner);
    return winner;
  }

  std::span<const RunReader> readers_;
  Order order_;
  std::vector<Player> losers_;
  Player winner_;
};

}  // namespace

std::uint64_t merge_memory(const Run& run) { return kChunk + run.longest_line; }

absl::Status merge(const TempFile& file, std::span<const Run> runs, Order order,
                   const std::function<absl::Status(std::string_view)>& write) {
  if (runs.empty()) return absl::OkStatus();
  std::vector<RunReader> readers;
  readers.reserve(runs.size());
  for (const Run& run : runs) {
    if (absl::Status read = readers.emplace_back(file, run).advance(order); !read.ok()) return read;
  }
  std::string chunk;
  for (Tournament tournament(readers, order);; tournament.replay()) {
    RunReader& reader = readers[tournament.winner()];
    if (reader.has_ended()) return write(chunk);
    chunk.append(reader.front().line).push_back('\n');
    if (chunk.size() >= kChunk) {
      if (absl::Status written = write(chunk); !written.ok()) return written;
      chunk.clear();
    }
    if (absl::Status read = reader.advance(order); !read.ok()) return read;
  }
}

}  // namespace example

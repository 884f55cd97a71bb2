#include "parley/queues/internal/spsc_core.h"

#include <algorithm>
#include <new>
#include <utility>

#include "parley/base/internal/spin.h"

namespace parley::internal {
namespace {

// Sizes in bytes of slots. In the model every chunk has one group, and every one may be the spare.
constexpr std::size_t kFirstChunk = kModel ? 0 : 2 * kCacheLine;
constexpr std::size_t kLargeChunk = kModel ? 0 : std::size_t{16} * 1024;

// How much the receiver takes without sleeping before it considers streaming, and how many waiting
// messages count as a backlog.
constexpr std::size_t kLongRun = kModel ? 0 : std::size_t{32} * 1024;
constexpr std::size_t kBacklog = kModel ? 1 : 4;

// A long run, in small chunks.
constexpr std::uint16_t kChunksAhead = kModel ? 2 : kLongRun / kLayout<char>.small_chunk;

// While streaming: how long the sender waits for a spare chunk before it allocates, how long a
// receiver that has caught up keeps away, and how many messages must then be there for it to pay.
constexpr unsigned kSpareWaitMicroseconds = 10;
constexpr unsigned kKeepAwayMicroseconds = 3;
constexpr std::size_t kWorthKeepingAway = 16;

// A chunk fills briskly if it gains so much each time that the receiver has kept away.
constexpr std::size_t kBriskBytes = 1024;
constexpr std::uint8_t kChunksAfterSlowFill = 64;

// Whether `count` messages wait at `front`, or else its chunk is full. Relaxed: only a hint.
bool has_backlog(Cursor front, std::size_t count, const Layout& layout) {
  for (; count > 1 && !front.at_link(); --count) front.advance(layout);
  return front.tag().load(std::memory_order_relaxed) == Tag::kCons;
}

bool is_large(const Chunk& chunk, const Layout& layout) {
  return chunk.bytes() + layout.stride > kLargeChunk;
}

// Relaxed: a message that the caller claims is one that it wrote, or has acquired already.
bool claim(Atomic<Tag>& tag) {
  Tag expected = Tag::kCons;
  return tag.compare_exchange_strong(expected, Tag::kCancel, std::memory_order_relaxed);
}

absl::Status await_end(Flag& gone, Occupant& watcher, const Ending& ending, const Wait& wait) {
  const Occupancy occupancy(watcher);
  Flag::Source source(gone, "the peer to go");
  return await_ending(source, ending, wait);
}

}  // namespace

SpscCore* SpscCore::create(const Layout& layout, bool may_stream) {
  const std::size_t groups = layout.alignment > kCacheLine ? 0 : kFirstChunk / layout.stride;
  auto* memory = static_cast<std::byte*>(
      ::operator new(kCacheLine - 1 + sizeof(SpscCore) + groups * layout.stride));
  return new (align_up(memory, kCacheLine)) SpscCore(layout, may_stream, memory, groups);
}

SpscCore::SpscCore(const Layout& layout, bool may_stream, std::byte* memory,
                   std::size_t groups) noexcept
    : DeferredJob{[](DeferredJob& job) noexcept { static_cast<SpscCore&>(job).drain(); }},
      layout_(layout),
      padding_(static_cast<std::uint8_t>(reinterpret_cast<std::byte*>(this) - memory)),
      may_run_ahead_(may_stream),
      first_(layout, reinterpret_cast<std::byte*>(this) + sizeof(SpscCore), groups),
      back_(&first_),
      front_(&first_),
      may_stream_(may_stream) {}

SpscCore::~SpscCore() {
  for (Chunk* chunk = front_.chunk; chunk != nullptr;) {
    // Relaxed: leave() has acquired everything.
    Chunk* following = nullptr;
    if (chunk->link.load(std::memory_order_relaxed) == Tag::kCons) following = chunk->next;
    free_chunk(std::exchange(chunk, following));
  }
  if (reserved_ != nullptr) free_chunk(reserved_);
  first_.destroy_tags(layout_);
}

void SpscCore::free_chunk(Chunk* chunk) noexcept {
  if (chunk != &first_) Chunk::destroy(layout_, chunk);
}

// Acquire pairs with the other side's release in leave().
bool SpscCore::alone() const noexcept { return owners_.load(std::memory_order_acquire) == 1; }

void SpscCore::leave() noexcept {
  // Release and acquire hand the whole queue to the last side.
  if (!alone() && owners_.fetch_sub(1, std::memory_order_acq_rel) != 1) return;
  std::byte* memory = reinterpret_cast<std::byte*>(this) - padding_;
  this->~SpscCore();
  ::operator delete(memory);
}

// The sender's side.

Chunk* SpscCore::next_chunk() {
  std::size_t bytes = kModel ? 0 : layout_.small_chunk;
  // Relaxed: it only picks a size.
  if (signal_.load(std::memory_order_relaxed) == kStreaming) {
    const std::size_t last = back_.chunk->bytes();
    bytes = std::min(last + last / 4 + layout_.stride, kLargeChunk);
    if (Chunk* spare = bytes == kLargeChunk ? take_spare() : nullptr) {
      spare->recycle(layout_);
      return spare;
    }
  }
  return Chunk::create(layout_, bytes);
}

bool SpscCore::grow() {
  // A session that is refused here goes on to read the ending of another queue, which came first.
  if (receiver_ending() != nullptr) return false;
  Chunk* chunk = reserved_ != nullptr ? std::exchange(reserved_, nullptr) : next_chunk();

  // Relaxed: only a hint for consider_streaming().
  const std::uint32_t linked = chunks_linked_.load(std::memory_order_relaxed) + 1;
  chunks_linked_.store(linked, std::memory_order_relaxed);
  if (linked % kChunksAhead == 0 && may_run_ahead_) consider_running_ahead(linked);
  Chunk* full = std::exchange(back_, Cursor(chunk)).chunk;
  full->next = chunk;
  // Release pairs with poll(): it publishes the new chunk and gives up the full one. The message
  // that follows announces both.
  full->link.store(Tag::kCons, std::memory_order_release);
  return true;
}

// Relaxed throughout: these are hints, and either mode is correct. As a read-modify-write, the
// change passes on what this side has released.
void SpscCore::consider_running_ahead(std::uint32_t chunks_linked) noexcept {
  std::uintptr_t signal = signal_.load(std::memory_order_relaxed);
  if (signal != kArbitrated || !has_heavy_fence()) return;
  const std::uint32_t followed = chunks_followed_.load(std::memory_order_relaxed);
  if (static_cast<std::uint16_t>(chunks_linked - followed) < kChunksAhead) return;
  signal_.compare_exchange_strong(signal, kAhead, std::memory_order_relaxed);
}

// A sender that is a little faster than its receiver would allocate without end, and page faults
// cost more than waiting for the next spare. It stops waiting once that has been in vain.
Chunk* SpscCore::take_spare() noexcept {
  Chunk* chunk = nullptr;
  const auto take = [&] {
    for (Atomic<Chunk*>& spare : spares_) {
      // The relaxed load only avoids a write. Acquire pairs with keep_spare().
      if (chunk == nullptr && spare.load(std::memory_order_relaxed) != nullptr) {
        chunk = spare.exchange(nullptr, std::memory_order_acquire);
      }
    }
    return chunk != nullptr;
  };
  spares_are_coming_ ? spin_for<kSpareWaitMicroseconds>(take) : take();
  spares_are_coming_ = chunk != nullptr;
  return chunk;
}

// The sender's read-modify-write on the signal. Returns false if the receiver has gone.
PARLEY_ALWAYS_INLINE inline bool SpscCore::notify() noexcept {
  // Pairs with replace_signal(). Release publishes the tags just stored; acquire gets the waker, or
  // the receiver's ending and its reset tag.
  std::uintptr_t signal = kArbitrated;
  while (!signal_.compare_exchange_strong(signal, is_light(signal) ? signal : kArbitrated,
                                          std::memory_order_acq_rel)) {
    if (signal == kCancelled) return false;
  }
  if (signal <= kStreaming) return true;
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  signal == kLodged ? lodgers_.rouse() : reinterpret_cast<Waker*>(signal)->wake();
  return true;
}

bool SpscCore::arbitrate(std::size_t count) noexcept { return notify() || take_back(count); }

bool SpscCore::take_back(std::size_t count) noexcept {
  Cursor slot = back_;
  slot.retreat(layout_);
  // Relaxed: notify() has acquired the reset. NIL means that the last message was received.
  if (slot.slot_tag().load(std::memory_order_relaxed) == Tag::kNil) return true;

  // From here on every send finds no room, and asks grow().
  slot = back_;
  back_.end = back_.group;
  const Keep keep(*this);
  for (; count > 0 && slot.retreat(layout_) && claim(slot.slot_tag()); --count) {
    layout_.drop(slot.value(layout_));
  }
  return false;
}

const Ending* SpscCore::receiver_ending() const noexcept {
  // Acquire pairs with replace_signal().
  return signal_.load(std::memory_order_acquire) == kCancelled ? &receiver_ending_ : nullptr;
}

void SpscCore::end_sending(Ending::Kind kind, const absl::Status& reason) noexcept {
  sender_watching_.check_vacant();
  if (receiver_ending() == nullptr) {
    sender_ending_.set(kind, reason);
    // Release pairs with poll(), for the ending.
    back_.tag().store(Tag::kCancel, std::memory_order_release);
    notify();
    sender_gone_.set();
  }
  leave();
}

absl::Status SpscCore::await_receiver_gone(const Wait& wait) {
  return await_end(receiver_gone_, sender_watching_, receiver_ending_, wait);
}

// The receiver's side.

Tag SpscCore::poll() noexcept {
  for (;;) {
    // Acquire pairs with the sender's store of the tag: it publishes a value, a chunk or an ending.
    const Tag tag = front_.tag().load(std::memory_order_acquire);
    if (tag != Tag::kCons || !front_.at_link()) return tag;
    follow_link();
  }
}

void SpscCore::follow_link() noexcept {
  Chunk* spent = std::exchange(front_, Cursor(front_.chunk->next)).chunk;
  // Relaxed: only a hint for consider_running_ahead().
  chunks_followed_.store(
      static_cast<std::uint16_t>(chunks_followed_.load(std::memory_order_relaxed) + 1),
      std::memory_order_relaxed);
  if (streaming_) {
    falling_behind_pays_ = true;
    if (chunks_before_letting_fill_ > 0) --chunks_before_letting_fill_;
    if (spent != &first_ && is_large(*spent, layout_) && keep_spare(spent)) return;
  } else if (may_stream_) {
    consider_streaming(spent->bytes());
  }
  free_chunk(spent);
}

bool SpscCore::keep_spare(Chunk* chunk) noexcept {
  for (Atomic<Chunk*>& spare : spares_) {
    // Relaxed: only this side fills a place. Release pairs with take_spare().
    if (spare.load(std::memory_order_relaxed) != nullptr) continue;
    spare.store(chunk, std::memory_order_release);
    return true;
  }
  return false;
}

// Polling the cache line that a fast sender is filling takes it away after every message. For a
// slow sender this is tried only once a chunk.
void SpscCore::fall_behind() noexcept {
  spin_for<kKeepAwayMicroseconds>();
  falling_behind_pays_ = has_backlog(front_, kWorthKeepingAway, layout_);
}

// A receiver that follows close behind never catches up, but its prefetcher takes the lines that
// the sender is about to fill, which halves the speed of both. So it stays out of a chunk while
// that fills briskly. If the sender is slow, or stops to wait for room or a reply, it tries again
// later.
void SpscCore::let_chunk_fill() noexcept {
  const std::size_t brisk = std::max<std::size_t>(kBriskBytes / layout_.stride, 1) * layout_.stride;
  chunks_before_letting_fill_ = 1;
  Cursor mark = front_;
  // Relaxed: only a hint.
  while (mark.chunk->link.load(std::memory_order_relaxed) == Tag::kNil) {
    if (static_cast<std::size_t>(mark.end - mark.group) <= brisk) return;
    mark.group += brisk;
    if (has_backlog(mark, 1, layout_)) continue;
    spin_for<kKeepAwayMicroseconds>();
    if (has_backlog(mark, 1, layout_)) continue;
    chunks_before_letting_fill_ = kChunksAfterSlowFill;
    return;
  }
}

void SpscCore::consider_streaming(std::size_t bytes_received) noexcept {
  // Relaxed throughout: these are hints, and either mode is correct.
  if (run_bytes_ == 0 && !kModel) {
    chunks_seen_linked_ = chunks_linked_.load(std::memory_order_relaxed);
  }
  run_bytes_ += bytes_received;
  if (run_bytes_ < kLongRun) return;
  run_bytes_ = 0;
  if (chunks_linked_.load(std::memory_order_relaxed) == chunks_seen_linked_ || !has_heavy_fence())
    return;
  // A receiver that keeps up with its sender sees a backlog only if it lets one form.
  const auto backlog = [&] { return has_backlog(front_, kBacklog, layout_); };
  if (!backlog()) spin_for<kKeepAwayMicroseconds>();
  if (backlog()) {
    // Fails, as it should, if this side has armed a waker or cancelled. As a read-modify-write it
    // passes on what the sender released.
    std::uintptr_t expected =
        signal_.load(std::memory_order_relaxed) == kAhead ? kAhead : kArbitrated;
    streaming_ = signal_.compare_exchange_strong(expected, kStreaming, std::memory_order_relaxed);
  }
}

// The receiver's read-modify-write on the signal. Afterwards it sees every tag whose sender will
// not see `signal`.
void SpscCore::replace_signal(std::uintptr_t signal) noexcept {
  // Pairs with notify().
  const std::uintptr_t before = signal_.exchange(signal, std::memory_order_acq_rel);
  // Pairs with the light fence in announce(). A sender that has left needs none.
  if (is_light(before) && !alone()) heavy_fence();
  run_bytes_ = 0;
  if (std::exchange(streaming_, false)) {
    for (Atomic<Chunk*>& spare : spares_) {
      // Relaxed: this side put it there.
      Chunk::destroy(layout_, spare.exchange(nullptr, std::memory_order_relaxed));
    }
  }
}

void SpscCore::arm(Waker& waker) noexcept {
  if (armed_++ == 0) replace_signal(reinterpret_cast<std::uintptr_t>(&waker));
}

int SpscCore::disarm(Waker& waker) noexcept {
  if (--armed_ > 0) return 0;
  // Relaxed: it only decides who has the waker, and the wake-up brings its own ordering.
  auto expected = reinterpret_cast<std::uintptr_t>(&waker);
  return signal_.compare_exchange_strong(expected, kArbitrated, std::memory_order_relaxed) ? 0 : 1;
}

void SpscCore::occupy(const void* waiter) noexcept {
  lodgers_.evict(waiter);
  occupant_.occupy(waiter);
}

bool SpscCore::lodge(Lodger& lodger) noexcept {
  if (!occupant_.is_vacant() || !lodgers_.admit_alone(lodger)) return false;
  replace_signal(kLodged);
  return !ready();
}

absl::Status SpscCore::await_message(const Wait* wait) {
  if (!ready()) {
    if (wait == nullptr) return unavailable();
    if (streaming_ && falling_behind_pays_) fall_behind();
    let_backlog_come(*wait);
    const WaitResult result = perform(*this, *wait);
    if (result != WaitResult::kReady) return to_status(result);
  }
  lodgers_.remind();
  if (streaming_ && chunks_before_letting_fill_ == 0 && wait != nullptr) let_chunk_fill();
  return has_message() ? absl::OkStatus() : sender_ending_.status();
}

// Nothing is armed meanwhile, so the sender wakes nobody. A pool task or a fiber has others to run.
void SpscCore::let_backlog_come(const Wait& wait) noexcept {
  // Relaxed: only a hint.
  const std::chrono::microseconds time(backlog_.load(std::memory_order_relaxed));
  if (kModel || time.count() == 0 || per_thread<StackState>().parker != nullptr) return;
  if (has_deferred_jobs() || wait.stop_token().stop_possible()) return;
  const Occupancy occupancy(occupant_);
  if (now() + time < wait.deadline()) nap(time, what());
}

std::size_t SpscCore::size() noexcept {
  std::size_t count = 0;
  Cursor at = front_;
  // Acquire pairs with grow(). A chunk that has a successor is full.
  for (; at.chunk->link.load(std::memory_order_acquire) == Tag::kCons;
       at = Cursor(at.chunk->next)) {
    count +=
        static_cast<std::size_t>(at.end - at.group) / layout_.stride * layout_.slots - at.index;
  }
  // Relaxed: no value is read.
  for (; !at.at_link() && at.slot_tag().load(std::memory_order_relaxed) == Tag::kCons; ++count) {
    at.advance(layout_);
  }
  if (count > 0) lodgers_.remind();
  return count;
}

absl::Status SpscCore::await_sender_gone(const Wait& wait) {
  return await_end(sender_gone_, receiver_watching_, sender_ending_, wait);
}

void SpscCore::end_receiving(Ending::Kind kind, const absl::Status& reason) noexcept {
  occupant_.check_vacant();
  receiver_watching_.check_vacant();
  lodgers_.evict();
  if (!streaming_ && alone()) return;
  receiver_ending_.set(kind, reason);
  // Relaxed: replace_signal() releases it.
  Cursor received = front_;
  if (received.retreat(layout_)) received.slot_tag().store(Tag::kNil, std::memory_order_relaxed);
  replace_signal(kCancelled);
  receiver_gone_.set();
}

void SpscCore::drain() noexcept {
  may_stream_ = false;
  while (poll() == Tag::kCons && claim(front_.slot_tag())) {
    layout_.drop(front_.value(layout_));
    front_.advance(layout_);
  }
  leave();
}

}  // namespace parley::internal

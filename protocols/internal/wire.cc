#include "parley/protocols/internal/wire.h"

#include "absl/cleanup/cleanup.h"
#include "parley/queues/internal/access.h"

namespace parley::internal {
namespace {

// A chunk holds as many stamps as it would words.
constexpr Layout kStamps = [] {
  Layout layout = kLayout<Stamp>;
  layout.small_chunk = layout.small_chunk * kLayout<Word>.slots / layout.slots;
  return layout;
}();

const Lanes::Lane* first_lane(std::uintptr_t head) noexcept {
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  return reinterpret_cast<const Lanes::Lane*>(head & ~std::uintptr_t{1});
}

const Lanes::Lane* find_lane(const Lanes::Lane* first, const std::type_info& type, int sender) {
  for (const Lanes::Lane* lane = first; lane != nullptr; lane = lane->next) {
    if (lane->type == &type && lane->sender == sender) return lane;
  }
  // Another shared library may have its own copy of the type's description.
  for (const Lanes::Lane* lane = first; lane != nullptr; lane = lane->next) {
    if (lane->sender == sender && *lane->type == type) return lane;
  }
  return nullptr;
}

}  // namespace

Lanes::~Lanes() {
  // Relaxed: both ends have gone.
  for (const Lane* lane = first_lane(head_.load(std::memory_order_relaxed)); lane != nullptr;) {
    delete std::exchange(lane, lane->next);
  }
}

// Relaxed: the caller is an owner already.
void Lanes::add_owner() noexcept { owners_.fetch_add(1, std::memory_order_relaxed); }

void Lanes::drop_owner() noexcept {
  // Release and acquire hand everything to the last.
  if (owners_.load(std::memory_order_acquire) == 1 ||
      owners_.fetch_sub(1, std::memory_order_acq_rel) == 1) {
    destroy_(*this);
  }
}

SpscCore* Lanes::find_or_add(const std::type_info& type, const Layout& layout, int sender) {
  std::unique_ptr<Lane> made;
  const absl::Cleanup if_unused = [&] {
    SpscCore* queue = made != nullptr ? static_cast<SpscCore*>(made->queue) : nullptr;
    if (queue == nullptr) return;
    queue->end_receiving(Ending::Kind::kClosed, absl::OkStatus());
    queue->end_sending(Ending::Kind::kClosed, absl::OkStatus());
    queue->drop_buffered();
  };
  // Acquire gets the peer's lanes; or its ending, which it set before it left. Release publishes.
  std::uintptr_t head = head_.load(std::memory_order_acquire);
  for (;;) {
    if (const Lane* lane = find_lane(first_lane(head), type, sender)) return lane->queue;
    if ((head & kLeft) != 0) return nullptr;
    if (made == nullptr) {
      made.reset(new Lane{&type, sender, nullptr, nullptr});
      made->queue = SpscCore::create(layout, may_stream_);
    }
    made->next = first_lane(head);
    if (head_.compare_exchange_strong(head, reinterpret_cast<std::uintptr_t>(made.get()),
                                      std::memory_order_acq_rel)) {
      return made.release()->queue;
    }
  }
}

const Lanes::Lane* Lanes::leave() noexcept {
  // Both pair with find_or_add().
  const std::uintptr_t head = head_.load(std::memory_order_acquire);
  return first_lane((head & kLeft) != 0 ? head : head_.fetch_or(kLeft, std::memory_order_acq_rel));
}

void Wire::connect(Wire& a, Wire& b, Lanes& lanes, bool stamped, std::size_t capacity) {
  a.lanes_ = b.lanes_ = &lanes;
  a.stamped_ = b.stamped_ = stamped;
  b.side_ = 1;
  if (capacity != kUnbounded) {
    a.credit_out_ = b.credit_in_ = new Credit(capacity);
    b.credit_out_ = a.credit_in_ = new Credit(capacity);
  }
  const Layout& layout = stamped ? kStamps : kLayout<Word>;
  a.main_.out = b.main_.in = SpscCore::create(layout, lanes.may_stream());
  b.main_.out = a.main_.in = SpscCore::create(layout, lanes.may_stream());
}

// The peer reads the reason from one lane only. That ends before the list of lanes is closed, so a
// peer that can make no new lane finds it.
void Wire::end(Ending::Kind kind, const absl::Status& reason) noexcept {
  Lanes* lanes = std::exchange(lanes_, nullptr);
  if (lanes == nullptr) return;
  const auto main = std::exchange(main_, {});
  const int side = side_;
  latest_out_ = latest_in_ = {};
  bool left = false;
  const Lanes::Lane* first = nullptr;
  const auto others = [&](int sender, auto action) {
    if (!std::exchange(left, true)) {
      first = lanes->leave();
      // A coroutine, or the destructor of a message, may destroy this end.
      if (first != nullptr) lanes->add_owner();
    }
    for (const Lanes::Lane* lane = first; lane != nullptr; lane = lane->next) {
      if (lane->sender == sender) action(*static_cast<SpscCore*>(lane->queue), absl::OkStatus());
    }
  };
  const auto each_in = [&](auto action) {
    if (main.in != nullptr) action(*main.in, reason);
    others(1 - side, action);
  };
  const auto each_out = [&](auto action) {
    if (main.out != nullptr) action(*main.out, absl::OkStatus());
    others(side, action);
  };
  end_queues(each_in, std::exchange(credit_in_, nullptr), each_out,
             std::exchange(credit_out_, nullptr), kind);
  if (first != nullptr) lanes->drop_owner();
}

}  // namespace parley::internal

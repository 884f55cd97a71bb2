#include "parley/protocols/internal/wire.h"

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/deferred.h"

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

// As end_sides() does for one lane each way. The peer reads the reason from one lane only.
void Wire::end(Ending::Kind kind, const absl::Status& reason) noexcept {
  Lanes* lanes = std::exchange(lanes_, nullptr);
  if (lanes == nullptr) return;
  const auto [out, in] = std::exchange(main_, {});
  const int side = side_;
  latest_out_ = latest_in_ = {};

  const Lanes::Lane* first = nullptr;
  const auto for_each = [&first](int sender, auto action) {
    for (const Lanes::Lane* lane = first; lane != nullptr; lane = lane->next) {
      if (lane->sender == sender) action(*static_cast<SpscCore*>(lane->queue));
    }
  };
  {
    const HoldJobs hold;
    if (in != nullptr) in->end_receiving(kind, reason);
    first = lanes->leave();
    // A coroutine, or the destructor of a message, may destroy this end.
    if (first != nullptr) lanes->add_owner();
    for_each(1 - side, [&](SpscCore& lane) { lane.end_receiving(kind, absl::OkStatus()); });
    if (credit_in_ != nullptr) std::exchange(credit_in_, nullptr)->end_receiving();
    if (credit_out_ != nullptr) std::exchange(credit_out_, nullptr)->end_sending();
    if (out != nullptr) out->end_sending(kind, absl::OkStatus());
    for_each(side, [&](SpscCore& lane) { lane.end_sending(kind, absl::OkStatus()); });
  }
  if (in != nullptr) in->drop_buffered();
  for_each(1 - side, [](SpscCore& lane) { lane.drop_buffered(); });
  if (first != nullptr) lanes->drop_owner();
}

}  // namespace parley::internal

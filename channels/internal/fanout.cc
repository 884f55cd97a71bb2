#include "parley/channels/internal/fanout.h"

#include <cstdint>
#include <utility>

#include "parley/channels/internal/fanout_handles.h"

namespace parley::internal {

// Holds the lock, and collects what must wait until that is released. By then the channel may be
// gone, and whatever this sets off may end the caller's handle.
class Fanout::Section {
 public:
  explicit Section(Fanout& fanout) noexcept : lock_(fanout.lock_) { lock_.lock(); }
  Section(const Section&) = delete;
  Section& operator=(const Section&) = delete;

  ~Section() {
    lock_.unlock();
    if (!claimed_.empty() || !roused_.empty()) {
      const HoldJobs hold;  // A coroutine may destroy another, which would wait for its wake-up.
      for (Place* place = claimed_.oldest(); place != nullptr;) {
        Waker* const waker = place->waker_;
        place = place->newer();
        waker->wake();
      }
      roused_.wake();
    }
    for (; dead_ > 0; --dead_) delete std::exchange(first_dead_, first_dead_->next);
  }

  void wake_first(Line& line) noexcept {
    Place& place = *line.take_oldest();
    place.state_ = Place::State::kClaimed;
    claimed_.push(place);
  }
  void wake_all(Line& line) noexcept {
    while (!line.empty()) wake_first(line);
  }
  Roused& roused() noexcept { return roused_; }

  // Each follows the one before in the list.
  void destroy(Slot& slot) noexcept {
    if (dead_++ == 0) first_dead_ = &slot;
  }

 private:
  FutexLock& lock_;
  Line claimed_;
  Roused roused_;
  Slot* first_dead_ = nullptr;
  std::size_t dead_ = 0;
};

bool Fanout::Side::leave(Ending::Kind kind, const absl::Status& reason) noexcept {
  const int own = !reason.ok()                       ? 4
                  : kind == Ending::Kind::kCancelled ? 3
                  : kind == Ending::Kind::kDestroyed ? 2
                                                     : 1;
  if (own > gravity) {
    gravity = own;
    ending.emplace();
    ending->set(kind, reason);
  }
  return --handles == 0;
}

Fanout::Fanout(Mode mode, std::size_t capacity, PostRef first)
    : mode_(mode), capacity_(capacity), latest_(std::move(first)) {
  if (mode != Mode::kWatch) first_ = last_ = new Slot;
  side(Party::kSenders).handles = 1;
}

// The last subscriber has let every other slot go.
Fanout::~Fanout() { delete first_; }

void Fanout::add_sender() noexcept {
  const Section section(*this);
  ++side(Party::kSenders).handles;
}

void Fanout::remove_sender(Ending::Kind kind, const absl::Status& reason) noexcept {
  Section section(*this);
  if (!side(Party::kSenders).leave(kind, reason)) return;
  set_news(section, 2 * tail_ + 1);
  section.wake_all(line(Event::kEnd));
}

Fanout::Cursor Fanout::add_subscriber() noexcept {
  Section section(*this);
  Side& own = side(Party::kSubscribers);
  if (own.handles++ == 0) own.gravity = 0;
  if (mode_ != Mode::kWatch) ++last_->cursors;
  settle(section);
  return {tail_, last_};
}

void Fanout::remove_subscriber(Cursor cursor, Ending::Kind kind,
                               const absl::Status& reason) noexcept {
  Section section(*this);
  if (mode_ != Mode::kWatch) --slot_of(cursor).cursors;
  if (side(Party::kSubscribers).leave(kind, reason)) section.wake_all(line(Event::kEnd));
  settle(section);
}

absl::Status Fanout::ending(Party party) noexcept {
  const Section section(*this);
  return ending_of(party);
}

std::size_t Fanout::handles(Party party) noexcept {
  const Section section(*this);
  return side(party).handles;
}

bool Fanout::take_ticket(bool answers_signal, absl::Status& refusal) noexcept {
  if (!answers_signal && !is_open()) return false;
  const Section section(*this);
  if (answers_signal) --signals_;
  if (refuses_senders()) {
    refusal = ending_of(Party::kSubscribers);
    return true;
  }
  if (room() == 0) return false;
  issue_ticket(nullptr);
  set_gate();
  return true;
}

void Fanout::give_back(Grant grant) noexcept {
  Section section(*this);
  --(grant == Grant::kTicket ? tickets_ : signals_);
  settle(section);
}

// What is left in `post` is destroyed after the section.
absl::Status Fanout::publish(PostRef post, std::unique_ptr<Slot> fresh) noexcept {
  Section section(*this);
  if (mode_ == Mode::kWait) --tickets_;
  if (mode_ == Mode::kWatch) {
    std::swap(latest_, post);
    announce(section);
  } else if (!refuses_senders()) {
    last_->post = std::move(post);
    last_ = last_->next = fresh.release();
    announce(section);
    if (tail_ - head_ > capacity_) {
      first_->next->cursors += first_->cursors;
      ++dropped_;
      pop(section);
    }
  }
  return ending_of(Party::kSubscribers);
}

PostRef Fanout::advance(Cursor& cursor, std::uint64_t& missed) noexcept {
  Section section(*this);
  Slot& slot = slot_of(cursor);
  if (cursor.position < head_) {
    missed += head_ - cursor.position;
    cursor.position = head_;
  }
  cursor = {cursor.position + 1, slot.next};
  --slot.cursors;
  ++slot.next->cursors;
  if (&slot != first_ || slot.cursors != 0) return slot.post;
  settle(section);
  return std::move(slot.post);
}

PostRef Fanout::latest(std::uint64_t& position) noexcept {
  const Section section(*this);
  position = tail_;
  return latest_;
}

PostRef Fanout::begin_update(std::uint64_t& position) noexcept {
  const Section section(*this);
  updater_ = calling_stack();
  position = tail_;
  return latest_;
}

absl::Status Fanout::end_update(std::uint64_t position, PostRef post) noexcept {
  Section section(*this);
  updater_ = {};
  if (post && position == tail_) {
    std::swap(latest_, post);
    announce(section);
  }
  --tickets_;
  settle(section);
  return ending_of(Party::kSubscribers);
}

bool Fanout::is_updated_by_caller() noexcept {
  if (is_open()) return false;
  const Section section(*this);
  return updater_ == calling_stack();
}

void Fanout::arm(Event event, Place& place, Waker& waker, bool owed) noexcept {
  const Section section(*this);
  if (event == Event::kRoom && !refuses_senders() && room() > 0) {
    issue_ticket(&place);
  } else {
    place.waker_ = &waker;
    place.owed_ = owed;
    place.state_ = Place::State::kQueued;
    line(event).push(place);
  }
  set_gate();
}

int Fanout::disarm(Event event, Place& place) noexcept {
  const Section section(*this);
  const Place::State state = place.state_;
  place.state_ = Place::State::kIdle;
  if (state == Place::State::kQueued) {
    line(event).remove(place);
    set_gate();
  }
  return state == Place::State::kClaimed ? 1 : 0;
}

bool Fanout::lodge(Event event, Lodger& lodger) noexcept {
  const Section section(*this);
  return lodgers(event).admit(lodger);
}

Fanout::Counts Fanout::counts() noexcept {
  const Section section(*this);
  return {head_, tail_, dropped_, tickets_issued_, room()};
}

absl::Status Fanout::ending_of(Party party) noexcept {
  const Side& own = side(party);
  return own.handles == 0 && own.ending.has_value() ? own.ending->status() : absl::OkStatus();
}

Fanout::Slot& Fanout::slot_of(const Cursor& cursor) const noexcept {
  return cursor.position <= head_ ? *first_ : *cursor.slot;
}

std::size_t Fanout::room() const noexcept {
  if (mode_ == Mode::kDropOldest) return SIZE_MAX;
  return capacity_ - tickets_ - static_cast<std::size_t>(tail_ - head_);
}

bool Fanout::refuses_senders() noexcept {
  return mode_ != Mode::kWatch && side(Party::kSubscribers).handles == 0;
}

void Fanout::issue_ticket(Place* to) noexcept {
  ++tickets_;
  ++tickets_issued_;
  if (to != nullptr) to->grant_.store(Grant::kTicket, std::memory_order_relaxed);
}

void Fanout::announce(Section& section) noexcept {
  tail_ = tail_ + 1;
  if (mode_ == Mode::kWatch) head_ = head_ + 1;
  set_news(section, 2 * tail_);
}

void Fanout::set_news(Section& section, std::uint64_t news) noexcept {
  lodgers(Event::kNews).rouse(section.roused());
  news_.store(news, std::memory_order_relaxed);
  section.wake_all(line(Event::kNews));
}

void Fanout::pop(Section& section) noexcept {
  section.destroy(*std::exchange(first_, first_->next));
  head_ = head_ + 1;
}

// Lets go of what everybody has had, and hands the room out.
void Fanout::settle(Section& section) noexcept {
  while (first_ != last_ && first_->cursors == 0) pop(section);
  Line& senders = line(Event::kRoom);
  if (refuses_senders()) section.wake_all(senders);
  while (!refuses_senders() && room() > signals_ && gives_room(section)) continue;
  if (refuses_senders() || room() > 0) lodgers(Event::kRoom).rouse(section.roused());
  set_gate();
}

// For one place, as in HubWaiter::hand_over(). Returns false if nobody is to have it.
bool Fanout::gives_room(Section& section) noexcept {
  Line& senders = line(Event::kRoom);
  Dormitory& idle = lodgers(Event::kRoom);
  const bool is_owing = !senders.empty() && senders.oldest()->owed_;
  const bool is_turn_of_lodgers = idle.has_turn(is_owing);
  const bool is_given =
      is_turn_of_lodgers && idle.hand_over(section.roused(), [this](WaitSource& asleep) {
        issue_ticket(&static_cast<RoomWait&>(asleep).place());
        return true;
      });
  if (senders.empty() || (is_given && is_owing)) return is_given;
  if (is_owing) {
    issue_ticket(senders.oldest());
    if (is_turn_of_lodgers) idle.rouse(section.roused());
  } else {
    ++signals_;
    senders.oldest()->grant_.store(Grant::kSignal, std::memory_order_relaxed);
  }
  section.wake_first(senders);
  return true;
}

void Fanout::set_gate() noexcept {
  const Gate gate = refuses_senders() || room() > 0 ? Gate::kOpen
                    : line(Event::kRoom).empty()    ? Gate::kFull
                                                    : Gate::kQueued;
  gate_.store(gate, std::memory_order_relaxed);
}

}  // namespace parley::internal

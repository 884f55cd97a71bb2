#include "parley/memory/internal/dormitory.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "parley/base/internal/deferred.h"
#include "parley/base/internal/exceptions.h"

namespace parley::internal {
namespace {

bool is_among(const Host& host, Dormitory::Whom whom) noexcept {
  using enum Dormitory::Whom;
  return whom == kAny ||
         (host.is_asleep() && (whom == kAsleep || host.is_owed.load(std::memory_order_relaxed)));
}

}  // namespace

class Lodger::Room::Section {
 public:
  explicit Section(Room& room) noexcept : room_(room) { room.lock.lock(); }
  Section(const Section&) = delete;
  Section& operator=(const Section&) = delete;

  // Release pairs with used_by().
  ~Section() {
    const Bed* const first = room_.beds.oldest();
    const void* user = first != nullptr ? &first->lodger.host_ : nullptr;
    if (first != room_.beds.newest()) user = &room_;
    room_.used_by.store(user, std::memory_order_release);
    room_.lock.unlock();
  }

 private:
  Room& room_;
};

bool Lodger::knows(const Host& other) const noexcept {
  return std::ranges::binary_search(known_, &other, {}, &Ref<Host>::get);
}

// Relaxed: see seats().
void Lodger::give_up_seat() noexcept {
  const Ref<Room> room = std::move(seat_.room);
  if (!room) return;
  const Room::Section section(*room);
  room->seats.remove(seat_);
  room->seat_count.fetch_sub(1, std::memory_order_relaxed);
}

bool Lodger::leave() noexcept {
  bool is_out = true;
  for (Bed& bed : beds_) {
    if (!bed.room) continue;
    {
      const Room::Section section(*bed.room);
      if (bed.roused) {
        is_out = false;
        continue;
      }
      bed.room->beds.remove(bed);
    }
    bed.room = {};
  }
  return is_out;
}

Lodger* Lodger::answer(Inbox::Slip& slip) noexcept {
  Bed& bed = static_cast<Bed&>(slip);
  // Relaxed: see rivals().
  if (bed.is_rival) bed.room->rivals.fetch_sub(1, std::memory_order_relaxed);
  bed.room = {};
  return bed.lodger.leave() ? &bed.lodger : nullptr;
}

// A host that is awake may end the bed as soon as it has the slip.
WaitSource* Roused::add(Lodger::Bed& bed, Inbox& inbox) noexcept {
  bed.roused = true;
  // Relaxed: see rivals().
  bed.is_rival = bed.lodger.host_.waits_in_turn.load(std::memory_order_relaxed);
  if (bed.is_rival) bed.room->rivals.fetch_add(1, std::memory_order_relaxed);
  Waker* const host = inbox.push(bed);
  if (host == nullptr) return nullptr;
  bed.claimed = host;
  // Relaxed, here and below: the wake-up orders this before any later wait.
  if (auto* const room = bed.lodger.room_for_one_)
    room->woken.fetch_add(1, std::memory_order_relaxed);
  beds_.push(bed);
  return &bed.lodger.operation_;
}

// A host whose waker has been claimed stays in its wait, so two such wait at the same time.
void Roused::wake_each() noexcept {
  const HoldJobs hold;  // A coroutine may destroy another, which would wait for its wake-up.
  while (const Lodger::Bed* const bed = beds_.take_oldest()) {
    auto* const room = bed->lodger.room_for_one_;
    if (room != nullptr && room->woken.fetch_sub(1, std::memory_order_relaxed) > 1) {
      die_of_two_waiters();
    }
    bed->claimed->wake();
  }
}

// Null if there is no memory, or no more need. Release and acquire hand the room over.
Dormitory::Room* Dormitory::make_room() noexcept {
  std::uintptr_t word = word_.load(std::memory_order_acquire);
  std::unique_ptr<Room> fresh;
  if (word == 0 && attempt([&] { fresh = std::make_unique<Room>(); }) &&
      word_.compare_exchange_strong(word, reinterpret_cast<std::uintptr_t>(fresh.get()),
                                    std::memory_order_acq_rel)) {
    return fresh.release();
  }
  return room_in(word);
}

bool Dormitory::admit(Lodger& lodger, bool alone) noexcept {
  Room* const room = make_room();
  if (room == nullptr) return false;
  const Room::Section section(*room);
  // Relaxed: close() takes the lock afterwards.
  if ((word_.load(std::memory_order_relaxed) & kClosed) != 0) return false;
  if (alone || !lodger.beds_[0].room) lodger.room_for_one_ = alone ? room : nullptr;
  Bed& bed = lodger.beds_[lodger.beds_[0].room ? 1 : 0];
  room->references.add();
  bed.room = Ref<Room>(room);
  bed.roused = false;
  bed.is_rival = false;
  room->beds.push(bed);
  return true;
}

void Dormitory::rouse_and_wake() noexcept {
  Roused roused;
  rouse_all(roused);
}

void Dormitory::rouse_all(Roused& roused) noexcept {
  const Room::Section section(room());
  while (Bed* const bed = room().beds.take_oldest()) roused.add(*bed, bed->lodger.host_.inbox);
}

bool Dormitory::rouse_one(const Host* own, Whom whom, Roused& roused,
                          WaitSource*& asleep) noexcept {
  if (!has_lodgers_but(own)) return false;
  const Room::Section section(room());
  Bed* bed = room().beds.oldest();
  while (bed != nullptr && (&bed->lodger.host_ == own || !is_among(bed->lodger.host_, whom))) {
    bed = bed->newer();
  }
  if (bed == nullptr) return false;
  if (bed->lodger.host_.is_asleep()) bed = &longest_waiting(*bed, std::max(whom, Whom::kAsleep));
  room().beds.remove(*bed);
  asleep = roused.add(*bed, bed->lodger.host_.meetings);
  return true;
}

// Hosts lodge in the same order in many rooms, so the first bed would be of the same one in all.
// Of very many beds only some are looked at, and then the next come to the front.
Dormitory::Bed& Dormitory::longest_waiting(Bed& first, Whom whom) noexcept {
  constexpr int kChoices = 32;
  const auto since = [](const Bed* bed) {
    return bed->lodger.host_.waits_since.load(std::memory_order_relaxed);
  };
  Bed* chosen = &first;
  Bed* next = first.newer();
  for (int seen = 1; seen < kChoices && next != nullptr; ++seen, next = next->newer()) {
    if (since(next) < since(chosen) && is_among(next->lodger.host_, whom)) chosen = next;
  }
  LinkedList<Bed>& beds = room().beds;
  while (next != nullptr && beds.oldest() != next) beds.push(*beds.take_oldest());
  return *chosen;
}

bool Dormitory::hand_over(Roused& roused, absl::FunctionRef<bool(WaitSource&)> give) {
  for (WaitSource* asleep = nullptr; rouse_one(nullptr, Whom::kOwed, roused, asleep);) {
    if (asleep != nullptr && give(*asleep)) return true;
  }
  return false;
}

void Dormitory::remind_all() noexcept {
  const Room::Section section(room());
  for (LinkedList<Bed> all = std::exchange(room().beds, {}); Bed* const bed = all.take_oldest();) {
    remind(*bed, bed->lodger.host_.inbox);
  }
}

// For a bed that has been taken out, under the lock. If its host is asleep, it is put back.
bool Dormitory::remind(Bed& bed, Inbox& inbox) noexcept {
  bed.roused = true;
  if (inbox.push_unless_asleep(bed)) return true;
  bed.roused = false;
  room().beds.push(bed);
  return false;
}

// Relaxed: see seats().
void Dormitory::seat(Lodger& lodger) noexcept {
  if (lodger.seat_.room.get() == &room()) return;
  lodger.give_up_seat();
  const Room::Section section(room());
  room().references.add();
  lodger.seat_.room = Ref<Room>(&room());
  room().seats.push(lodger.seat_);
  room().seat_count.fetch_add(1, std::memory_order_relaxed);
}

// One that is asleep has no bed here, or the newcomer would have met it.
void Dormitory::introduce_to(Lodger& newcomer) {
  std::vector<Ref<Host>>& known = newcomer.known_;
  known.reserve(seats());
  const Room::Section section(room());
  for (const Lodger::Seat* seat = room().seats.oldest(); seat != nullptr; seat = seat->newer()) {
    Host& host = seat->host;
    if (&host == &newcomer.host_ || host.is_asleep() || newcomer.knows(host)) continue;
    host.references.add();
    known.insert(std::ranges::lower_bound(known, &host, {}, &Ref<Host>::get), Ref<Host>(&host));
  }
}

bool Dormitory::accepts(const Lodger& newcomer) noexcept {
  if (!has_lodgers_but(&newcomer.host_)) return true;
  const Room::Section section(room());
  for (Bed* next = room().beds.oldest(); next != nullptr;) {
    Bed& bed = *std::exchange(next, next->newer());
    if (&bed.lodger.host_ == &newcomer.host_) continue;
    if (!newcomer.knows(bed.lodger.host_)) return false;
    if (bed.lodger.knows(newcomer.host_)) continue;
    room().beds.remove(bed);
    if (!remind(bed, bed.lodger.host_.meetings)) return false;
  }
  return true;
}

// The program orders a change of a handle with the selects that look at it, and so with this
// reading of their occupants.
void Dormitory::evict_all(const void* waiter) noexcept {
  Occupant seen;
  {
    const Room::Section section(room());
    for (const Bed* bed = room().beds.oldest(); bed != nullptr && seen.is_vacant();
         bed = bed->newer()) {
      seen = bed->lodger.host_.occupant;
    }
  }
  waiter != nullptr ? seen.occupy(waiter) : seen.check_vacant();
  rouse_and_wake();
}

// Acquire pairs with make_room().
void Dormitory::close() noexcept {
  if (room_in(word_.fetch_or(kClosed, std::memory_order_acquire)) != nullptr) rouse_and_wake();
}

}  // namespace parley::internal

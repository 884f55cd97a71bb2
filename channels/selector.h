// A select over a set of arms that is built, and changed, at run time.
//
//   parley::Selector selector;
//   for (Client& client : clients) {
//     client.arm = selector.add(parley::on_recv(client.rx, [&](absl::StatusOr<Request> request) {
//       if (request.ok()) serve(*request); else selector.remove(client.arm);
//     }));
//   }
//   while (!selector.empty() && selector.select(stop_token).ok()) continue;
//
// A receive stays until it is removed, and so does a ticker. A send, a promise or a timer is
// removed when it fires.
//
// Roles: one thread, fiber or coroutine at a time. Handlers may add and remove arms, their own too.
// Cost: adding, removing and selecting take constant time on average, however many arms are idle;
// by priority, with timers and tickers, or with several arms on one channel, logarithmic. With more
// than 32 arms it stops visiting the idle ones. The call that then makes one of those ready, or
// changes its handle, takes a short lock. Each large Selector on the other side of its rendezvous
// costs a logarithmic step.

#ifndef PARLEY_CHANNELS_SELECTOR_H_
#define PARLEY_CHANNELS_SELECTOR_H_

#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <type_traits>
#include <unordered_map>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/lineup.h"
#include "parley/channels/internal/lodgings.h"
#include "parley/channels/select.h"

namespace parley {

struct SelectorOptions {
  // Of the arms that are ready, the one added first wins. Otherwise each is equally likely to.
  bool by_priority = false;
};

class Selector final : private internal::Selection {
 public:
  explicit Selector(SelectorOptions options = {}) noexcept
      : Selection(options.by_priority),
        lineup_(options.by_priority),
        lodgings_(lineup_, occupant(), ballot()) {}
  Selector(const Selector&) = delete;
  Selector& operator=(const Selector&) = delete;
  ~Selector();

  // Returns the arm's id; they count from 0. One that is switched off gets an id and nothing else.
  template <SelectArm Arm>
  std::size_t add(Arm arm) {
    static_assert(Arm::kKind != internal::ArmKind::kOnceBorrows,
                  "parley::Selector: this arm refers to an rvalue, which may be gone when it "
                  "fires. Use on_send_from(sender, variable, handler).");
    if (!arm.enabled()) return next_id_++;
    return insert(std::make_unique<Arm>(std::move(arm)));
  }

  // Returns false if there is no such arm.
  bool remove(std::size_t id);

  std::size_t size() const noexcept { return arms_.size(); }
  bool empty() const noexcept { return arms_.empty(); }

  // As parley::select(), with the winner's id as the result.
  absl::StatusOr<std::size_t> select(const Wait& wait = internal::forever()) { return run(&wait); }
  absl::StatusOr<std::size_t> try_select() { return run(nullptr); }

 private:
  friend struct internal::Access;

  struct Firing;

  // An arm is listed, or in `lodgings_`.
  using Entry = internal::Lodgings::Guest;

  Result run(const Wait* wait);
  std::size_t insert(std::unique_ptr<internal::Arm> arm);
  Entry& entry_of(const internal::Candidate& arm) noexcept { return arms_.find(arm.id)->second; }
  internal::Round attempt_or_retire(const internal::Candidate& arm, internal::Deadline time,
                                    bool takes_turns, bool& has_left);
  void unite_twins() noexcept;

  std::span<internal::Candidate> candidates() const noexcept override { return lineup_.all(); }
  bool gather(internal::Deadline& time) noexcept override;
  internal::Round attempt_in_order(internal::Deadline time, bool takes_turns) override;
  bool attempt_until_sure() override;
  void fire(const internal::Candidate& winner, std::optional<internal::HoldJobs>& hold) override;
  void give_back() noexcept override;
  std::span<internal::HubWaiter*> table_of_offers() noexcept override {
    return lineup_.table_of_offers();
  }
  bool ready() noexcept override;
  void arm(internal::Waker& waker) noexcept override;
  int disarm(internal::Waker& waker) noexcept override;
  void occupy(const void* waiter) noexcept override;
  void vacate() noexcept override;
  bool hands_over() const noexcept override {
    return lodgings_.has_offers() || Selection::hands_over();
  }
  bool never_drains() const noexcept override { return tickers_ > 0; }
  internal::Deadline due() const noexcept override;

  std::unordered_map<std::size_t, Entry> arms_;
  internal::Lineup lineup_;
  mutable internal::Lodgings lodgings_;
  bool may_lodge_ = true;

  Firing* firing_ = nullptr;
  std::size_t next_id_ = 0;
  std::unique_ptr<internal::Arm> removed_winner_;  // Until it fires, or its select is abandoned.
  std::size_t tickers_ = 0;
  std::size_t one_shots_ = 0;  // Arms that are removed when they fire.
};

}  // namespace parley

#endif  // PARLEY_CHANNELS_SELECTOR_H_

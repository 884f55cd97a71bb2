// The queues under one end of a session.
//
// Both ends know from the protocol what comes next, so no type needs to travel. Labels and small
// trivial values go as bare words in a direction's main lane. Every other type gets a lane of its
// own when it is first needed. So each message is packed as densely as in a plain queue.
//
// If the user's code has a say in what comes next, it could make the ends disagree, and that must
// be an error rather than a misread word. The main lanes of such a session carry a Stamp for every
// message.
//
// The other lanes are in a list that both ends push to by CmpXchg. The word that holds its head
// also says who has left, after which nobody pushes. So an end that leaves sees every lane there
// will be.

#ifndef PARLEY_PROTOCOLS_INTERNAL_WIRE_H_
#define PARLEY_PROTOCOLS_INTERNAL_WIRE_H_

#include <cstdint>
#include <memory>
#include <type_traits>
#include <typeinfo>
#include <utility>

#include "absl/status/status.h"
#include "parley/protocols/internal/manifest.h"
#include "parley/queues/internal/credit.h"
#include "parley/queues/internal/spsc_core.h"
#include "parley/queues/internal/spsc_slots.h"

namespace parley::internal {

// The key of a label.
enum class Label : Word {};

struct Stamp {
  const std::type_info* type;
  Word word;  // The message, if it fits.
};

// What the two ends share. It starts with an owner for each, and the last calls `destroy`.
class Lanes {
 public:
  Lanes(bool may_stream, void (*destroy)(Lanes&) noexcept) noexcept
      : may_stream_(may_stream), destroy_(destroy) {}
  Lanes(const Lanes&) = delete;
  Lanes& operator=(const Lanes&) = delete;
  ~Lanes();

  void add_owner() noexcept;
  void drop_owner() noexcept;

  bool may_stream() const noexcept { return may_stream_; }

  // The lane for `type` from the end `sender`. Null if there is none and the peer has left.
  SpscCore* find_or_add(const std::type_info& type, const Layout& layout, int sender);

  struct Lane {
    const std::type_info* type;
    int sender;
    Plain<SpscCore*> queue;
    const Lane* next;
  };

  // Returns the list, which no longer changes.
  const Lane* leave() noexcept;

 private:
  static constexpr std::uintptr_t kLeft = 1;

  Atomic<std::uintptr_t> head_{0};
  Atomic<int> owners_{2};
  const bool may_stream_;
  void (*const destroy_)(Lanes&) noexcept;
};

// A Session keeps a copy beside its core, which takes a load off the path of every word.
struct MainLanes {
  SpscCore* out = nullptr;
  SpscCore* in = nullptr;
};

class Wire {
 public:
  Wire() = default;
  Wire(const Wire&) = delete;
  Wire& operator=(const Wire&) = delete;
  ~Wire() {
    if (lanes_ != nullptr) end(Ending::Kind::kDestroyed, absl::OkStatus());
  }

  static constexpr std::size_t kUnbounded = 0;
  static void connect(Wire& a, Wire& b, Lanes& lanes, bool stamped, std::size_t capacity);

  bool stamped() const noexcept { return stamped_; }
  const MainLanes& main() const noexcept { return main_; }

  // All the lanes of a direction share one bound. Null if there is none.
  Credit* credit_out() const noexcept { return credit_out_; }
  Credit* credit_in() const noexcept { return credit_in_; }

  // Sending. `commit` runs once nothing can throw, and before the peer can see the message. After
  // that this object is not touched, since a peer that is woken may destroy it. Returns false, and
  // consumes the argument, if the peer has gone.
  template <typename T, typename U, typename Commit>
  PARLEY_ALWAYS_INLINE bool put(U&& message, Commit commit) {
    SpscCore& main = *main_.out;
    if constexpr (FitsWord<T>) {
      const Word word = to_word<T>(message);
      return stamped_ ? SpscSlots<Stamp>::push(main, Stamp{&typeid(T), word}, commit)
                      : SpscSlots<Word>::push(main, word, commit);
    } else {
      SpscCore* lane = lane_for<T>(latest_out_, side_);
      if (lane == nullptr) [[unlikely]] {
        drop_argument<T>(std::forward<U>(message), commit);
        return false;
      }
      const bool stamped = stamped_;
      if (stamped) main.reserve_two();
      return SpscSlots<T>::push(*lane, std::forward<U>(message), commit) &&
             (!stamped || SpscSlots<Stamp>::push(main, Stamp{&typeid(T), 0}));
    }
  }

  // A label and then a message, both or neither. The caller holds deferred jobs.
  template <typename T, typename U, typename Commit>
  PARLEY_ALWAYS_INLINE bool put(Label label, U&& message, Commit commit) {
    main_.out->reserve_two();
    bool labelled = false;
    const auto put_label = [&] { labelled = put<Label>(label, commit); };
    if constexpr (FitsWord<T>) {
      put_label();
      return put<T>(message, NoCommit()) && labelled;
    } else {
      return put<T>(std::forward<U>(message), put_label) && labelled;
    }
  }

  // Receiving. What to wait on for a T.
  template <typename T>
  PARLEY_ALWAYS_INLINE SpscCore& inbox() {
    if constexpr (!FitsWord<T>) {
      SpscCore* lane = stamped_ ? nullptr : lane_for<T>(latest_in_, 1 - side_);
      if (lane != nullptr) return *lane;
    }
    return *main_.in;
  }

  // Once inbox<T>() has a message: whether that is a T. The calls below need it to be.
  template <typename T>
  PARLEY_ALWAYS_INLINE bool holds() {
    if (stamped_) {
      const std::type_info* type = SpscSlots<Stamp>::peek(*main_.in).type;
      if (type != &typeid(T) && *type != typeid(T)) return false;
    }
    if constexpr (!FitsWord<T>) {
      SpscCore* lane = lane_for<T>(latest_in_, 1 - side_);
      return lane != nullptr && (lane->has_message() || lane->poll() == Tag::kCons);
    }
    return true;
  }

  // A copy of a word, or a reference to anything else.
  template <typename T>
  PARLEY_ALWAYS_INLINE decltype(auto) front() noexcept {
    if constexpr (FitsWord<T>) {
      return from_word<T>(stamped_ ? SpscSlots<Stamp>::peek(*main_.in).word
                                   : SpscSlots<Word>::peek(*main_.in));
    } else {
      return SpscSlots<T>::peek(*latest_in_.queue);
    }
  }

  template <typename T>
  PARLEY_ALWAYS_INLINE void skip() noexcept {
    if (stamped_) {
      SpscSlots<Stamp>::discard(*main_.in);
    } else if (FitsWord<T>) {
      SpscSlots<Word>::discard(*main_.in);
    }
    if constexpr (!FitsWord<T>) SpscSlots<T>::discard(*latest_in_.queue);
  }

  // The lane that was last used, if that was for a T.
  template <typename T>
  PARLEY_ALWAYS_INLINE SpscCore* latest_out() const noexcept {
    return latest_out_.type == &typeid(T) ? latest_out_.queue : nullptr;
  }
  template <typename T>
  PARLEY_ALWAYS_INLINE SpscCore* latest_in() const noexcept {
    return latest_in_.type == &typeid(T) ? latest_in_.queue : nullptr;
  }

  // How the peer ended, or null. Set before any lane shows that it has.
  const Ending* peer_ending() const noexcept {
    return main_.out != nullptr ? main_.out->receiver_ending() : nullptr;
  }

  void end(Ending::Kind kind, const absl::Status& reason) noexcept;

 private:
  struct Latest {
    const std::type_info* type = nullptr;
    SpscCore* queue = nullptr;
  };

  template <typename T>
  PARLEY_ALWAYS_INLINE SpscCore* lane_for(Latest& latest, int sender) {
    if (latest.type != &typeid(T)) {
      latest = {&typeid(T), lanes_->find_or_add(typeid(T), kLayout<T>, sender)};
    }
    return latest.queue;
  }

  MainLanes main_;
  bool stamped_ = false;
  int side_ = 0;
  Credit* credit_out_ = nullptr;
  Credit* credit_in_ = nullptr;
  Latest latest_out_;
  Latest latest_in_;
  Lanes* lanes_ = nullptr;  // Null unless it is connected.
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_WIRE_H_

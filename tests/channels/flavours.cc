#include "tests/channels/flavours.h"

#include <ranges>

#include "parley/channels/async.h"
#ifndef _WIN32
#include "parley/channels/pollable.h"
#endif

namespace parley::test {
namespace {

template <typename Handle>
class SenderOf final : public AnySender {
 public:
  explicit SenderOf(Handle handle) : tx_(std::move(handle)) {}

  absl::Status send(Note&& note, const Wait& wait) override {
    return tx_.send(std::move(note), wait);
  }
  absl::Status try_send(Note&& note) override { return tx_.try_send(std::move(note)); }
  void close() override { tx_.close(); }
  void cancel(const absl::Status& reason) override { tx_.cancel(reason); }
  absl::Status wait_peer_gone(const Wait& wait) override { return tx_.wait_receiver_gone(wait); }
  std::size_t add_to(Selector& selector, Note& note, OnSent handler) override {
    return selector.add(on_send_from(tx_, note, std::move(handler)));
  }
  Task async_send(AnyExecutor executor, Note& note, Wait wait, OnSent done) override {
    auto sending = parley::async_send(std::move(executor), tx_, std::move(note), wait);
    done(co_await sending);
  }
  absl::Status send_batch(std::vector<Note>& notes, const Wait& wait, std::size_t* sent) override {
    if constexpr (kStream) return tx_.send_batch(std::move(notes), wait, sent);
    return absl::UnimplementedError("");
  }
  std::size_t room() override {
    if constexpr (kStream) return tx_.room();
    return 0;
  }
  std::unique_ptr<AnySender> clone() override {
    if constexpr (std::copyable<Handle>) return std::make_unique<SenderOf>(tx_);
    return nullptr;
  }

 private:
  static constexpr bool kStream = !std::same_as<Handle, OneShotSender<Note>>;

  Handle tx_;
};

template <typename Handle>
class ReceiverOf final : public AnyReceiver {
 public:
  explicit ReceiverOf(Handle handle) : rx_(std::move(handle)) {}

  absl::StatusOr<Note> recv(const Wait& wait) override { return rx_.recv(wait); }
  absl::StatusOr<Note> try_recv() override { return rx_.try_recv(); }
  absl::StatusOr<std::size_t> recv_batch(std::vector<Note>& out, std::size_t most) override {
    return rx_.recv_batch(std::back_inserter(out), most);
  }
  std::vector<int> iterate(std::ptrdiff_t most) override {
    std::vector<int> ids;
    for (const Note& note : rx_ | std::views::take(most)) ids.push_back(note.id);
    return ids;
  }
  absl::Status status() override { return rx_.status(); }
  std::size_t size() override { return rx_.size(); }
  std::optional<std::size_t> capacity() override { return rx_.capacity(); }
  void cancel(const absl::Status& reason) override { rx_.cancel(reason); }
  absl::Status wait_peer_gone(const Wait& wait) override { return rx_.wait_sender_gone(wait); }
  std::size_t add_to(Selector& selector, OnNote handler) override {
    return selector.add(on_recv(rx_, std::move(handler)));
  }
  Task async_recv(AnyExecutor executor, Wait wait, OnNote done) override {
    auto receiving = parley::async_recv(std::move(executor), rx_, wait);
    done(co_await receiving);
  }
#ifndef _WIN32
  AnyPollable into_pollable() override {
    auto pollable = std::make_shared<Pollable<Handle>>(make_pollable(std::move(rx_)).value());
    return {pollable->fd(), [pollable] { return pollable->try_recv(); }};
  }
#endif
  std::unique_ptr<AnyReceiver> clone() override {
    if constexpr (std::copyable<Handle>) return std::make_unique<ReceiverOf>(rx_);
    return nullptr;
  }

 private:
  Handle rx_;
};

template <typename Tx, typename Rx>
Ends erase(std::pair<Tx, Rx> ends) {
  return {std::make_unique<SenderOf<Tx>>(std::move(ends.first)),
          std::make_unique<ReceiverOf<Rx>>(std::move(ends.second))};
}

Ends new_queue(std::size_t n) {
  return erase(n == 0 ? make_queue<Note>() : make_bounded_queue<Note>(n).value());
}
Ends new_channel(std::size_t n) {
  return erase(n == 0 ? make_channel<Note>() : make_bounded_channel<Note>(n).value());
}
Ends new_mpsc(std::size_t n) {
  return erase(n == 0 ? make_mpsc<Note>() : make_bounded_mpsc<Note>(n).value());
}
Ends new_mpmc(std::size_t n) {
  return erase(n == 0 ? make_mpmc<Note>() : make_bounded_mpmc<Note>(n).value());
}
Ends new_lossy(std::size_t n) {
  return erase(make_bounded_mpmc<Note>(n, {.overflow = Overflow::kDropOldest}).value());
}
Ends new_rendezvous(std::size_t /*capacity*/) { return erase(make_rendezvous<Note>()); }
Ends new_oneshot(std::size_t /*capacity*/) { return erase(make_oneshot<Note>()); }

}  // namespace

std::ostream& operator<<(std::ostream& out, const Flavour& flavour) { return out << flavour.name; }

std::vector<Flavour> flavours(unsigned traits) {
  using enum Flavour::Trait;
  constexpr unsigned kShared = kStream | kManySenders | kManyReceivers;
  std::vector<Flavour> all = {
      {"Queue", kStream | kBuffers, std::nullopt, new_queue},
      {"Queue1", kStream | kWaits, 1, new_queue},
      {"Queue130", kStream | kBuffers | kWaits, 130, new_queue},
      {"Endpoint", kStream | kBuffers, std::nullopt, new_channel},
      {"Endpoint3", kStream | kWaits, 3, new_channel},
      {"Mpsc", kStream | kManySenders | kBuffers, std::nullopt, new_mpsc},
      {"Mpsc3", kStream | kManySenders | kWaits, 3, new_mpsc},
      {"Mpmc", kShared | kBuffers, std::nullopt, new_mpmc},
      {"Mpmc1", kShared | kWaits, 1, new_mpmc},
      {"Mpmc130", kShared | kBuffers | kWaits, 130, new_mpmc},
      {"DropOldest", kShared | kBuffers, 1'000'000, new_lossy},
      {"Rendezvous", kShared | kWaits, 0, new_rendezvous},
      {"OneShot", 0, std::nullopt, new_oneshot},
  };
  std::erase_if(all, [&](const Flavour& flavour) { return (traits & ~flavour.traits) != 0; });
  return all;
}

}  // namespace parley::test

#include "tests/remote/fake_network.h"

#include <gtest/gtest.h>

#include <deque>
#include <optional>
#include <utility>

#include "absl/strings/str_join.h"

namespace parley::test {

using internal::relaying::Link;

// Side 0 is the client. It also checks that the links keep to what a Stream allows.
class FakeCall : public std::enable_shared_from_this<FakeCall> {
 public:
  FakeCall(SharedSender<std::function<void()>> events, std::shared_ptr<Link> client,
           const absl::StatusOr<std::shared_ptr<Link>>& server)
      : events_(std::move(events)) {
    sides_[0].link = std::move(client);
    sides_[1].link = server.value_or(nullptr);
    if (!server.ok()) status_ = server.status();
  }

  std::unique_ptr<internal::relaying::Stream> stream(std::size_t side) {
    return std::make_unique<End>(shared_from_this(), side);
  }

  void fail() {
    change([&] {
      if (std::exchange(failed_, true)) return;
      if (!status_) status_ = absl::UnavailableError("the line was cut");
      if (sides_[1].link != nullptr) tell(sides_[1], [](Link& link) { link.on_failed(); });
    });
  }

 private:
  struct Side {
    std::shared_ptr<Link> link;  // Until it is done.
    std::deque<std::string> incoming;
    bool reading = false;
    bool writing = false;
    bool released = false;
    int events = 0;
  };

  class End final : public internal::relaying::Stream {
   public:
    End(std::shared_ptr<FakeCall> call, std::size_t side)
        : call_(std::move(call)), own_(call_->sides_[side]), peer_(call_->sides_[1 - side]) {}

    void read() noexcept override {
      call_->change([&] { EXPECT_FALSE(std::exchange(own_.reading, true) || own_.released); });
    }
    void write(internal::relaying::Pieces frame) noexcept override {
      call_->change([&] {
        EXPECT_FALSE(std::exchange(own_.writing, true) || own_.released);
        peer_.incoming.push_back(absl::StrJoin(frame, ""));
      });
    }
    void release(const absl::Status& status) noexcept override {
      call_->change([&] {
        EXPECT_FALSE(std::exchange(own_.released, true));
        if (!call_->status_) call_->status_ = status;
      });
    }
    void abort() noexcept override { call_->fail(); }

   private:
    const std::shared_ptr<FakeCall> call_;
    Side& own_;
    Side& peer_;
  };

  void change(const std::function<void()>& how) {
    const std::lock_guard guard(mutex_);
    how();
    advance(sides_[0], sides_[1]);
    advance(sides_[1], sides_[0]);
    advance(sides_[0], sides_[1]);
  }

  void advance(Side& own, const Side& peer) {
    if (own.reading && !own.incoming.empty() && !failed_) {
      own.reading = false;
      tell(own, [frame = std::move(own.incoming.front())](Link& link) { link.on_read(frame); });
      own.incoming.pop_front();
    } else if (own.reading && status_) {
      own.reading = false;
      tell(own, [](Link& link) { link.on_read(std::nullopt); });
    }
    if (own.writing && (status_ || peer.incoming.size() <= 1)) {
      own.writing = false;
      tell(own, [ok = !status_](Link& link) { link.on_written(ok); });
    }
    if (own.released && own.events == 0 && own.link != nullptr) {
      tell(own, [status = *status_](Link& link) { link.on_done(status); });
      own.link = nullptr;
    }
  }

  void tell(Side& side, std::function<void(Link&)> event) {
    ++side.events;
    EXPECT_TRUE(
        events_
            .send([self = shared_from_this(), &side, link = side.link, event = std::move(event)] {
              event(*link);
              self->change([&] { --side.events; });
            })
            .ok());
  }

  const SharedSender<std::function<void()>> events_;
  std::mutex mutex_;
  std::array<Side, 2> sides_;
  std::optional<absl::Status> status_;
  bool failed_ = false;
};

class FakeNetwork::Dialler final : public internal::relaying::Dialler {
 public:
  Dialler(FakeNetwork& network, const remote::Limits& limits)
      : internal::relaying::Dialler("the fake server", limits), network_(network) {}
  ~Dialler() override { outlast_streams(); }

 private:
  void start(const std::shared_ptr<Link>& link, std::string hello) override {
    const auto answered = network_.desk_->answer("a fake client");
    const auto call = std::make_shared<FakeCall>(network_.events_, link, answered);
    if (answered.ok()) (*answered)->start(call->stream(1));
    link->start(call->stream(0), std::move(hello));
    const std::lock_guard guard(network_.mutex_);
    network_.calls_.push_back(call);
  }

  FakeNetwork& network_;
};

FakeNetwork::FakeNetwork(const remote::Limits& limits)
    : desk_(std::make_shared<internal::relaying::Desk>(limits)) {
  auto [sender, receiver] = make_mpmc<std::function<void()>>();
  events_ = std::move(sender);
  for (std::jthread& thread : threads_) {
    thread = std::jthread([events = receiver] {
      while (const auto event = events.recv().value_or(nullptr)) event();
    });
  }
}

FakeNetwork::~FakeNetwork() {
  close_server();
  events_.close();
}

SharedReceiver<Session> FakeNetwork::offer(std::string_view name, const Protocol& protocol) {
  return desk_->offer(name, protocol, {}, std::source_location::current()).value();
}

remote::Client FakeNetwork::client(const remote::Limits& limits) {
  return internal::Access::adopt<remote::Client>(std::make_shared<Dialler>(*this, limits));
}

std::pair<Session, Session> FakeNetwork::connect(const Protocol& protocol) {
  const SharedReceiver<Session> sessions = offer("it", protocol);
  Session first = client().connect("it", protocol).value();
  return {std::move(first), sessions.recv().value()};
}

void FakeNetwork::cut() {
  const std::lock_guard guard(mutex_);
  for (const std::weak_ptr<FakeCall>& call : std::exchange(calls_, {})) {
    if (const auto live = call.lock()) live->fail();
  }
}

void FakeNetwork::close_server() {
  std::call_once(closing_, [&] { desk_->close(); });
}

}  // namespace parley::test

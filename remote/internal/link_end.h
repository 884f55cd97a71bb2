// A Link as the Relay of a session: it turns steps into fields of frames, and back.

#ifndef PARLEY_REMOTE_INTERNAL_LINK_END_H_
#define PARLEY_REMOTE_INTERNAL_LINK_END_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "parley/base/internal/process.h"
#include "parley/protocols/internal/relay.h"
#include "parley/protocols/session.h"
#include "parley/remote/internal/link.h"

namespace parley::internal::relaying {

class LinkEnd final : public Relay {
 public:
  explicit LinkEnd(std::shared_ptr<Link> link,
                   std::shared_ptr<const void> its_carrier = nullptr) noexcept
      : Relay(std::move(its_carrier)), link_(std::move(link)) {}
  ~LinkEnd() override;

  Link& link() const noexcept { return *link_; }

  // Once the link's opening is ready: a session, or why there is none.
  static absl::StatusOr<Session> open(std::unique_ptr<LinkEnd> end, std::string_view name,
                                      const Protocol& protocol, bool dual, SessionOptions options,
                                      const Caller& caller);

  WaitSource& room() noexcept override { return link_->room(); }
  void lend_room(std::size_t steps) noexcept override { link_->lend_room(steps); }
  absl::StatusOr<bool> send(std::span<const Act> acts) override;

  WaitSource& news() noexcept override;
  std::optional<Arrival> front(bool is_due) noexcept override;
  void pop() noexcept override;

  std::string_view name_of(const Coding& coding) override;
  std::string_view peer_address() const noexcept override { return link_->peer_address(); }
  const Ending* peer_ending() const noexcept override { return link_->peer_ending(); }
  std::optional<absl::Status> reason_given_in_step() const override {
    return link_->reason_given_in_step();
  }
  void end(Ending::Kind kind, const absl::Status& reason, bool chosen) noexcept override;

 private:
  // Stands for the link's news while a step has been taken from there.
  struct AtHand final : WaitSource {
    bool ready() noexcept override { return true; }
    void arm(Waker& /*waker*/) noexcept override {}
    int disarm(Waker& /*waker*/) noexcept override { return 0; }
    const char* what() const noexcept override { return "a remote message"; }
  };

  absl::Status write_head(std::span<const Act> acts);
  void put_away(std::string& buffer) noexcept;

  const std::shared_ptr<Link> link_;
  const ProcessMark process_;
  std::size_t message_bytes_ = 0;
  std::vector<std::pair<const Coding*, std::string>> names_;
  bool ended_ = false;

  std::string head_;  // All that goes before a value. The next of its type and size has the same.
  std::pair<const Manifest*, std::size_t> head_is_of_;
  std::string value_;
  bool sent_large_ = false;

  std::string frame_;
  std::string_view rest_;  // Of the frame, after `front_`.
  std::optional<Arrival> front_;
  std::uint64_t received_ = 0;
  AtHand at_hand_;
};

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_LINK_END_H_

#include "parley/remote/internal/transport.h"

#include <arpa/inet.h>
#include <grpc/grpc.h>

#include <algorithm>
#include <charconv>
#include <climits>
#include <cstdint>

#include "absl/strings/str_cat.h"
#include "parley/protocols/internal/describe.h"

namespace parley::internal::relaying {

void keep_grpc_up() { [[maybe_unused]] static const bool kept = (grpc_init(), true); }

bool is_loopback(std::string_view address) {
  const std::string host(address.substr(0, address.rfind(':')));
  if (host.starts_with('[') && host.ends_with(']')) {
    in6_addr number{};
    return inet_pton(AF_INET6, host.substr(1, host.size() - 2).c_str(), &number) == 1 &&
           IN6_IS_ADDR_LOOPBACK(&number);
  }
  in_addr number{};
  return host == "localhost" ||
         (inet_pton(AF_INET, host.c_str(), &number) == 1 && ntohl(number.s_addr) >> 24 == 127);
}

// While a write is stuck, gRPC sends no ping and closes nothing. Only TCP's own time limit ends
// that.
absl::Status check_address(std::string_view address, bool has_credentials,
                           std::string_view insecure) {
  const auto refusal = [&](const auto&... why) {
    return absl::InvalidArgumentError(absl::StrCat(quote(address), why...));
  };
  if (address.starts_with("unix:") || address.starts_with("unix-abstract:")) {
    return refusal(
        " is a Unix socket, on which a peer that has stopped would go unnoticed. Use TCP");
  }
  const std::size_t colon = address.rfind(':');
  const std::string_view port = address.substr(colon + 1);
  std::uint16_t number = 0;
  const auto [end, error] = std::from_chars(port.data(), port.data() + port.size(), number);
  if (colon == std::string_view::npos || error != std::errc() || end != port.data() + port.size()) {
    return refusal(" does not end in a port from 0 to 65535, as \"127.0.0.1:4000\" does");
  }
  if (has_credentials || is_loopback(address)) return absl::OkStatus();
  return refusal(" is not a loopback address, so it needs credentials: those of TLS, or ",
                 std::string(insecure), " to go without");
}

int milliseconds(absl::Duration time) {
  return static_cast<int>(std::clamp<std::int64_t>(absl::ToInt64Milliseconds(time), 1, INT_MAX));
}

// A ping follows half of the time without a word, and has the other half for its answer.
std::vector<std::pair<const char*, int>> keep_alive_arguments(const remote::Limits& limits) {
  return {{GRPC_ARG_KEEPALIVE_TIME_MS, milliseconds(limits.silence / 2)},
          {GRPC_ARG_KEEPALIVE_TIMEOUT_MS, milliseconds(limits.silence / 2)},
          {"grpc.http2.ping_timeout_ms", milliseconds(limits.silence / 2)},  // From gRPC 1.59 on.
          {GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0},
          {GRPC_ARG_HTTP2_MIN_RECV_PING_INTERVAL_WITHOUT_DATA_MS, 50}};
}

int largest_frame(const remote::Limits& limits) {
  return static_cast<int>(limits.message_bytes + kFrameSlack);
}

grpc::ByteBuffer GrpcStream::to_buffer(Pieces pieces) const {
  struct Lent {
    std::string bytes;
    std::weak_ptr<Link> owner;
  };
  const auto give_back = [](void* erased) {
    const std::unique_ptr<Lent> lent(static_cast<Lent*>(erased));
    if (const auto owner = lent->owner.lock()) owner->keep_spare(std::move(lent->bytes));
  };
  std::vector<grpc::Slice> slices;
  slices.reserve(pieces.size());
  for (std::string& piece : pieces) {
    if (piece.size() < Link::kLarge) {
      slices.emplace_back(piece);
    } else {
      auto* const lent = new Lent{std::move(piece), link_};
      slices.emplace_back(lent->bytes.data(), lent->bytes.size(), give_back, lent);
    }
  }
  return {slices.data(), slices.size()};
}

// What cannot be read becomes a malformed frame.
void GrpcStream::tell_read(bool ok) {
  if (!ok) return link_->on_read(std::nullopt);
  std::string frame = incoming_.Length() >= Link::kLarge ? link_->take_spare() : std::string();
  frame.reserve(incoming_.Length());
  if (std::vector<grpc::Slice> slices; incoming_.Dump(&slices).ok()) {
    for (const grpc::Slice& slice : slices) {
      frame.append(reinterpret_cast<const char*>(slice.begin()), slice.size());
    }
  } else {
    frame += '\0';
  }
  incoming_.Clear();
  link_->on_read(std::move(frame));
}

}  // namespace parley::internal::relaying

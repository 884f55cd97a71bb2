#include "parley/remote/internal/transport.h"

#include <arpa/inet.h>
#include <grpc/grpc.h>

#include <algorithm>
#include <climits>
#include <cstdint>

#include "absl/strings/str_cat.h"
#include "parley/protocols/internal/describe.h"

namespace parley::internal::relaying {
namespace {

bool is_loopback(const std::string& host) {
  if (host.starts_with('[') && host.ends_with(']')) {
    in6_addr address{};
    return inet_pton(AF_INET6, host.substr(1, host.size() - 2).c_str(), &address) == 1 &&
           IN6_IS_ADDR_LOOPBACK(&address);
  }
  in_addr address{};
  return host == "localhost" ||
         (inet_pton(AF_INET, host.c_str(), &address) == 1 && ntohl(address.s_addr) >> 24 == 127);
}

}  // namespace

absl::Status check_is_local(std::string_view address, std::string_view instead) {
  if (address.starts_with("unix:") || address.starts_with("unix-abstract:")) return {};
  const std::size_t colon = std::min(address.rfind(':'), address.size());
  const std::string_view port = address.substr(std::min(colon + 1, address.size()));
  if (port.empty() || port.find_first_not_of("0123456789") != std::string_view::npos) {
    return absl::InvalidArgumentError(
        absl::StrCat(quote(address), " is no address such as \"127.0.0.1:4000\" or \"unix:path\""));
  }
  if (is_loopback(std::string(address.substr(0, colon)))) return {};
  return absl::InvalidArgumentError(absl::StrCat(
      quote(address), " is not a loopback address, so it needs credentials: those of TLS, or ",
      std::string(instead), " to go without"));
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

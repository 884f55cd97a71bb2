#include "parley/remote/internal/services.h"

#include <grpcpp/impl/rpc_service_method.h>
#include <grpcpp/impl/server_builder_option.h>
#include <grpcpp/server.h>
#include <grpcpp/server_context.h>
#include <grpcpp/support/async_stream.h>
#include <grpcpp/support/server_callback.h>

#include <mutex>
#include <utility>
#include <vector>

#if __has_include(<grpcpp/impl/server_callback_handlers.h>)
#include <grpcpp/impl/server_callback_handlers.h>
#else
#include <grpcpp/impl/codegen/server_callback_handlers.h>
#endif

namespace parley::internal::relaying {
namespace {

grpc::internal::RpcServiceMethod* new_method() {
  return new grpc::internal::RpcServiceMethod(kMethod, grpc::internal::RpcMethod::BIDI_STREAMING,
                                              nullptr);
}

grpc::Status to_grpc(const absl::Status& status) {
  return {static_cast<grpc::StatusCode>(status.code()), std::string(status.message())};
}

using ServerReactor = grpc::ServerBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer>;

class ServerStream final : public ServerReactor, public GrpcStream {
 public:
  ServerStream(const std::shared_ptr<Link>& link, grpc::CallbackServerContext& context)
      : context_(&context) {
    link_ = link;
  }

  void read() noexcept override { StartRead(&incoming_); }
  void write(Pieces frame) noexcept override {
    outgoing_ = to_buffer(std::move(frame));
    StartWrite(&outgoing_);
  }
  void release(const absl::Status& status) noexcept override { Finish(to_grpc(status)); }
  void abort() noexcept override {
    const std::lock_guard guard(context_mutex_);
    if (context_ != nullptr) context_->TryCancel();
  }

  void OnReadDone(bool ok) override { tell_read(ok); }
  void OnWriteDone(bool ok) override {
    outgoing_.Clear();
    link_->on_written(ok);
  }
  void OnCancel() override { link_->on_failed(); }
  void OnDone() override {
    {
      const std::lock_guard guard(context_mutex_);
      context_ = nullptr;
    }
    tell_done(absl::OkStatus());
  }

 private:
  grpc::CallbackServerContext* context_;
  grpc::ByteBuffer outgoing_;
};

class Refusal final : public ServerReactor {
 public:
  explicit Refusal(const absl::Status& why) { Finish(to_grpc(why)); }
  void OnDone() override { delete this; }
};

// As protoc would write it for parley.proto, with frames left as bytes.
class TalkService final : public grpc::Service {
 public:
  explicit TalkService(const std::shared_ptr<Desk>& desk) {
    AddMethod(new_method());
    MarkMethodRawCallback(
        0, new grpc::internal::CallbackBidiHandler<grpc::ByteBuffer, grpc::ByteBuffer>(
               [desk](grpc::CallbackServerContext* context) { return answer(*desk, *context); }));
  }

 private:
  static ServerReactor* answer(Desk& desk, grpc::CallbackServerContext& context) {
    const absl::StatusOr<std::shared_ptr<Link>> link = desk.answer(context.peer());
    if (!link.ok()) return new Refusal(link.status());
    auto stream = std::make_unique<ServerStream>(*link, context);
    ServerReactor* const reactor = stream.get();
    (*link)->start(std::move(stream));
    return reactor;
  }
};

// gRPC does not own a service. As one of a server's arguments, it lives as long as that does.
class KeepService final : public grpc::ServerBuilderOption {
 public:
  using Share = std::shared_ptr<TalkService>;

  explicit KeepService(Share service) : service_(std::move(service)) {}

  void UpdateArguments(grpc::ChannelArguments* arguments) override {
    static constexpr grpc_arg_pointer_vtable kShares = {
        [](void* share) -> void* { return new Share(*static_cast<Share*>(share)); },
        [](void* share) { delete static_cast<Share*>(share); },
        [](void* a, void* b) {
          const auto order = *static_cast<Share*>(a) <=> *static_cast<Share*>(b);
          return order < 0 ? -1 : order > 0 ? 1 : 0;
        }};
    arguments->SetPointerWithVtable("parley.service", &service_, &kShares);
  }
  void UpdatePlugins(std::vector<std::unique_ptr<grpc::ServerBuilderPlugin>>* /*all*/) override {}

 private:
  Share service_;
};

}  // namespace

struct ServerCall {
  grpc::ServerContext context;
  std::optional<grpc::ServerAsyncReaderWriter<grpc::ByteBuffer, grpc::ByteBuffer>> rpc{&context};
};

void add_service(grpc::ServerBuilder& builder, const std::shared_ptr<Desk>& desk) {
  const auto service = std::make_shared<TalkService>(desk);
  builder.SetOption(std::make_unique<KeepService>(service));
  builder.RegisterService(service.get());
}

// It owns itself, unless a link does.
class Listener::Incoming final : public PumpedStream<ServerCall> {
 public:
  Incoming(Listener& listener, Pump::Share queue)
      : PumpedStream(std::move(queue)), listener_(listener) {}

  void request() {
    auto* const queue = static_cast<grpc::ServerCompletionQueue*>(queue_.get());
    call_->context.AsyncNotifyWhenDone(expect(ended_));
    listener_.RequestAsyncBidiStreaming(0, &call_->context, &*call_->rpc, queue, queue, &came_);
  }

  void release(const absl::Status& status) noexcept override {
    call_->rpc->Finish(to_grpc(status), &finished_);
  }

 private:
  // If the server has shut down instead, no other event comes.
  void on_came(bool ok) {
    if (!ok) return delete this;
    listener_.await_call(queue_);
    const auto link = listener_.desk_->answer(call_->context.peer());
    if (!link.ok()) return release(link.status());
    {
      const std::lock_guard guard(context_mutex_);
      link_ = *link;
    }
    (*link)->start(std::unique_ptr<Stream>(this));
  }

  // With several threads this can come before the link, whose reads then fail.
  void on_ended() {
    std::unique_lock lock(context_mutex_);
    Link* const link = link_.get();
    lock.unlock();
    if (link != nullptr && call_->context.IsCancelled()) link->on_failed();
    count_event();
  }

  void on_last_event() noexcept override {
    link_ != nullptr ? tell_done(absl::OkStatus()) : delete this;
  }

  Listener& listener_;
  Pump::Event came_ = [this](bool ok) { on_came(ok); };
  Pump::Event ended_ = [this](bool /*ok*/) { on_ended(); };
};

Listener::Listener(grpc::ServerBuilder& builder, std::shared_ptr<Desk> desk)
    : desk_(std::move(desk)), pump_(builder.AddCompletionQueue()) {
  AddMethod(new_method());
  MarkMethodRaw(0);
  builder.RegisterService(this);
}

Listener::~Listener() { shut_down(absl::UnixEpoch()); }

// What gRPC has written may still be in a socket, which loses it if the client speaks after it was
// closed. Shutdown() waits for each client to answer a ping that follows all that.
void Listener::shut_down(absl::Time end) {
  if (server_ != nullptr) server_->Shutdown(absl::ToChronoTime(end));
}

absl::Status Listener::start(grpc::ServerBuilder& builder) {
  if (absl::Status started = pump_.start(); !started.ok()) return started;
  server_ = builder.BuildAndStart();
  if (server_ == nullptr) return absl::UnavailableError("");
  await_call(pump_.share());
  return absl::OkStatus();
}

void Listener::await_call(Pump::Share queue) { (new Incoming(*this, std::move(queue)))->request(); }

}  // namespace parley::internal::relaying

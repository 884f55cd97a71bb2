// A bare stream of gRPC's, with the service that protoc would write for
//
//   rpc Talk(stream google.protobuf.BytesValue) returns (stream google.protobuf.BytesValue);
//
// With kBuffered, every message but the last has the hint that it may wait for the next.

#include <google/protobuf/wrappers.pb.h>
#include <grpcpp/grpcpp.h>
#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/support/client_callback.h>
#include <grpcpp/support/method_handler.h>
#include <grpcpp/support/sync_stream.h>

#include <memory>
#include <semaphore>
#include <string>

#include "bench/remote/work.h"

namespace parley::bench {
namespace {

using Bytes = google::protobuf::BytesValue;
using Method = grpc::internal::RpcMethod;

constexpr char kTalk[] = "/bench.Bare/Talk";

class BareService final : public grpc::Service {
 public:
  explicit BareService(int messages) {
    const auto serve = [this, messages](BareService* /*self*/, grpc::ServerContext* /*context*/,
                                        grpc::ServerReaderWriter<Bytes, Bytes>* stream) {
      Bytes message;
      Bytes answer;
      answer.set_value("answered");
      for (int n = 1; stream->Read(&message); ++n) {
        if (n % messages == 0) stream->Write(answer);
      }
      served.release();
      return grpc::Status::OK;
    };
    AddMethod(new grpc::internal::RpcServiceMethod(
        kTalk, Method::BIDI_STREAMING,
        new grpc::internal::BidiStreamingHandler<BareService, Bytes, Bytes>(serve, this)));
  }

  std::binary_semaphore served{0};
};

void serve_bare(const RemoteWork& work) {
  BareService service(work.messages);
  int port = 0;
  const std::unique_ptr<grpc::Server> server =
      grpc::ServerBuilder()
          .AddListeningPort("127.0.0.1:0", grpc::InsecureServerCredentials(), &port)
          .RegisterService(&service)
          .BuildAndStart();
  announce("127.0.0.1:" + std::to_string(port));
  service.served.acquire();
}

template <bool kBuffered>
void talk_bare(benchmark::State& state, const RemoteWork& work, const std::string& address) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  const auto channel =
      grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments);
  grpc::ClientContext context;
  const std::unique_ptr<grpc::ClientReaderWriter<Bytes, Bytes>> stream(
      grpc::internal::ClientReaderWriterFactory<Bytes, Bytes>::Create(
          channel.get(), Method(kTalk, Method::BIDI_STREAMING, channel), &context));
  Bytes message;
  message.set_value(std::string(work.bytes, 'x'));
  Bytes answer;
  grpc::WriteOptions early;
  if (kBuffered) early.set_buffer_hint();
  for ([[maybe_unused]] auto iteration : state) {
    for (int n = 1; n < work.messages; ++n) require(stream->Write(message, early));
    require(stream->Write(message) && stream->Read(&answer));
  }
  require(stream->WritesDone() && stream->Finish().ok());
}

[[maybe_unused]] const bool kBareRegistered = [] {
  add_remote("grpc", serve_bare, talk_bare<false>);
  add_remote("grpc_buffered", serve_bare, talk_bare<true>);
  return true;
}();

}  // namespace
}  // namespace parley::bench

// From the flags for TLS, which both programs have, to gRPC's credentials.

#ifndef PARLEY_EXAMPLES_REMOTE_SECURITY_H_
#define PARLEY_EXAMPLES_REMOTE_SECURITY_H_

#include <memory>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace grpc {
class ChannelCredentials;
class ServerCredentials;
}  // namespace grpc

namespace example {

struct Security {
  bool has_tls() const { return !cert.empty() || !key.empty() || !ca.empty(); }

  // The paths of PEM files.
  std::string cert;
  std::string key;
  std::string ca;

  bool insecure = false;
};

// They are null if no flag is given, and Parley then allows only addresses on this machine.
absl::StatusOr<std::shared_ptr<grpc::ChannelCredentials>> client_credentials(const Security& flags);
absl::StatusOr<std::shared_ptr<grpc::ServerCredentials>> server_credentials(const Security& flags);

// Parley's refusal of `address`, in terms of the flags if it asks for credentials.
absl::Status explain_refusal(const std::string& address, const absl::Status& refusal);

}  // namespace example

#endif  // PARLEY_EXAMPLES_REMOTE_SECURITY_H_

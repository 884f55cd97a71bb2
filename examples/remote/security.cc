#include "examples/remote/security.h"

#include <grpcpp/security/credentials.h>
#include <grpcpp/security/server_credentials.h>

#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "examples/io/files.h"

namespace example {
namespace {

absl::Status read_pem(const std::string& path, const char* label, std::string& text) {
  if (path.empty()) return absl::OkStatus();
  absl::StatusOr<std::string> read = read_file(path);
  if (!read.ok()) return {read.status().code(), absl::StrCat(path, ": ", read.status().message())};
  if (!absl::StrContains(*read, absl::StrCat(label, "-----"))) {
    return absl::InvalidArgumentError(absl::StrCat(path, ": this is no PEM file with a ", label));
  }
  text = *std::move(read);
  return absl::OkStatus();
}

absl::StatusOr<grpc::SslCredentialsOptions> read_pems(const Security& flags) {
  if (flags.insecure) return absl::InvalidArgumentError("give --insecure or TLS flags, not both");
  if (flags.cert.empty() != flags.key.empty()) {
    return absl::InvalidArgumentError("--tls_cert and --tls_key go together");
  }
  grpc::SslCredentialsOptions pems;
  absl::Status status = read_pem(flags.cert, "CERTIFICATE", pems.pem_cert_chain);
  status.Update(read_pem(flags.key, "PRIVATE KEY", pems.pem_private_key));
  status.Update(read_pem(flags.ca, "CERTIFICATE", pems.pem_root_certs));
  if (!status.ok()) return status;
  return pems;
}

}  // namespace

absl::StatusOr<std::shared_ptr<grpc::ChannelCredentials>> client_credentials(
    const Security& flags) {
  if (!flags.has_tls()) return flags.insecure ? grpc::InsecureChannelCredentials() : nullptr;
  const absl::StatusOr<grpc::SslCredentialsOptions> pems = read_pems(flags);
  if (!pems.ok()) return pems.status();
  if (flags.ca.empty()) return absl::InvalidArgumentError("TLS needs --tls_ca, to check workers");
  return grpc::SslCredentials(*pems);
}

absl::StatusOr<std::shared_ptr<grpc::ServerCredentials>> server_credentials(const Security& flags) {
  if (!flags.has_tls()) return flags.insecure ? grpc::InsecureServerCredentials() : nullptr;
  const absl::StatusOr<grpc::SslCredentialsOptions> pems = read_pems(flags);
  if (!pems.ok()) return pems.status();
  if (flags.cert.empty()) return absl::InvalidArgumentError("TLS needs --tls_cert and --tls_key");
  grpc::SslServerCredentialsOptions options(
      flags.ca.empty() ? GRPC_SSL_DONT_REQUEST_CLIENT_CERTIFICATE
                       : GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY);
  options.pem_root_certs = pems->pem_root_certs;
  options.pem_key_cert_pairs.push_back({pems->pem_private_key, pems->pem_cert_chain});
  return grpc::SslServerCredentials(options);
}

absl::Status explain_refusal(const std::string& address, const absl::Status& refusal) {
  if (!absl::StrContains(refusal.message(), "not a loopback address")) return refusal;
  return absl::InvalidArgumentError(
      absl::StrCat(address, " is not a loopback address: give --tls_cert, --tls_key and --tls_ca, ",
                   "or --insecure to go without TLS"));
}

}  // namespace example

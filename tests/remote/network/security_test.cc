// Plain text stays on the machine, and TLS admits only whom it should.

#include <grpcpp/security/credentials.h>
#include <grpcpp/security/server_credentials.h>
#include <gtest/gtest.h>

#include <cstdlib>
#include <fstream>
#include <iterator>
#include <memory>
#include <string>
#include <string_view>

#include "tests/remote/network/ends.h"

namespace parley::test {
namespace {

// A client makes no socket until it connects, and none of these does.
TEST(PlainText, AClientIsOnlyMadeForThisMachine) {
  for (const char* address :
       {"192.0.2.1:4000", "[2001:db8::1]:4000", "0.0.0.0:4000", "[::]:4000", ":4000",
        "host.invalid:4000", "127.0.0.1.invalid:4000", "localhost.invalid:4000",
        "dns:///host.invalid:4000", "ipv4:127.0.0.1:4000,192.0.2.1:4000"}) {
    const absl::Status status = remote::make_client(address).status();
    EXPECT_CODE(status, kInvalidArgument) << address;
    EXPECT_TRUE(says(status, "credentials"));
  }
  for (const char* address : {"127.0.0.1:4000", "[::1]:4000", "localhost:4000"}) {
    EXPECT_OK(remote::make_client(address)) << address;
  }
  EXPECT_OK(
      remote::make_client("192.0.2.1:4000", {.credentials = grpc::InsecureChannelCredentials()}));
}

// These addresses are reserved for documents, so not even a faulty server could listen on them.
TEST(PlainText, AServerListensOnlyOnThisMachine) {
  Offering offering;
  for (const char* address : {"192.0.2.1:0", "[2001:db8::1]:0"}) {
    const absl::Status status = offering.server.listen(address).status();
    EXPECT_CODE(status, kInvalidArgument) << address;
    EXPECT_TRUE(says(status, "credentials"));
  }
}

class Tls : public testing::Test {
 protected:
  static void SetUpTestSuite() {
    ASSERT_EQ(std::system(("tests/remote/network/certificates.sh '" + folder() + "'").c_str()), 0);
  }

  static std::string folder() { return absl::StrCat(testing::TempDir(), "certificates", getpid()); }

  static std::string file(const std::string& name) {
    std::ifstream in(folder() + "/" + name);
    return {std::istreambuf_iterator<char>(in), {}};
  }

  std::string listen_as(const std::string& name, bool mutual = false) {
    grpc::SslServerCredentialsOptions options(
        mutual ? GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY
               : GRPC_SSL_DONT_REQUEST_CLIENT_CERTIFICATE);
    options.pem_root_certs = file("ours.pem");
    options.pem_key_cert_pairs.push_back({file(name + ".key"), file(name + ".pem")});
    return offering.server.listen("127.0.0.1:0", grpc::SslServerCredentials(options)).value();
  }

  // It trusts our authority. Without a name it has no certificate.
  static remote::Client client_of(const std::string& address, const std::string& name = "") {
    grpc::SslCredentialsOptions options;
    options.pem_root_certs = file("ours.pem");
    if (!name.empty()) {
      options.pem_private_key = file(name + ".key");
      options.pem_cert_chain = file(name + ".pem");
    }
    return remote::make_client(address, {.credentials = grpc::SslCredentials(options)}).value();
  }

  void expect_refused(const remote::Client& client, std::string_view why = "") const {
    const absl::Status status = client.connect("it", echo(), kPatience).status();
    EXPECT_TRUE(cancelled_by(status, absl::StatusCode::kUnavailable, why));
    EXPECT_CODE(offering.sessions.try_recv(), kUnavailable);
  }

  Offering offering;
};

TEST_F(Tls, CarriesASessionAndRefusesPlainText) {
  const std::string address = listen_as("server");
  Ends ends = offering.open(client_of(address));
  expect_refused(remote::make_client(address).value());
  EXPECT_TRUE(echoes(ends, numbered(0, 1 << 20)));
}

TEST_F(Tls, AClientRefusesAnUnknownAuthority) {
  expect_refused(client_of(listen_as("stranger")), "verify");
}

TEST_F(Tls, AClientRefusesAnotherName) { expect_refused(client_of(listen_as("misnamed")), "name"); }

TEST_F(Tls, AClientRefusesPlainText) {
  expect_refused(client_of(offering.server.listen().value()));
}

TEST_F(Tls, AMutualServerAdmitsOnlyClientsOfItsAuthority) {
  const std::string address = listen_as("server", /*mutual=*/true);
  Ends ends = offering.open(client_of(address, "client"));
  expect_refused(client_of(address));
  expect_refused(client_of(address, "stranger"));
  EXPECT_TRUE(echoes(ends));
}

TEST_F(Tls, AServerDoesNotListenWithAKeyThatIsNotItsCertificates) {
  grpc::SslServerCredentialsOptions options;
  options.pem_key_cert_pairs.push_back({file("client.key"), file("server.pem")});
  EXPECT_CODE(offering.server.listen("127.0.0.1:0", grpc::SslServerCredentials(options)),
              kUnavailable);
}

}  // namespace
}  // namespace parley::test

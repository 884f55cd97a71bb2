// What the examples in the public headers take for granted. It follows all of those headers.

#ifndef PARLEY_TESTS_HEADERS_SURROUNDINGS_H_
#define PARLEY_TESTS_HEADERS_SURROUNDINGS_H_

#include <sys/epoll.h>
#include <unistd.h>

#include <boost/asio/bind_executor.hpp>
#include <boost/asio/io_context.hpp>
#include <fstream>
#include <iostream>
#include <mutex>
#include <shared_mutex>
#include <thread>

#include "spdlog/sinks/basic_file_sink.h"
#include "spdlog/spdlog.h"

namespace examples {

using namespace std::chrono_literals;
using parley::Protocol;
namespace asio = boost::asio;
namespace fibers = parley::fibers;
namespace proto = parley::proto;

struct Coroutine {
  struct promise_type {
    Coroutine get_return_object();
    std::suspend_never initial_suspend();
    std::suspend_never final_suspend() noexcept;
    void return_void();
    void unhandled_exception();
  };
};

// One type stands for most messages, so that few templates are instantiated.
struct Job {
  int size;
};
using Buffer = Job;
using Config = Job;
using Event = Job;
using Item = Job;
using Reply = Job;
using Request = Job;
using Result = Job;
using Row = Job;
using Sample = Job;
using Task = Job;
using Table = std::vector<int>;

extern Job job, request, result, reply, sample, task, urgent;
extern std::vector<Job> jobs;
extern Table table;
extern int fd, rows, total;
extern parley::Sender<Job> tx;
extern parley::Receiver<Job> rx;
extern parley::Session session;
extern Protocol protocol;
extern parley::Pool pool;
extern parley::InlineExecutor executor;
extern std::stop_token stop_token;
extern asio::io_context io;

Job load();
void handle(const Job& job);
void run(Job& job);
void print(const std::string& text);
void use(const Table& table);

// clang-format off
namespace base_wait {
extern parley::Receiver<int> rx;
extern std::chrono::steady_clock::time_point start;
}
namespace channels_channel { extern parley::Endpoint<int, std::string> endpoint; }
namespace channels_oneshot {
struct Lookup { int key; parley::OneShotSender<Row> reply; };
extern parley::Sender<Lookup> requests;
extern int key;
}
namespace channels_pollable {
extern int epoll;
}
namespace channels_select {
extern parley::Receiver<Request> requests;
extern parley::Sender<Reply> out;
extern bool ready;
}
namespace channels_selector {
struct Client { parley::Receiver<Request> rx; std::size_t arm; };
extern std::vector<Client> clients;
void serve(const Request& request);
}
namespace channels_shared_channel {
struct Source { Event read(); };
extern std::vector<Source> sources;
extern std::vector<std::jthread> threads;
}
namespace fibers_combine {
absl::Status upload();
absl::Status download();
extern parley::Receiver<Reply> primary, backup;
}
namespace fibers_local {
extern const char* request;
absl::Status handle(const char* request);
void log(const std::string& text);
}
namespace fibers_map {
extern std::vector<Request> requests;
absl::StatusOr<Reply> fetch(const Request& request);
}
namespace fibers_scope {
extern std::ofstream log;
extern int socket;
absl::Status heartbeat();
absl::Status serve(int socket);
}
namespace fibers_suspend {
struct Client { template <typename Done> void call(Request, Done done) { done(Reply()); } };
extern Client client;
}
namespace pool_map_ordered {
extern parley::Receiver<std::string> blocks;
std::string compress(const std::string& block);
}
namespace pool_task_group {
extern std::vector<std::string> urls;
absl::Status fetch(const std::string& url, std::stop_token stop);
}
namespace memory_arc { void start_reader(parley::Arc<Table> table); }
namespace memory_rcfd {
extern char* buffer;
extern std::size_t size;
}
namespace pool_loops {
void blur(int row);
std::string render(int row);
}
namespace pool_pool {
extern Table left, right;
void sort(Table& table);
}
namespace pool_task_graph {
absl::Status compile_all();
absl::Status link_all();
}
namespace protocols_protocol {
extern proto::Var<long> balance;
extern proto::Var<int> tries;
extern Protocol pay, again;
}
namespace protocols_select { extern parley::Session other; }
namespace protocols_session {
absl::Status add(parley::Session& session);
extern bool done;
}
namespace protocols_subprotocol { extern Protocol full_service, read_only; }
namespace queues_sender {
extern Job* buffer;
extern std::size_t n;
extern parley::Sender<std::unique_ptr<Job>> pointer_tx;
extern std::vector<std::unique_ptr<Job>> pointers;
}
namespace sort_merge_sort { std::vector<double> load(); }
namespace sync_barrier {
extern int workers, steps;
void compute(int step);
}
namespace sync_condition_variable {
extern parley::Mutex mutex;
extern parley::ConditionVariable changed;
}
namespace sync_counters {
struct Worker { void post(Job job); };
extern std::vector<Worker> workers;
}
namespace sync_cqs {
extern parley::Cqs cqs;
extern std::atomic<bool> door_is_open;
}
namespace sync_fork_thread {
extern Table first_half, second_half;
int sum(const Table& numbers);
}
namespace sync_lazy { Table build_table(); }
// clang-format on

}  // namespace examples

#endif  // PARLEY_TESTS_HEADERS_SURROUNDINGS_H_

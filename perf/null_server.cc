// The floor under any cache server: answers each line with one fixed hit, with no parsing, no
// lookup and no copy in user space. The hit is that of key 0, so `load --keys=1` checks it in full.

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/resource.h>

#include <algorithm>
#include <cerrno>
#include <string>
#include <system_error>
#include <vector>

#include "perf/wire/dataset.h"
#include "perf/wire/flags.h"
#include "perf/wire/ring.h"

namespace ringcache::perf {
namespace {

constexpr size_t kMostConnections = 1 << 14;
constexpr size_t kLargestSend = 256 << 10;

int ListenOnLoopback(uint16_t port) {
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  const int on = 1;
  setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);  // Accepted sockets inherit it.
  const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
  if (bind(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
      listen(fd, SOMAXCONN) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot listen");
  }
  return fd;
}

class NullServer {
 public:
  NullServer(int listener, std::string_view value) : listener_(listener) {
    const std::string hit = "VALUE " + std::string(KeyName(0).view()) + " 0 " +
                            std::to_string(value.size()) + "\r\n" + std::string(value) +
                            "\r\nEND\r\n";
    hit_size_ = hit.size();
    while (hits_.size() < kLargestSend) hits_ += hit;
    rlimit files{};
    getrlimit(RLIMIT_NOFILE, &files);
    connections_.resize(std::min<size_t>(kMostConnections, files.rlim_cur));
    if (const int error = io_uring_register_files_sparse(ring_.get(), connections_.size())) {
      throw std::system_error(-error, std::generic_category(), "cannot register files");
    }
    Accept();
  }

  [[noreturn]] void Run() {
    for (;;) {
      io_uring_submit_and_wait(ring_.get(), 1);
      ring_.Reap([this](const io_uring_cqe& done, std::string_view bytes) { Handle(done, bytes); });
    }
  }

 private:
  enum Operation : uint64_t { kAccept, kReceive, kSend, kClose, kOperations };
  struct Connection {
    size_t owed = 0;  // Hits.
    bool sending = false;
    bool receiving = false;
  };

  static uint64_t Tag(int slot, Operation operation) { return slot * kOperations + operation; }

  void Accept() {
    io_uring_prep_multishot_accept_direct(ring_.NewEntry(kAccept), listener_, nullptr, nullptr, 0);
  }

  void Receive(int slot) {
    connections_[slot].receiving = true;
    ring_.Receive(slot, Tag(slot, kReceive))->flags |= IOSQE_FIXED_FILE;
  }

  void Handle(const io_uring_cqe& done, std::string_view bytes) {
    const int slot = static_cast<int>(done.user_data / kOperations);
    const bool last = (done.flags & IORING_CQE_F_MORE) == 0;
    Connection& connection = connections_[slot];
    switch (done.user_data % kOperations) {
      case kAccept:
        if (done.res >= 0) Receive(done.res);
        if (last) Accept();
        return;
      case kReceive:
        connection.owed += CountLines(bytes);
        connection.receiving = !last;
        if (last && (done.res > 0 || done.res == -ENOBUFS)) Receive(slot);
        break;
      case kSend:
        connection.sending = false;
        break;
      default:
        return;
    }
    if (connection.sending) return;
    if (connection.owed > 0) {
      const std::string_view reply = std::string_view(hits_).substr(0, connection.owed * hit_size_);
      connection.owed -= reply.size() / hit_size_;
      connection.sending = true;
      ring_.Send(slot, reply, Tag(slot, kSend))->flags |= IOSQE_FIXED_FILE;
    } else if (!connection.receiving) {
      io_uring_prep_close_direct(ring_.NewEntry(kClose), slot);
    }
  }

  static size_t CountLines(std::string_view bytes) {
    size_t lines = 0;
    for (size_t at = 0; (at = bytes.find('\n', at) + 1) != 0;) ++lines;
    return lines;
  }

  Ring ring_{4096};
  int listener_;
  std::string hits_;  // The reply, many times over.
  size_t hit_size_ = 0;
  std::vector<Connection> connections_;  // By slot in the ring's file table.
};

}  // namespace
}  // namespace ringcache::perf

int main(int argc, char** argv) {
  namespace perf = ringcache::perf;
  uint64_t port = 11211;
  std::string sizes = "100";
  return perf::RunTool(
      argc, argv, "Answers every line with the same hit, on 127.0.0.1.",
      {{"port", &port, "TCP port"}, {"sizes", &sizes, "as given to load"}},
      [&] { perf::NullServer(perf::ListenOnLoopback(port), perf::Dataset(sizes).Value(0)).Run(); });
}

#include "perf/load/connections.h"

#include <openssl/ssl.h>

#include <cerrno>
#include <cmath>
#include <stdexcept>
#include <system_error>

namespace ringcache::perf {
namespace {

constexpr size_t kMostUnanswered = 1 << 22;

uint64_t ReceiveTag(size_t index) { return index * 2; }
uint64_t SendTag(size_t index) { return index * 2 + 1; }

}  // namespace

Connections::Connection::Connection(const Endpoint& endpoint, Protocol protocol,
                                    const Dataset& dataset, Tally& tally, size_t position)
    : index(position), socket(endpoint), conversation(protocol, dataset, tally) {
  // The handshake is done. From here on the ring carries the ciphertext.
  if (socket.tls()) SSL_set_bio(socket.tls(), BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
}

Connections::Connections(const Endpoint& endpoint, size_t count, Protocol protocol,
                         const Dataset& dataset, Tally& tally) {
  for (size_t i = 0; i < count; ++i) {
    const Connection& added = connections_.emplace_back(endpoint, protocol, dataset, tally, i);
    ring_.Receive(added.socket.fd(), ReceiveTag(i));
  }
}

void Connections::Flush(Connection& connection) {
  std::string& output = connection.conversation.output();
  if (output.empty() || !connection.sending.empty()) return;
  if (SSL* tls = connection.socket.tls()) {
    SSL_write(tls, output.data(), static_cast<int>(output.size()));
    output.resize(BIO_ctrl_pending(SSL_get_wbio(tls)));
    BIO_read(SSL_get_wbio(tls), output.data(), static_cast<int>(output.size()));
  }
  connection.sending.swap(output);
  ring_.Send(connection.socket.fd(), connection.sending, SendTag(connection.index));
}

size_t Connections::Deliver(Connection& connection, std::string_view bytes) {
  SSL* tls = connection.socket.tls();
  if (tls == nullptr) return connection.conversation.Receive(bytes);
  BIO_write(SSL_get_rbio(tls), bytes.data(), static_cast<int>(bytes.size()));
  size_t finished = 0;
  for (size_t size = 0; SSL_read_ex(tls, plaintext_.data(), plaintext_.size(), &size) == 1;) {
    finished += connection.conversation.Receive({plaintext_.data(), size});
  }
  if (SSL_get_error(tls, 0) != SSL_ERROR_WANT_READ) throw std::runtime_error("TLS failed");
  return finished;
}

template <typename OnReplies>
void Connections::Reap(OnReplies on_replies) {
  ring_.Reap([&](const io_uring_cqe& done, std::string_view bytes) {
    Connection& connection = connections_[done.user_data / 2];
    if (done.res == 0) throw std::runtime_error("the server closed the connection");
    if (done.res < 0 && done.res != -ENOBUFS) {
      throw std::system_error(-done.res, std::generic_category(), "the connection broke");
    }
    if (done.user_data == SendTag(connection.index)) {
      connection.sending.erase(0, done.res);
      if (!connection.sending.empty()) {
        ring_.Send(connection.socket.fd(), connection.sending, done.user_data);
      }
    } else {
      if ((done.flags & IORING_CQE_F_MORE) == 0) {
        ring_.Receive(connection.socket.fd(), done.user_data);
      }
      if (const size_t count = Deliver(connection, bytes)) on_replies(connection, count);
    }
    Flush(connection);
  });
}

void Connections::RunClosedLoop(Workload& workload, size_t depth, Seconds duration,
                                const std::function<void()>& on_batch) {
  size_t unanswered = 0;
  const auto issue = [&](Connection& connection) {
    for (size_t i = 0; i < depth && workload.Issue(connection.conversation); ++i) ++unanswered;
  };
  const Clock::time_point start = Clock::now();
  for (Connection& connection : connections_) {
    issue(connection);
    Flush(connection);
  }
  while (unanswered > 0) {
    if (!ring_.Wait(kPatience)) throw std::runtime_error("the server has stopped answering");
    const bool go_on = Clock::now() - start < duration;
    Reap([&](Connection& connection, size_t count) {
      unanswered -= count;
      if (!connection.conversation.idle()) return;
      if (on_batch) on_batch();
      if (go_on) issue(connection);
    });
  }
}

Histogram Connections::RunOpenLoop(Workload& workload, double rate, Seconds duration,
                                   const std::function<void(Clock::time_point)>& on_pass) {
  Histogram latencies;
  Random random(0);
  size_t unanswered = 0;
  const Clock::time_point start = Clock::now();
  for (Seconds next{0}; next < duration || unanswered > 0;) {
    Clock::time_point now = Clock::now();
    if (unanswered > kMostUnanswered || now - start > duration + kPatience) {
      throw std::runtime_error("the server cannot keep up with this rate");
    }
    while (next < duration && next <= now - start) {
      Connection& connection = connections_[random.Below(connections_.size())];
      if (workload.Issue(connection.conversation)) {
        connection.due.push_back(start + std::chrono::duration_cast<Clock::duration>(next));
        ++unanswered;
        Flush(connection);
      }
      next += Seconds(-std::log1p(-random.Fraction()) / rate);
    }
    ring_.Poll();
    now = Clock::now();
    Reap([&](Connection& connection, size_t count) {
      for (unanswered -= count; count > 0; --count) {
        latencies.Add(now - connection.due.front());
        connection.due.pop_front();
      }
    });
    on_pass(now);
  }
  return latencies;
}

}  // namespace ringcache::perf

#include "net/server/shard/acceptor.h"

#include <fcntl.h>
#include <sys/socket.h>

#include <array>
#include <string_view>
#include <system_error>
#include <utility>

#include "net/server/log/log.h"

namespace ringcache::server {
namespace {

constexpr std::string_view kTooManyConnections = "ERROR Too many open connections\r\n";
constexpr std::chrono::milliseconds kRetryDelay{20};

// The most that the kernel queues by default. It keeps a storm from delaying shutdown.
constexpr int kLastAccepts = 4096;

}  // namespace

Acceptor::Acceptor(Commons& commons, io::Loop& loop, EventCounters& counters, Deliver deliver)
    : commons_(commons),
      loop_(loop),
      counters_(counters),
      deliver_(std::move(deliver)),
      retry_(loop) {}

void Acceptor::Advance() {
  if (retry_.Take() && paused_at_) TryResume();
  if (!std::exchange(changed_, false)) return;

  const bool wanted = !stopping_ && !paused_at_;
  for (Port& port : ports_) {
    if (port.accepting && !wanted) loop_.Cancel(port, io::Op::kAccept);
    if (!port.accepting && wanted) {
      // A repeated accept takes the whole backlog, and clients left to wait must wait there.
      loop_.Accept(port, commons_.config.reject_when_full);
      port.accepting = true;
    }
    if (!port.accepting && stopping_) Retire(port);
  }
  if (stopping_) ports_.remove_if([](const Port& port) { return !port.accepting; });
}

void Acceptor::Stop() {
  stopping_ = changed_ = true;
  for (; !parked_.empty(); parked_.pop_front()) Reject(parked_.front());
  if (paused_at_) EndPause();
}

void Acceptor::Port::OnCompletion(const io::Completion& completion) {
  accepting = completion.more;
  owner.changed_ = true;
  if (completion.result >= 0) {
    owner.OnAccepted({io::Fd(completion.result), &endpoint});
  } else {
    owner.OnError(*this, -completion.result);
  }
}

void Acceptor::OnAccepted(Arrival arrival) {
  if (parked_.empty() && TryDeliver(arrival)) return;
  if (commons_.config.reject_when_full || stopping_) {
    Reject(arrival);
    return;
  }
  if (!paused_at_) {
    commons_.services.log.Limited(Level::kWarning,
                                  "not accepting for now: all {} connections are in use (see -c)",
                                  commons_.config.max_connections);
  }
  parked_.push_back(std::move(arrival));
  Pause();
}

void Acceptor::OnError(const Port& port, int error) {
  // The last two are about one client, which has gone.
  if (stopping_ || error == ECANCELED || error == ECONNABORTED || error == EPROTO) return;
  commons_.services.log.Limited(Level::kWarning, "not accepting on {} for now: {}{}",
                                port.endpoint.name, std::generic_category().message(error),
                                error == EMFILE ? " (see ulimit -n)" : "");
  // Trying again at once would spin, even with no client waiting.
  Pause();
}

bool Acceptor::TryDeliver(Arrival& arrival) {
  size_t open = commons_.connections.load();
  do {
    if (open >= commons_.config.max_connections) return false;
  } while (!commons_.connections.compare_exchange_weak(open, open + 1));
  counters_.Add(Event::kAccepted);
  deliver_(std::move(arrival));
  return true;
}

void Acceptor::Reject(const Arrival& arrival) {
  const int socket = arrival.socket.get();
  const io::Address peer = io::Address::OfPeer(socket);
  counters_.Add(Event::kRejected);
  commons_.services.log.Limited(
      Level::kWarning, "refused {}: all {} connections are in use (see -c)",
      peer.is_ip() ? peer.ToString() : arrival.endpoint->name, commons_.config.max_connections);
  send(socket, kTooManyConnections.data(), kTooManyConnections.size(), MSG_NOSIGNAL);
  // Closing with a request unread would reset the connection, and could lose the reply.
  std::array<char, 4096> request;
  recv(socket, request.data(), request.size(), 0);
}

void Acceptor::Pause() {
  retry_.Set(kRetryDelay);
  if (paused_at_) return;
  paused_at_ = std::chrono::steady_clock::now();
  ++commons_.paused_acceptors;
  counters_.Add(Event::kAcceptPause);
}

void Acceptor::TryResume() {
  while (!parked_.empty() && TryDeliver(parked_.front())) parked_.pop_front();
  const bool has_descriptor = static_cast<bool>(io::Fd(fcntl(retry_.fd(), F_DUPFD_CLOEXEC, 0)));
  if (parked_.empty() && has_descriptor) {
    EndPause();
  } else {
    retry_.Set(kRetryDelay);
  }
}

void Acceptor::EndPause() {
  const auto pause = std::chrono::steady_clock::now() - *std::exchange(paused_at_, std::nullopt);
  counters_.Add(Event::kAcceptPausedMicros, pause / std::chrono::microseconds(1));
  --commons_.paused_acceptors;
  changed_ = true;
}

void Acceptor::Retire(Port& port) {
  loop_.Forget(port);
  // Clients in the kernel's queue believe that they are connected, and may have sent requests.
  for (int i = 0; i < kLastAccepts; ++i) {
    io::Fd socket(accept4(port.fd(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!socket) break;
    OnAccepted({std::move(socket), &port.endpoint});
  }
  // Unlike closing, this frees the address at once, whoever else still refers to the socket.
  shutdown(port.fd(), SHUT_RDWR);
}

}  // namespace ringcache::server

// How a Connection begins, and every way in which it ends. Each abnormal one is counted and logged.
#include <sys/socket.h>

#include <cerrno>
#include <chrono>
#include <system_error>
#include <utility>

#include "net/io/socket.h"
#include "net/server/log/log.h"
#include "net/server/shard/connection.h"
#include "net/server/shard/tls_layer.h"

namespace ringcache::server {
namespace {

// With this much, a connection costs little more than an idle one.
constexpr size_t kTrifle = 512;

bool HasPassed(std::chrono::seconds limit, int64_t elapsed_millis) {
  return limit.count() > 0 && std::chrono::milliseconds(elapsed_millis) >= limit;
}

std::string ErrorText(int error) { return std::generic_category().message(error); }

}  // namespace

Connection::Connection(Workbench& bench, io::Fd socket, const Endpoint& endpoint)
    : Channel(socket.get()),
      bench_(bench),
      output_(bench.pool),
      input_(bench.pool),
      tls_(endpoint.spec.tls ? std::make_unique<TlsLayer>(bench, *endpoint.spec.tls) : nullptr),
      active_at_(bench.now()),
      progress_at_(bench.now()),
      session_({.id = fd(), .dialect = endpoint.spec.dialect}),
      endpoint_(endpoint),
      peer_(io::Address::OfPeer(fd())),
      socket_(std::move(socket)) {
  Report(Ending::kOpened);
}

Connection::~Connection() { bench_.loop->Forget(*this); }

void Connection::Inspect() {
  if (phase_ == Phase::kClosed || (waiting() && sending_ == 0)) return;
  // A multishot receive misses a reset that comes together with data. A send would have found it,
  // and so does a new receive.
  const bool may_be_reset = std::exchange(unanswered_, false);
  if (may_be_reset) single_receives_ = 1;
  // A paused one may have room to read ahead again.
  if (may_be_reset || lingering_ || (sending_ > 0 && receiving_ == Receiving::kNo)) Schedule();
  EnforceTimeLimits();
}

void Connection::EnforceTimeLimits() {
  const FleetConfig& config = bench_.commons.config;
  const int64_t now = bench_.now();
  const bool watching = watcher_ && phase_ == Phase::kOpen;

  if (tls_ != nullptr && !tls_->stream().established() &&
      HasPassed(config.handshake_timeout, now - tls_->opened_at())) {
    bench_.log().Limited(Level::kWarning, "closed {}: no TLS handshake within {} s", Name(),
                         config.handshake_timeout.count());
    tls_->stream().AbandonHandshake();
    Abort(Ending::kTimedOut, Event::kHandshakeTimeout);
  } else if (!watching && (sending_ > 0 || uploading()) &&
             HasPassed(config.stall_timeout, now - progress_at_)) {
    bench_.log().Limited(Level::kWarning, "closed {}: {} for {} s", Name(),
                         sending_ > 0 ? "it has not read its replies" : "its upload has stalled",
                         config.stall_timeout.count());
    Abort(Ending::kTimedOut, Event::kStallKick);
  } else if (!watching && sending_ == 0 && phase_ == Phase::kOpen &&
             HasPassed(config.idle_timeout, now - active_at_.load(std::memory_order_relaxed))) {
    bench_.log().Limited(Level::kInfo, "closed {}: idle for {} s", Name(),
                         config.idle_timeout.count());
    bench_.counters.Add(Event::kIdleKick);
    Finish(Ending::kTimedOut);
    Schedule();
  } else if (lingering_ && HasPassed(config.stall_timeout, now - progress_at_)) {
    Close();  // The kernel goes on trying.
  }
}

size_t Connection::StalledBytes(int64_t millis) const {
  if (phase_ == Phase::kClosed || bench_.now() - progress_at_ < millis) return 0;
  const bool our_move = sending_ == 0 && (waiting() || !needs_input() || unsent() > 0);
  // Half a line and one lost packet is no reason to reset a client for so little gain.
  const bool excused = held() <= kTrifle && bench_.now() - progress_at_ < 10 * millis;
  return our_move || excused ? 0 : held();
}

void Connection::Shed() {
  bench_.log().Limited(Level::kWarning,
                       "closed {}: it held {} bytes {}, and the buffer budget is used up", Name(),
                       held(), sending_ > 0 ? "and was not reading" : "of an unfinished request");
  Abort(Ending::kFailed, Event::kShed);
}

// What a read brings cannot be refused, so this is what bounds thousands of small holdings.
void Connection::ShedIfOverdrawn() {
  const bool holds_input = input_.capacity() > kTrifle || (tls_ != nullptr && tls_->holds_input());
  if (phase_ == Phase::kOpen && holds_input && !uploading() && bench_.commons.budget.overdrawn()) {
    Shed();
  }
}

bool Connection::Cut() {
  if (phase_ == Phase::kClosed) return false;
  if (lingering_) {
    Close();
    Schedule();
    return false;
  }
  bench_.log().Limited(Level::kWarning, "closed {}: it was still busy at shutdown", Name());
  Abort(Ending::kShutDown, Event::kAborted);
  return true;
}

Connection::Description Connection::Describe() const {
  return {.fd = fd(),
          .activity = activity_.load(std::memory_order_relaxed),
          .active_at = active_at_.load(std::memory_order_relaxed),
          .peer = peer_,
          .endpoint = &endpoint_};
}

void Connection::FinishIfDone() {
  // Whole requests still run, and are answered, after the client has closed its half.
  const bool all_run = needs_input() || watcher_;
  if (phase_ != Phase::kOpen || !all_run) return;
  const bool between_requests =
      input_.empty() && session_.between_requests() && (tls_ == nullptr || !tls_->holds_input());
  if (ended_) {
    OnHangUp(between_requests);
  } else if (between_requests && output_.empty() && io::UnreadBytes(fd()) == 0) {
    Finish(Ending::kShutDown);
  }
}

void Connection::OnHangUp(bool between_requests) {
  if (between_requests) {
    // Health checks and pools reset idle connections all the time.
    if (receive_error_ != 0 && bench_.log().Shows(Level::kVerbose)) {
      bench_.log().Limited(Level::kVerbose, "lost {} between requests: {}", Name(),
                           ErrorText(receive_error_));
    }
    Finish(Ending::kClosed);
  } else {
    const bool handshaking = tls_ != nullptr && !tls_->stream().established();
    if (handshaking) tls_->stream().AbandonHandshake();
    bench_.log().Limited(Level::kWarning, "lost {} in the middle of a {}: {}", Name(),
                         handshaking ? "TLS handshake" : "request",
                         receive_error_ == 0 ? "it hung up" : ErrorText(receive_error_));
    bench_.counters.Add(Event::kAborted);
    Finish(Ending::kFailed);
  }
}

void Connection::OnTlsFailure(std::string_view fault) {
  bench_.log().Limited(Level::kWarning, "closed {}: TLS: {}", Name(), fault);
  bench_.counters.Add(Event::kAborted);
  Finish(Ending::kFailed);
}

void Connection::OnSendFailure(int error) {
  if (phase_ == Phase::kClosed) return;
  // After `quit`, or another failure, a client need not stay for our last words.
  if (phase_ == Phase::kFlushing && (output_.empty() || ending_ != Ending::kClosed)) {
    Abort(ending_, std::nullopt);
    return;
  }
  bench_.log().Limited(Level::kWarning, "lost {} in the middle of a reply: {}", Name(),
                       ErrorText(error));
  Abort(Ending::kFailed, Event::kAborted);
}

void Connection::OnQuit(std::string_view fault) {
  if (!fault.empty()) {
    bench_.log().Limited(Level::kWarning, "closed {}: {}", Name(), fault);
    bench_.counters.Add(Event::kAborted);
  }
  Finish(fault.empty() ? Ending::kClosed : Ending::kFailed);
}

// Runs no more requests, sends what is waiting, and then closes.
void Connection::Finish(Ending ending) {
  bench_.admission.Withdraw(*this);
  phase_ = Phase::kFlushing;
  ending_ = ending;
  input_.Consume(receiving_ == Receiving::kIntoInput ? 0 : input_.size());
  request_size_ = 0;
}

void Connection::Abort(Ending ending, std::optional<Event> event) {
  if (event) bench_.counters.Add(*event);
  ending_ = ending;
  Close(/*reset=*/true);
  Schedule();
}

// Anything that the client sent to a closed socket would draw a reset, and the kernel would then
// drop the replies that it still has.
void Connection::CloseOrLinger() {
  if (ended_ || io::UnsentBytes(fd()) == 0) {
    Close();
  } else if (!std::exchange(lingering_, true)) {
    shutdown(fd(), SHUT_WR);
  }
}

// The buffers and the descriptor stay until the kernel has reported the end of each operation.
void Connection::Close(bool reset) {
  phase_ = Phase::kClosed;
  bench_.admission.Withdraw(*this);
  --bench_.commons.connections;
  Report(ending_);
  if (reset) io::ResetOnClose(fd());
  // A cancellation can miss, but no operation outlasts a shutdown. One for writing would put a FIN
  // ahead of the reset, unless that is stuck behind unsent bytes.
  const int how = reset && sending_ == 0 ? SHUT_RD : SHUT_RDWR;
  if (receiving_ != Receiving::kNo || sending_ > 0) shutdown(fd(), how);
  if (sending_ > 0) bench_.loop->Cancel(*this, io::Op::kSend);
}

void Connection::Report(Ending kind) const {
  if (bench_.log().Shows(Level::kDebug)) {
    bench_.log().Write(Level::kDebug, "{} {}", kind == Ending::kOpened ? "opened" : "closed",
                       Name());
  }
  protocol::Service& service = bench_.commons.services.service;
  if (!service.watching_connections()) return;
  const std::string host = peer_.is_ip() ? peer_.Host() : "";
  service.Report({.kind = kind, .connection = fd(), .address = host, .port = peer_.port()});
}

std::string Connection::Name() const {
  const std::string from = peer_.is_ip() ? "from " + peer_.ToString() : "on " + endpoint_.name;
  return fmt::format("connection {} {}", fd(), from);
}

}  // namespace ringcache::server

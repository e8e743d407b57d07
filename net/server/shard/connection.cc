#include "net/server/shard/connection.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <utility>

#include "net/io/socket.h"
#include "net/server/log/log.h"
#include "net/server/shard/tls_layer.h"

namespace ringcache::server {
namespace {

using protocol::Stop;

constexpr size_t kKiB = 1024;

// A longer request gets a buffer of its whole size at once, so that it can always finish.
constexpr size_t kReserveFrom = 8 * kKiB;
// Receiving or sending more than this in one piece is a large claim on the Budget.
constexpr size_t kLargeValue = 48 * kKiB;

// Requests that may wait for their turn before reading stops.
constexpr size_t kBacklogLimit = 64 * kKiB;
constexpr size_t kTightBacklogLimit = 4 * kKiB;
constexpr size_t kTightHighWater = 32 * kKiB;

// A client that has needed a single receive will probably need more, and cancelling a multishot one
// each time costs more than it saves.
constexpr uint8_t kSingleReceives = 32;

// The kernel copies what is sent during the next Wait. Large sends beyond this are put off by a
// pass, so that hundreds of them do not hold up the small ones.
constexpr size_t kBulkPerPass = 1024 * kKiB;

// Flush never makes this much, but OpenSSL answers some messages by itself.
constexpr size_t kCiphertextLimit = 3 * protocol::Output::kDefaultHighWater;

// The most that one pass can bring.
constexpr size_t kLargestRead = io::LoopConfig{}.buffer_count * io::LoopConfig{}.buffer_size;

// So that a trickle of bytes does not pass for progress.
constexpr size_t kLeastProgress = 16 * kKiB;

// A longer pipeline does its own prefetching.
constexpr size_t kPeekLimit = 512;

}  // namespace

void Connection::OnCompletion(const io::Completion& completion) {
  Schedule();
  if (completion.op == io::Op::kSend) {
    OnSent(completion.result);
  } else {
    OnReceived(completion);
  }
}

void Connection::Schedule() {
  bench_.admission.Withdraw(*this);
  bench_.ready.PushBack(*this);
}

std::optional<engine::Key> Connection::PeekKey() const {
  if (!fresh_ || input_.size() > kPeekLimit || !CanRun()) return std::nullopt;
  return session_.PeekKey(bench_.context, input_.view());
}

Connection::Need Connection::Advance() {
  if (sending_ > 0) blocked_ = true;  // With room, it would have completed by now.
  const bool put_off = next_turn_ == Claim::kLarge && bench_.bulk_bytes >= kBulkPerPass;
  if (CanRun() && (!put_off || granted())) TakeTurn();
  if (phase_ != Phase::kClosed && receiving_ != Receiving::kIntoInput) {
    ReserveUpload();
    const bool may_read = receiving_ == Receiving::kNo && !ended_ && tls_ == nullptr;
    if (may_read && uploading()) TryToFinishUpload();
    input_.Keep(request_size_);
  }
  if (granted()) bench_.admission.Withdraw(*this);  // The room may be gone by the next pass.
  if (std::exchange(grew_, false) && bench_.tight) ShedIfOverdrawn();
  if (ended_ || bench_.draining) FinishIfDone();
  if (phase_ != Phase::kClosed && sending_ == 0) Flush();
  if (phase_ == Phase::kFlushing && unsent() == 0) CloseOrLinger();
  ArrangeReceive();
  if (unanswered_ || lingering_) bench_.wants_sweep = true;
  activity_.store(CurrentActivity(), std::memory_order_relaxed);
  return NextNeed();
}

void Connection::OnReceived(const io::Completion& completion) {
  const bool in_place = receiving_ == Receiving::kIntoInput;
  if (!completion.more) receiving_ = Receiving::kNo;
  cancelling_ = false;
  unanswered_ = completion.more;

  if (completion.result > 0) {
    const auto size = static_cast<size_t>(completion.result);
    bench_.counters.Add(Event::kBytesRead, size);
    if (phase_ != Phase::kOpen) return;
    NoteArrival(size);
    if (in_place) {
      input_.Commit(size);
      fresh_ = true;
    } else {
      OnBytes({completion.data, size});
    }
  } else if (completion.result == -ENOBUFS) {
    bench_.counters.Add(Event::kBuffersExhausted);
    starved_ = true;
  } else if (completion.result != -ECANCELED && completion.result != -EAGAIN) {
    ended_ = true;
    receive_error_ = -completion.result;
  }
}

void Connection::OnBytes(std::string_view bytes) {
  tls::ReadStatus status = tls::ReadStatus::kNeedInput;
  do {
    // Run what came earlier in this pass, so that only its unfinished end has to be copied.
    if (fresh_ && stop_ == Stop::kNeedInput && CanRun()) {
      TakeTurn();
      ReserveUpload();
    }
    if (phase_ != Phase::kOpen) return;
    if (tls_ == nullptr) {
      input_.Add(bytes);
    } else {
      status = tls_->Decrypt(bytes, input_);
    }
    fresh_ = !input_.empty();
  } while (status == tls::ReadStatus::kFull);

  if (status == tls::ReadStatus::kClosed) ended_ = true;
  if (status == tls::ReadStatus::kFailed) {
    OnTlsFailure(tls_->stream().fault());
  } else if (tls_ != nullptr && tls_->wire().size() > kCiphertextLimit) {
    OnTlsFailure("it keeps sending messages whose answers it does not read");
  }
  grew_ = true;
}

void Connection::NoteArrival(size_t size) {
  const int64_t now = bench_.now();
  active_at_.store(now, std::memory_order_relaxed);
  unrewarded_ += size;
  if (unrewarded_ >= kLeastProgress || held() == 0) {
    unrewarded_ = 0;
    progress_at_ = now;
  }
  if (bench_.log().Shows(Level::kTrace)) [[unlikely]] {
    bench_.log().Write(Level::kTrace, "read {} bytes from {}", size, Name());
  }
}

bool Connection::needs_input() const {
  return stop_ == Stop::kNeedInput && (!fresh_ || input_.size() < request_size_);
}

bool Connection::uploading() const {
  return request_size_ > std::max(kReserveFrom, input_.size()) &&
         request_size_ <= input_.capacity();
}

bool Connection::CanRun() const {
  return phase_ == Phase::kOpen && !needs_input() && output_.size() < high_water();
}

void Connection::TakeTurn() {
  if (!bench_.admission.Admit(*this, next_turn_, 0)) return;

  activity_.store(Activity::kRunning, std::memory_order_relaxed);
  output_.set_high_water(high_water());
  const protocol::Progress progress = session_.Process(bench_.context, input_.view(), output_);
  input_.Consume(progress.consumed);
  stop_ = progress.stop;
  request_size_ = stop_ == Stop::kNeedInput ? progress.request_size : 0;
  fresh_ = false;
  // Only a large value overshoots so far, and the requests left will likely fetch more of them.
  const bool overshot = stop_ == Stop::kOutputFull && output_.size() > high_water() + kLargeValue;
  next_turn_ = overshot ? Claim::kLarge : Claim::kSmall;
  if (sending_ == 0 && (progress.consumed > 0 || stop_ == Stop::kYield)) {
    progress_at_ = bench_.now();
    active_at_.store(progress_at_, std::memory_order_relaxed);
  }

  if (stop_ == Stop::kWatching) watcher_ = true;
  if (stop_ == Stop::kYield) bench_.counters.Add(Event::kYield);
  if (stop_ == Stop::kClose) OnQuit(progress.fault);
}

void Connection::ReserveUpload() {
  if (request_size_ <= std::max(kReserveFrom, input_.size()) || ended_) return;
  const bool large = request_size_ > kLargeValue;
  if (input_.capacity() < request_size_) {
    const size_t bytes = protocol::BufferPool::Capacity(request_size_);
    if (!bench_.admission.Admit(*this, large ? Claim::kLarge : Claim::kSmall, bytes)) return;
    progress_at_ = bench_.now();
  }
  input_.Reserve(request_size_);
  if (large && tls_ == nullptr) single_receives_ = kSingleReceives;
}

// The rest is often in the socket already. Taking it now lets one buffer, still in the processor's
// cache, serve every upload of the pass; through the Loop each would need its own.
void Connection::TryToFinishUpload() {
  receiving_ = Receiving::kIntoInput;
  OnReceived({.result = io::ReceiveNow(fd(), input_.Room(1))});
  if (!CanRun()) return;
  bench_.worker.Tick();  // A request behind the upload may be younger than this pass.
  TakeTurn();
  ReserveUpload();
}

void Connection::Flush() {
  protocol::Output* wire = &output_;
  if (const size_t size = unsent(); size > kLargeValue) {
    if (bench_.bulk_bytes >= kBulkPerPass) return;
    bench_.bulk_bytes += size;
  }
  if (tls_ != nullptr) {
    wire = &tls_->wire();
    const bool has_room = !output_.empty() && wire->size() < high_water();
    if (has_room && !tls_->Encrypt(output_, high_water()) && phase_ == Phase::kOpen) {
      OnTlsFailure(tls_->stream().fault());
    }
    if (phase_ == Phase::kFlushing && output_.empty() && receive_error_ == 0) tls_->SayGoodbye();
  }
  if (wire->empty()) return;

  std::array<iovec, io::Loop::kMaxRuns> storage;
  const std::span<const iovec> runs = wire->Gather(storage);
  for (const iovec& run : runs) sending_ += run.iov_len;
  progress_at_ = bench_.now();
  unanswered_ = false;
  bench_.counters.Add(Event::kSend);
  bench_.loop->Send(*this, runs);
}

void Connection::OnSent(int result) {
  const size_t offered = std::exchange(sending_, 0);
  if (result < 0) {
    OnSendFailure(-result);
    return;
  }
  const auto size = static_cast<size_t>(result);
  (tls_ == nullptr ? output_ : tls_->wire()).Consume(size);
  bench_.counters.Add(Event::kBytesWritten, size);
  blocked_ = size < offered;
  if (blocked_) bench_.counters.Add(Event::kShortSend);
  progress_at_ = bench_.now();
  active_at_.store(progress_at_, std::memory_order_relaxed);
  if (bench_.log().Shows(Level::kTrace)) [[unlikely]] {
    bench_.log().Write(Level::kTrace, "wrote {} bytes to {}", size, Name());
  }
}

bool Connection::WantsToReceive() const {
  if (phase_ == Phase::kClosed || ended_ || waiting()) return false;
  // While flushing, input is read and dropped: closing with some unread would reset the connection
  // and lose the last replies.
  if (phase_ == Phase::kFlushing || needs_input()) return true;
  if (input_.size() < (bench_.tight ? kTightBacklogLimit : kBacklogLimit)) return true;
  // Some clients read nothing until they have written everything. If we stopped too, that would be
  // a deadlock.
  return blocked_ && (input_.room() > std::min(input_.capacity() / 4, kLargestRead) ||
                      bench_.admission.AllowsReadAhead(2 * input_.capacity()));
}

void Connection::ArrangeReceive() {
  // A multishot receive takes all that the socket has, wanted or not. On a Unix socket it can also
  // miss an end of stream that closely follows data.
  const bool repeat =
      single_receives_ == 0 && !bench_.tight && endpoint_.spec.transport == Transport::kTcp;
  const bool wanted = WantsToReceive();

  if (receiving_ != Receiving::kNo) {
    const bool unfit = receiving_ == Receiving::kRepeatedly && !(wanted && repeat);
    if ((unfit || phase_ == Phase::kClosed) && !std::exchange(cancelling_, true)) {
      bench_.loop->Cancel(*this, io::Op::kReceive);
    }
    if (unfit && !wanted && phase_ == Phase::kOpen && !ended_ && single_receives_ == 0) {
      bench_.counters.Add(Event::kReceivePause);
      single_receives_ = kSingleReceives;
    }
    return;
  }
  if (!wanted || starved_) return;

  if (tls_ == nullptr && uploading()) {
    bench_.loop->ReceiveInto(*this, input_.Room(1));
    receiving_ = Receiving::kIntoInput;
  } else {
    bench_.loop->Receive(*this, repeat);
    receiving_ = repeat ? Receiving::kRepeatedly : Receiving::kOnce;
    if (single_receives_ > 0) --single_receives_;
  }
}

Connection::Need Connection::NextNeed() {
  const bool starved = std::exchange(starved_, false);
  if (phase_ == Phase::kClosed) {
    return receiving_ == Receiving::kNo && sending_ == 0 ? Need::kDestruction : Need::kCompletion;
  }
  if (sending_ == 0 && unsent() > 0) return Need::kTurn;  // Flush put it off.
  if (waiting()) {
    bench_.counters.Add(Event::kBudgetWait);
    bench_.admission.Enqueue(*this, held(), bench_.now());
    return Need::kMemory;
  }
  if (CanRun() && stop_ != Stop::kWatching) return Need::kTurn;
  // No completion says that a send is stuck, so look again.
  if (sending_ > 0 && !blocked_ && !needs_input()) return Need::kTurn;
  if (starved) return Need::kReceiveBuffers;
  return CanRun() ? Need::kTick : Need::kCompletion;
}

Connection::Activity Connection::CurrentActivity() const {
  if (phase_ != Phase::kOpen) return Activity::kClosing;
  if (watcher_) return Activity::kWatching;
  if (request_size_ > 0) return Activity::kUploading;
  return unsent() > 0 || stop_ != Stop::kNeedInput ? Activity::kSending : Activity::kIdle;
}

size_t Connection::high_water() const {
  return bench_.tight ? kTightHighWater : protocol::Output::kDefaultHighWater;
}

size_t Connection::unsent() const {
  return output_.size() + (tls_ == nullptr ? 0 : tls_->wire().size());
}

size_t Connection::held() const {
  return input_.capacity() + output_.held() + (tls_ == nullptr ? 0 : tls_->held());
}

}  // namespace ringcache::server

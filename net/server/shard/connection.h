// One client's socket: receives its bytes, has its Session run them, and sends the replies.
//
// Completions only note what happened and put it in Workbench::ready. Advance then does whatever is
// due, and works out afresh what to wait for. Only Describe may be called from another thread.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <list>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "net/io/address.h"
#include "net/io/fd.h"
#include "net/io/loop.h"
#include "net/protocol/output.h"
#include "net/protocol/service.h"
#include "net/protocol/session.h"
#include "net/server/shard/admission.h"
#include "net/server/shard/input.h"
#include "net/server/shard/workbench.h"

namespace ringcache::server {

class TlsLayer;

class Connection final : public io::Channel, public Claimant {
 public:
  // What it needs next.
  enum class Need : uint8_t {
    kCompletion,
    kTurn,
    kMemory,          // It is waiting() for Admission.
    kReceiveBuffers,  // Advance it again once the Loop has some to spare.
    kTick,            // It is a watcher.
    kDestruction,
  };

  // As `stats conns` tells them apart.
  enum class Activity : uint8_t { kIdle, kRunning, kUploading, kSending, kWatching, kClosing };

  struct Description {
    int fd;
    Activity activity;
    int64_t active_at;
    io::Address peer;
    const Endpoint* endpoint;
  };

  // It has been counted in Commons::connections, and takes itself off when it closes.
  Connection(Workbench& bench, io::Fd socket, const Endpoint& endpoint);
  ~Connection();

  Need Advance();
  void Schedule();

  // The key of a short request that Advance is about to run.
  std::optional<engine::Key> PeekKey() const;

  // About once a second: enforces the time limits, and looks for what no completion reports.
  void Inspect();
  // The memory that it has held without progress for at least `millis`, through its own fault.
  size_t StalledBytes(int64_t millis) const;
  void Shed();
  // Closes it at once, for shutdown. False if it was closed already.
  bool Cut();

  Description Describe() const;

  std::list<Connection>::iterator place;  // For its owner.

 private:
  using Ending = protocol::ConnectionEvent::Kind;

  enum class Phase : uint8_t { kOpen, kFlushing, kClosed };
  enum class Receiving : uint8_t { kNo, kRepeatedly, kOnce, kIntoInput };

  // connection.cc: requests in, replies out.
  void OnCompletion(const io::Completion& completion) override;
  void OnReceived(const io::Completion& completion);
  void OnBytes(std::string_view bytes);
  void OnSent(int result);
  void NoteArrival(size_t size);
  bool needs_input() const;
  bool uploading() const;  // Into a buffer reserved for it.
  bool CanRun() const;
  void TakeTurn();
  void ReserveUpload();
  void TryToFinishUpload();
  void Flush();
  bool WantsToReceive() const;
  void ArrangeReceive();
  Need NextNeed();
  Activity CurrentActivity() const;
  size_t high_water() const;
  size_t unsent() const;  // Those being sent included.
  size_t held() const;

  // connection_lifetime.cc: opening, time limits and closing.
  void EnforceTimeLimits();
  void FinishIfDone();
  void OnHangUp(bool between_requests);
  void ShedIfOverdrawn();
  void OnTlsFailure(std::string_view fault);
  void OnSendFailure(int error);
  void OnQuit(std::string_view fault);
  void Finish(Ending ending);
  void Abort(Ending ending, std::optional<Event> event);
  void CloseOrLinger();
  void Close(bool reset = false);
  void Report(Ending kind) const;
  std::string Name() const;

  Workbench& bench_;
  protocol::Output output_;
  Input input_;
  std::unique_ptr<TlsLayer> tls_;

  protocol::Stop stop_ = protocol::Stop::kNeedInput;
  Phase phase_ = Phase::kOpen;
  Receiving receiving_ = Receiving::kNo;
  Claim next_turn_ = Claim::kSmall;
  Ending ending_ = Ending::kClosed;
  std::atomic<Activity> activity_{Activity::kIdle};
  uint8_t single_receives_ = 0;  // To make before going back to multishot.
  bool fresh_ = false;           // Input has arrived since the last turn.
  bool grew_ = false;            // Bytes have come through the shared buffers in this pass.
  bool cancelling_ = false;      // The receive, since its last completion.
  bool starved_ = false;         // The last receive found no buffer.
  bool blocked_ = false;         // The socket has not taken all that it was last offered.
  bool ended_ = false;           // The client will send no more.
  bool unanswered_ = false;      // A multishot receive has brought data since the last send.
  bool lingering_ = false;       // Only the kernel still has replies to send.
  bool watcher_ = false;
  int receive_error_ = 0;
  uint32_t unrewarded_ = 0;  // Bytes received since progress_at_.
  size_t sending_ = 0;       // Bytes in the send under way.
  size_t request_size_ = 0;  // Of the incomplete request, if known.
  std::atomic<int64_t> active_at_;
  int64_t progress_at_;

  protocol::Session session_;
  const Endpoint& endpoint_;
  const io::Address peer_;
  const io::Fd socket_;
};

static_assert(sizeof(Connection) <= 512, "An idle connection must cost well under 1 KiB.");

}  // namespace ringcache::server

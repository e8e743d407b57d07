// Decides, for one shard, who may take memory from the Budget now and who waits. Not thread-safe.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "net/protocol/buffer_pool.h"
#include "net/server/shard/budget.h"
#include "net/server/shard/queue.h"

namespace ringcache::server {

class Claimant : public QueueLink {
 public:
  bool waiting() const { return state_ == State::kRefused || state_ == State::kQueued; }
  bool granted() const { return state_ == State::kGranted; }

 private:
  friend class Admission;

  enum class State : uint8_t { kNone, kRefused, kQueued, kGranted };

  size_t bytes_ = 0;
  size_t held_ = 0;
  Claim claim_ = Claim::kSmall;
  State state_ = State::kNone;
};

class Admission {
 public:
  // A shard whose waiters have had nothing for this long goes before the other shards.
  static constexpr int64_t kStarvedAfterMillis = 100;

  Admission(Budget& budget, protocol::BufferPool& pool) : budget_(budget), pool_(pool) {}

  // Whether `claimant` may take a buffer of `bytes`; or, if that is 0, write some replies. If not,
  // it is waiting(), and should be passed to Enqueue.
  bool Admit(Claimant& claimant, Claim claim, size_t bytes) {
    const bool admitted = claimant.state_ == Claimant::State::kGranted ||
                          budget_.HasPlenty(bytes) || AdmitWhenTight(claimant, claim, bytes);
    claimant.state_ = admitted ? Claimant::State::kNone : Claimant::State::kRefused;
    return admitted;
  }

  // Whether a backlog of requests may grow by `bytes`. Nobody waits or is shed for this.
  bool AllowsReadAhead(size_t bytes);

  // `held` is the memory that it has meanwhile.
  void Enqueue(Claimant& claimant, size_t held, int64_t now_millis);
  // Ends any wait, with nothing granted.
  void Withdraw(Claimant& claimant) {
    if (claimant.state_ == Claimant::State::kQueued) Dequeue(claimant);
    claimant.state_ = Claimant::State::kNone;
  }

  // A waiter whose next Admit will succeed, or null. Nothing is set aside for it: before calling
  // again, let it take its memory or Withdraw it.
  Claimant* Grant(int64_t now_millis);

  bool has_waiters(Claim claim) const { return !lines_[static_cast<size_t>(claim)].queue.empty(); }
  bool has_waiters() const { return has_waiters(Claim::kSmall) || has_waiters(Claim::kLarge); }

 private:
  struct Line {
    Queue<Claimant> queue;
    bool newest_next = false;
  };

  bool AdmitWhenTight(Claimant& claimant, Claim claim, size_t bytes);
  bool MakeRoom(const Claimant& claimant);
  Claimant* GrantFrom(Claim claim);
  void Dequeue(Claimant& claimant);
  bool MustDeferToOtherShards() const;
  void SetStarved(bool starved);

  Budget& budget_;
  protocol::BufferPool& pool_;
  std::array<Line, 2> lines_;  // By Claim.
  int64_t large_served_at_ = 0;
  bool starved_ = false;
};

}  // namespace ringcache::server

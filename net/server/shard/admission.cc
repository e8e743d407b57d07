#include "net/server/shard/admission.h"

namespace ringcache::server {

bool Admission::AllowsReadAhead(size_t bytes) {
  if (budget_.HasPlenty(bytes)) return true;
  if (bytes > pool_.spare_bytes() && !budget_.HasPlenty(bytes - pool_.spare_bytes())) return false;
  pool_.ReleaseSpares();
  return budget_.HasPlenty(bytes);
}

void Admission::Enqueue(Claimant& claimant, size_t held, int64_t now_millis) {
  if (!has_waiters(Claim::kLarge)) large_served_at_ = now_millis;
  claimant.state_ = Claimant::State::kQueued;
  claimant.held_ = held;
  budget_.held_by_waiters_ += held;
  lines_[static_cast<size_t>(claimant.claim_)].queue.PushBack(claimant);
}

Claimant* Admission::Grant(int64_t now_millis) {
  if (Claimant* small = GrantFrom(Claim::kSmall)) return small;
  if (!has_waiters(Claim::kLarge)) return nullptr;

  // A shard sees its own memory come free first, and would otherwise always win it back.
  SetStarved(now_millis - large_served_at_ >= kStarvedAfterMillis);
  Claimant* large = MustDeferToOtherShards() ? nullptr : GrantFrom(Claim::kLarge);
  if (large != nullptr) {
    large_served_at_ = now_millis;
    SetStarved(false);
  }
  return large;
}

bool Admission::AdmitWhenTight(Claimant& claimant, Claim claim, size_t bytes) {
  claimant.claim_ = claim;
  claimant.bytes_ = bytes;
  if (claim == Claim::kLarge && (has_waiters(claim) || MustDeferToOtherShards())) return false;
  return MakeRoom(claimant);
}

bool Admission::MakeRoom(const Claimant& claimant) {
  if (claimant.bytes_ > 0 && pool_.HasSpare(claimant.bytes_)) return true;
  if (budget_.Affords(claimant.claim_, claimant.bytes_)) return true;
  pool_.ReleaseSpares();
  return budget_.Affords(claimant.claim_, claimant.bytes_);
}

// Serves the oldest and the newest in turn. Nobody starves, and a live client does not queue behind
// hundreds that will each turn out to be stalled.
Claimant* Admission::GrantFrom(Claim claim) {
  Line& line = lines_[static_cast<size_t>(claim)];
  if (line.queue.empty()) return nullptr;
  Claimant& claimant = line.newest_next ? line.queue.back() : line.queue.front();
  if (!MakeRoom(claimant)) return nullptr;
  line.newest_next = !line.newest_next;
  Dequeue(claimant);
  claimant.state_ = Claimant::State::kGranted;
  return &claimant;
}

void Admission::Dequeue(Claimant& claimant) {
  claimant.Unlink();
  budget_.held_by_waiters_ -= claimant.held_;
  if (!has_waiters(Claim::kLarge)) SetStarved(false);
}

bool Admission::MustDeferToOtherShards() const {
  return !starved_ && budget_.starved_shards_.load(std::memory_order_relaxed) > 0;
}

void Admission::SetStarved(bool starved) {
  if (starved == starved_) return;
  starved_ = starved;
  starved ? ++budget_.starved_shards_ : --budget_.starved_shards_;
}

}  // namespace ringcache::server

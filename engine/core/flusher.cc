#include "engine/core/flusher.h"

namespace ringcache::engine {
namespace {

constexpr uint64_t kEpochs = 256;
constexpr int kChainsPerSlice = 256;

}  // namespace

void Flusher::Schedule(Actor& actor, Time when) {
  const hash::Guard guard(lock_);
  if (when <= actor.now) {
    Run(actor);
  } else {
    pending_.store(when);
  }
}

void Flusher::RunPending(Actor& actor) {
  const hash::Guard guard(lock_);
  if (pending() <= actor.now) Run(actor);
}

void Flusher::Run(Actor& actor) {
  while (flushes_ + 1 - scrubbed_ >= kEpochs) Scrub(actor);
  storage_.set_epoch(static_cast<Epoch>(++flushes_ % kEpochs));
  // Only now, so that whoever sees no flush pending also sees the new epoch.
  pending_.store(Time::kNever);
  crawler_.NoteFlush();
}

bool Flusher::Maintain(Actor& actor) {
  const hash::Guard guard(lock_);
  if (flushes_ - scrubbed_ < kEpochs / 2) return false;
  Scrub(actor);
  return true;
}

void Flusher::Scrub(Actor& actor) {
  if (scrub_position_ == 0) scrub_began_ = flushes_;
  for (int chain = 0; chain < kChainsPerSlice; ++chain) {
    scrub_position_ = storage_.Walk(actor, scrub_position_, [](const Place&) {});
    if (scrub_position_ == storage_.index.EndPosition()) {
      scrub_position_ = 0;
      scrubbed_ = scrub_began_;
      return;
    }
  }
}

}  // namespace ringcache::engine

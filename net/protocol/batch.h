// The path that every request takes, in all three protocols.
//
// A lookup waits for memory twice, for its bucket and then for its item. So a parser first frames a
// run of requests without acting on them, the loads for all of them are started together, and only
// then are they run, in order.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "engine/requests.h"
#include "net/protocol/counters.h"
#include "net/protocol/sampler.h"
#include "net/protocol/turn.h"

namespace ringcache::protocol {

inline constexpr size_t kBatchSize = 32;

// What a parser tells RunBatch about a request. It borrows from the input.
struct Framed {
  engine::Key key{};          // Its text is empty unless there is a legal key. RunBatch hashes it.
  const char* end = nullptr;  // Where the input goes on.
  Operation operation = Operation::kGet;
};

// Calls run(request), and tells the sampler if it picks that request.
template <typename Request, typename Run>
void RunSampled(Turn& turn, Request& request, const Run& run) {
  const char* begin = turn.next;
  const size_t output_before = turn.output.size();
  const uint64_t started = turn.sampler.PicksRequest() ? Sampler::NowNanos() : 0;
  turn.next = request.end;
  run(request);
  if (started != 0) [[unlikely]] {
    // One that still waits for its value will run again.
    turn.sampler.RecordRequest(turn.stop ? engine::Key{} : request.key, request.operation,
                               Sampler::NowNanos() - started, turn.now());
  }
  if (turn.sampler.PicksBytes((turn.next - begin) + (turn.output.size() - output_before)))
      [[unlikely]] {
    turn.sampler.RecordBytes(request.key, turn.now());
  }
}

// Runs the batch, which is not empty, until the output is full. Returns the last request that ran.
// Only a batch's last request may end the turn, start a stream or have bytes swallowed.
template <typename Request, typename Run>
Request& RunBatch(Turn& turn, std::span<Request> batch, const Run& run) {
  const engine::Worker& worker = turn.worker;
  const bool prefetch = batch.size() > 1;
  for (Framed& request : batch) {
    if (request.key.text.empty()) continue;
    request.key.hash = worker.MakeKey(request.key.text).hash;
    if (prefetch) worker.PrefetchBucket(request.key);
  }
  if (prefetch) {
    for (const Framed& request : batch) {
      if (!request.key.text.empty()) worker.PrefetchItem(request.key);
    }
  }
  for (Request& request : batch) {
    RunSampled(turn, request, run);
    if (turn.output.full()) [[unlikely]] {
      return request;
    }
  }
  return batch.back();
}

}  // namespace ringcache::protocol

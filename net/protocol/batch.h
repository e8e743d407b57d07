// The path that every request takes, in all three protocols.
//
// A lookup waits for memory twice, for its bucket and then for its item. So a parser first frames a
// run of requests without acting on them, the loads for all of them are started together, and only
// then are they run, in order.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "engine/requests.h"
#include "net/protocol/counters.h"
#include "net/protocol/sampler.h"
#include "net/protocol/turn.h"

namespace ringcache::protocol {

inline constexpr size_t kBatchSize = engine::Worker::kMostPrefetches;

// What a parser tells RunBatch about a request. It borrows from the input.
struct Framed {
  engine::Key key{};          // Its text is empty unless there is a legal key. RunBatch hashes it.
  const char* end = nullptr;  // Where the input goes on.
  size_t output_size = 0;     // Of the output, once the request has run.
  Operation operation = Operation::kGet;
};

// Tells the sampler how many bytes each request took and gave.
template <typename Request>
void SampleBytes(Turn& turn, std::span<Request> ran, const char* begin, size_t output_size) {
  const auto bytes_through = [&](const Framed& last) {
    return static_cast<size_t>(last.end - begin) + (last.output_size - output_size);
  };
  if (turn.sampler.SkipsBytes(bytes_through(ran.back()))) [[likely]] {
    return;
  }
  for (const Framed& request : ran) {
    const size_t bytes = bytes_through(request);
    if (!turn.sampler.SkipsBytes(bytes)) turn.sampler.RecordBytes(request.key, bytes, turn.now());
    begin = request.end;
    output_size = request.output_size;
  }
}

// Runs the batch, which is not empty, until the output is full. Returns the last request that ran.
// Only a batch's last request may end the turn, start a stream or have bytes swallowed.
template <typename Request, typename Run>
Request& RunBatch(Turn& turn, std::span<Request> batch, const Run& run) {
  const engine::Worker& worker = turn.worker;
  std::array<uint64_t, kBatchSize> hashes;
  size_t keys = 0;
  uint32_t writes = 0;
  for (Framed& request : batch) {
    if (request.key.text.empty()) continue;
    writes |= uint32_t{request.operation == Operation::kStore} << keys;
    hashes[keys++] = request.key.hash = worker.MakeKey(request.key.text).hash;
  }
  if (keys > 1) worker.Prefetch({hashes.data(), keys}, writes);

  const char* begin = turn.next;
  const size_t output_size = turn.output.size();
  for (Request& request : batch) {
    const uint64_t started = turn.sampler.PicksRequest() ? Sampler::NowNanos() : 0;
    turn.next = request.end;
    run(request);
    if (started != 0) [[unlikely]] {
      // One that still waits for its value will run again.
      turn.sampler.RecordRequest(turn.stop ? engine::Key{} : request.key, request.operation,
                                 Sampler::NowNanos() - started, turn.now());
    }
    request.output_size = turn.output.size();
    if (turn.output.full()) [[unlikely]] {
      batch = {batch.data(), &request + 1};
      break;
    }
  }
  SampleBytes(turn, batch, begin, output_size);
  return batch.back();
}

}  // namespace ringcache::protocol

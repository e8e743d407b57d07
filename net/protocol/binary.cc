#include "net/protocol/binary.h"

#include <string>

#include "net/protocol/shared.h"

namespace ringcache::protocol {
namespace {

constexpr size_t kMaxBodySize = size_t{1} << 30;

bool IsConsistent(const BinaryRequest& request) {
  return request.key_size() + request.extras_size() <= request.body_size();
}

bool HasShapeOf(const BinaryRequest& request, const Opcode& opcode) {
  const size_t extras = request.extras_size();
  const auto unwanted = request.key_size() > 0 ? Opcode::Part::kAbsent : Opcode::Part::kRequired;
  return (extras == opcode.extras_size || (extras == 0 && opcode.extras_optional)) &&
         opcode.key != unwanted && (opcode.takes_value || request.value_size() == 0);
}

bool IsAllowed(const Turn& turn, const Opcode* opcode) {
  return turn.state.authenticated || (opcode != nullptr && opcode->before_login);
}

bool IsLegal(const Turn& turn, const BinaryRequest& request, const Opcode* opcode) {
  return opcode != nullptr && request.header[0] == kRequestMagic && IsConsistent(request) &&
         request.body_size() <= kMaxBodySize && request.key_size() <= engine::kMaxKeySize &&
         HasShapeOf(request, *opcode) && IsAllowed(turn, opcode);
}

std::span<BinaryRequest> FrameBinary(const Turn& turn, std::span<BinaryRequest> batch) {
  size_t count = 0;
  const char* next = turn.next;
  while (count < batch.size() && static_cast<size_t>(turn.end - next) >= kBinaryHeaderSize) {
    BinaryRequest& request = batch[count];
    request.header = next;
    request.key.text = {};
    const Opcode* opcode = FindOpcode(request.code());
    if (!IsLegal(turn, request, opcode)) [[unlikely]] {
      request.opcode = nullptr;
      request.end = request.extras();
      return batch.first(count + 1);
    }
    const size_t arrived = turn.end - request.extras();
    const size_t before_value = request.extras_size() + request.key_size();
    if (arrived < before_value) break;
    ++count;
    request.opcode = opcode;
    request.operation = opcode->operation;
    request.complete = arrived >= request.body_size();
    request.end = next = request.extras() + (request.complete ? request.body_size() : before_value);
    if (!opcode->names_item) break;  // It may change how the next request is treated.
    request.key.text = request.raw_key();
    if (!request.complete) break;
  }
  return batch.first(count);
}

void CloseMalformed(Turn& turn, std::string_view fault) {
  turn.shared.counters.Add(Counter::kMalformed);
  turn.Close(fault);
}

constexpr std::string_view kBadMagic = "bytes that are not a binary request";

// Only after an unknown opcode can the rest of the input still be trusted.
void RunIllegal(Turn& turn, const BinaryRequest& request) {
  const Opcode* opcode = FindOpcode(request.code());
  const auto close = [&](BinaryStatus status, std::string_view fault) {
    PutError(turn, request, status);
    CloseMalformed(turn, fault);
  };
  if (request.header[0] != kRequestMagic) return CloseMalformed(turn, kBadMagic);
  if (!IsConsistent(request)) {
    return close(BinaryStatus::kUnknownCommand, "a binary request whose sizes do not add up");
  }
  if (request.body_size() > kMaxBodySize) {
    return close(BinaryStatus::kInvalid, "a binary request of over 1 GiB");
  }
  if (!IsAllowed(turn, opcode)) {
    PutError(turn, request, BinaryStatus::kAuthError);
    return turn.Close("a request before authentication");
  }
  if (request.key_size() > engine::kMaxKeySize) {
    return close(BinaryStatus::kInvalid, "a key of over 250 bytes");
  }
  if (opcode != nullptr) {
    return close(BinaryStatus::kInvalid, "a binary request whose parts do not suit its opcode");
  }
  turn.LogMalformed("unknown binary opcode " + std::to_string(request.code()));
  PutError(turn, request, BinaryStatus::kUnknownCommand);
  turn.state.swallow = static_cast<uint32_t>(request.body_size());
}

void RunBinary(Turn& turn, BinaryRequest& request) {
  if (request.opcode == nullptr) [[unlikely]] {
    return RunIllegal(turn, request);
  }
  if (turn.Wants(kTracing | kRawCommands) && request.complete) [[unlikely]] {
    turn.Trace("binary " + std::string(request.opcode->name) +
               (request.opcode->quiet ? "q " : " ") + std::string(request.raw_key()));
  }
  request.opcode->run(turn, request);
}

}  // namespace

void ServeBinary(Turn& turn, std::span<BinaryRequest> scratch) {
  // Checked before the header is whole, or a text client would wait for ever.
  if (*turn.next != kRequestMagic) return CloseMalformed(turn, kBadMagic);
  const std::span<BinaryRequest> batch = FrameBinary(turn, scratch);
  if (batch.empty()) return turn.Await(turn.next, 0);
  RunBatch(turn, batch, [&](BinaryRequest& request) { RunBinary(turn, request); });
}

std::string_view GuessBinaryKey(std::string_view input) {
  if (input.size() < kBinaryHeaderSize) return {};
  BinaryRequest request;
  request.header = input.data();
  const size_t size = kBinaryHeaderSize + request.extras_size() + request.key_size();
  return size <= input.size() ? request.raw_key() : std::string_view();
}

}  // namespace ringcache::protocol

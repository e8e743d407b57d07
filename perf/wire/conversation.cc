#include "perf/wire/conversation.h"

#include <endian.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstring>
#include <stdexcept>
#include <utility>

#include "perf/wire/socket.h"

namespace ringcache::perf {
namespace {

constexpr size_t kLongestHead = 512;
constexpr size_t kNameSize = sizeof(KeyName);
constexpr std::string_view kOutOfMemory = "SERVER_ERROR out of memory";

// Big-endian, as on the wire.
struct BinaryHeader {
  uint8_t magic;
  uint8_t opcode;
  uint16_t key_size;
  uint8_t extras_size;
  uint8_t data_type;
  uint16_t status;
  uint32_t body_size;
  uint32_t opaque;
  uint64_t cas;
};
static_assert(sizeof(BinaryHeader) == 24);

enum Opcode : uint8_t { kOpGet = 0x00, kOpSet = 0x01, kOpNoop = 0x0a, kOpGetKeyQuiet = 0x0d };
enum Status : uint16_t { kOk = 0x00, kNotFound = 0x01, kNoMemory = 0x82 };

BinaryHeader ReadBinaryHeader(std::string_view bytes) {
  BinaryHeader header;
  std::memcpy(&header, bytes.data(), sizeof header);
  return header;
}

void AppendNumber(std::string& output, uint64_t number) {
  std::array<char, 20> digits;
  output.append(digits.data(), std::to_chars(digits.begin(), digits.end(), number).ptr);
}

bool Skip(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

bool TakeNumber(std::string_view& text, uint64_t& number) {
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  text.remove_prefix(end - text.begin());
  return error == std::errc();
}

std::string_view Take(std::string_view& text, size_t size) {
  const std::string_view taken = text.substr(0, size);
  text.remove_prefix(taken.size());
  return taken;
}

}  // namespace

Protocol ParseProtocol(std::string_view name) {
  if (name == "text") return Protocol::kText;
  if (name == "meta") return Protocol::kMeta;
  if (name == "binary") return Protocol::kBinary;
  throw std::invalid_argument("the protocol must be text, meta or binary");
}

void Conversation::AppendBinaryHeader(uint8_t opcode, size_t extras, size_t key, size_t value,
                                      uint32_t opaque) {
  const BinaryHeader header{.magic = 0x80,
                            .opcode = opcode,
                            .key_size = htobe16(key),
                            .extras_size = static_cast<uint8_t>(extras),
                            .body_size = htobe32(extras + key + value),
                            .opaque = opaque};
  output_.append(reinterpret_cast<const char*>(&header), sizeof header);
}

void Conversation::Get(std::span<const uint64_t> keys) {
  const bool quiet = keys.size() > 1 || protocol_ == Protocol::kText;
  if (protocol_ == Protocol::kText) output_ += "get";
  for (const uint64_t key : keys) {
    const KeyName name(key);
    awaited_.push_back({quiet ? Kind::kQuietGet : Kind::kGet, key, name});
    switch (protocol_) {
      case Protocol::kText:
        (output_ += ' ') += name.view();
        break;
      case Protocol::kMeta:
        output_.append("mg ").append(name.view()).append(quiet ? " v k q\r\n" : " v\r\n");
        break;
      case Protocol::kBinary:
        AppendBinaryHeader(quiet ? kOpGetKeyQuiet : kOpGet, 0, kNameSize, 0, key);
        output_ += name.view();
        break;
    }
  }
  if (!quiet) return;
  awaited_.push_back({Kind::kEnd});
  if (protocol_ == Protocol::kBinary) {
    AppendBinaryHeader(kOpNoop, 0, 0, 0, 0);
  } else {
    output_ += protocol_ == Protocol::kText ? "\r\n" : "mn\r\n";
  }
}

void Conversation::Set(uint64_t key, uint32_t exptime) {
  const KeyName name(key);
  const std::string_view value = dataset_.Value(key);
  awaited_.push_back({Kind::kSet, key, name});
  switch (protocol_) {
    case Protocol::kText:
      AppendNumber(output_.append("set ").append(name.view()).append(" 0 "), exptime);
      AppendNumber(output_ += ' ', value.size());
      break;
    case Protocol::kMeta:
      AppendNumber(output_.append("ms ").append(name.view()) += ' ', value.size());
      if (exptime != 0) AppendNumber(output_ += " T", exptime);
      break;
    case Protocol::kBinary: {
      const std::array<uint32_t, 2> extras{0, htobe32(exptime)};
      AppendBinaryHeader(kOpSet, sizeof extras, kNameSize, value.size(), key);
      output_.append(reinterpret_cast<const char*>(&extras), sizeof extras);
      output_.append(name.view()).append(value);
      return;
    }
  }
  output_.append("\r\n").append(value).append("\r\n");
}

void Conversation::Exchange(Socket& socket) {
  socket.Send(output_);
  output_.clear();
  while (!idle()) Receive(socket.ReadSome());
}

size_t Conversation::Receive(std::string_view bytes) {
  size_t finished = 0;
  while (!bytes.empty()) {
    if (!in_value()) {
      const std::string_view head = TakeHead(bytes);
      if (head.empty()) break;
      const bool due = protocol_ == Protocol::kText   ? OnText(head)
                       : protocol_ == Protocol::kMeta ? OnMeta(head)
                                                      : OnBinary(head);
      if (!due) throw std::runtime_error("unexpected reply: " + Printable(head));
      partial_head_.clear();
    }
    if (in_value()) TakeValue(bytes);
    if (!in_value()) finished += std::exchange(ends_command_, false) ? 1 : 0;
  }
  return finished;
}

// A head is all of a reply but the value. Returns 0 if `bytes` holds only part of one.
size_t Conversation::HeadSize(std::string_view bytes) const {
  if (protocol_ != Protocol::kBinary) return bytes.find('\n') + 1;
  if (bytes.size() < sizeof(BinaryHeader)) return 0;
  const BinaryHeader header = ReadBinaryHeader(bytes);
  const size_t size =
      sizeof header + (header.status == kOk ? header.extras_size + be16toh(header.key_size)
                                            : be32toh(header.body_size));
  return size <= bytes.size() ? size : 0;
}

std::string_view Conversation::TakeHead(std::string_view& bytes) {
  const size_t held = partial_head_.size();
  if (held == 0) {
    if (const size_t size = HeadSize(bytes)) return Take(bytes, size);
  }
  partial_head_ += bytes.substr(0, kLongestHead);
  const size_t size = HeadSize(partial_head_);
  if (size == 0 && partial_head_.size() >= kLongestHead) {
    throw std::runtime_error("unexpected reply: " + Printable(partial_head_));
  }
  bytes.remove_prefix(size == 0 ? bytes.size() : size - held);
  return std::string_view(partial_head_).substr(0, size);
}

void Conversation::TakeValue(std::string_view& bytes) {
  for (std::string_view* expected : {&value_, &trailer_}) {
    const std::string_view got = Take(bytes, expected->size());
    if (!Skip(*expected, got)) {
      throw std::runtime_error("wrong value for " + std::string(value_name_.view()));
    }
  }
}

bool Conversation::OnText(std::string_view head) {
  if (Skip(head, "VALUE ")) {
    const std::string_view name = Take(head, kNameSize);
    uint64_t size = 0;
    return Skip(head, " 0 ") && TakeNumber(head, size) && head == "\r\n" && OnHit(name, size);
  }
  if (head == "END\r\n") return OnEnd();
  if (head == "STORED\r\n") return OnSet(tally_.stored);
  return head.starts_with(kOutOfMemory) && OnSet(tally_.refused);
}

bool Conversation::OnMeta(std::string_view head) {
  if (uint64_t size = 0; Skip(head, "VA ")) {
    if (!TakeNumber(head, size)) return false;
    const std::string_view name = Skip(head, " k") ? Take(head, kNameSize) : "";
    return head == "\r\n" && OnHit(name, size);
  }
  if (head == "HD\r\n") return OnSet(tally_.stored);
  if (head == "EN\r\n") return OnMiss();
  if (head == "MN\r\n") return OnEnd();
  return head.starts_with(kOutOfMemory) && OnSet(tally_.refused);
}

bool Conversation::OnBinary(std::string_view head) {
  const BinaryHeader header = ReadBinaryHeader(head);
  const uint16_t status = be16toh(header.status);
  if (header.magic != 0x81 || awaited_.empty()) return false;
  if (header.opcode == kOpNoop) return status == kOk && OnEnd();
  if (!Next(Kind::kQuietGet) && header.opaque != static_cast<uint32_t>(awaited_.front().key)) {
    return false;
  }
  if (header.opcode == kOpSet) {
    return status == kOk ? OnSet(tally_.stored) : status == kNoMemory && OnSet(tally_.refused);
  }
  if (header.opcode != (Next(Kind::kGet) ? kOpGet : kOpGetKeyQuiet)) return false;
  if (status != kOk) return status == kNotFound && OnMiss();
  std::string_view rest = head.substr(sizeof header);
  const uint64_t size = be32toh(header.body_size) - rest.size();
  return Skip(rest, {"\0\0\0\0", 4}) && OnHit(rest, size);
}

bool Conversation::OnHit(std::string_view name, uint64_t size) {
  while (Next(Kind::kQuietGet) && awaited_.front().name.view() != name) CountMiss();
  ends_command_ = Next(Kind::kGet) && name.empty();
  if (!ends_command_ && !Next(Kind::kQuietGet)) return false;
  value_name_ = awaited_.front().name;
  value_ = dataset_.Value(awaited_.front().key);
  trailer_ = protocol_ == Protocol::kBinary ? "" : "\r\n";
  awaited_.pop_front();
  ++tally_.hits;
  tally_.hit_bytes += size;
  return size == value_.size();
}

bool Conversation::OnMiss() {
  if (!Next(Kind::kGet)) return false;
  CountMiss();
  return ends_command_ = true;
}

bool Conversation::OnEnd() {
  while (Next(Kind::kQuietGet)) CountMiss();
  if (!Next(Kind::kEnd)) return false;
  awaited_.pop_front();
  return ends_command_ = true;
}

bool Conversation::OnSet(uint64_t& counter) {
  if (!Next(Kind::kSet)) return false;
  awaited_.pop_front();
  ++counter;
  return ends_command_ = true;
}

void Conversation::CountMiss() {
  ++tally_.misses;
  if (missed_ != nullptr) missed_->push_back(awaited_.front().key);
  awaited_.pop_front();
}

}  // namespace ringcache::perf

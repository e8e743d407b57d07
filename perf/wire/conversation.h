// One connection's gets and sets of a Dataset, in any of the three protocols: writes the requests,
// and checks each reply against them, down to every byte of the value. Knows no socket, and takes
// the replies split anywhere. For one thread at a time.
#pragma once

#include <cstdint>
#include <deque>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "perf/wire/dataset.h"

namespace ringcache::perf {

class Socket;

enum class Protocol : uint8_t { kText, kMeta, kBinary };

// Throws std::invalid_argument unless `name` is text, meta or binary.
Protocol ParseProtocol(std::string_view name);

// Counts keys: a get of 100 keys adds 100.
struct Tally {
  uint64_t requests() const { return hits + misses + stored + refused; }

  uint64_t hits = 0;
  uint64_t misses = 0;
  uint64_t stored = 0;
  uint64_t refused = 0;  // Sets answered with "out of memory".
  uint64_t hit_bytes = 0;
};

class Conversation {
 public:
  // The arguments must outlive it. Keys that miss are added to `missed`, if it is given.
  Conversation(Protocol protocol, const Dataset& dataset, Tally& tally,
               std::vector<uint64_t>* missed = nullptr)
      : protocol_(protocol), dataset_(dataset), tally_(tally), missed_(missed) {}

  // Each is one command. Several keys make a multi-get, in the form that real clients send.
  void Get(std::span<const uint64_t> keys);
  void Set(uint64_t key, uint32_t exptime);

  // What is still to be sent. The caller takes it away.
  std::string& output() { return output_; }

  // Returns how many commands these bytes finish. Throws std::runtime_error at a wrong reply.
  size_t Receive(std::string_view bytes);
  bool idle() const { return awaited_.empty() && !in_value(); }

  // Sends the output and reads all the replies. As nothing is read until all is sent, a batch must
  // not hold both large requests and large replies.
  void Exchange(Socket& socket);

 private:
  enum class Kind : uint8_t {
    kSet,
    kGet,       // Answered either way.
    kQuietGet,  // Answered only on a hit; a kEnd follows.
    kEnd,
  };
  struct Awaited {
    Kind kind;
    uint64_t key = 0;
    KeyName name;
  };

  void AppendBinaryHeader(uint8_t opcode, size_t extras, size_t key, size_t value, uint32_t opaque);

  bool in_value() const { return !value_.empty() || !trailer_.empty(); }
  size_t HeadSize(std::string_view bytes) const;
  std::string_view TakeHead(std::string_view& bytes);
  void TakeValue(std::string_view& bytes);

  // These return whether the reply is one that was due.
  bool OnText(std::string_view head);
  bool OnMeta(std::string_view head);
  bool OnBinary(std::string_view head);
  bool OnHit(std::string_view name, uint64_t size);
  bool OnMiss();
  bool OnEnd();
  bool OnSet(uint64_t& counter);

  bool Next(Kind kind) const { return !awaited_.empty() && awaited_.front().kind == kind; }
  void CountMiss();

  const Protocol protocol_;
  const Dataset& dataset_;
  Tally& tally_;
  std::vector<uint64_t>* const missed_;

  std::string output_;
  std::deque<Awaited> awaited_;
  std::string partial_head_;
  KeyName value_name_;
  std::string_view value_;    // What is still to come of the value being received,
  std::string_view trailer_;  // and of the CRLF after it.
  bool ends_command_ = false;
};

}  // namespace ringcache::perf

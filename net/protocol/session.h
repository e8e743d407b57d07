// One client's conversation: bytes in, cache calls, bytes out. Knows no socket.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "net/protocol/output.h"

namespace ringcache::protocol {

struct Context;  // What the sessions of one thread share: its Worker, the Host, scratch space.

// Why Session::Process returned.
enum class Stop : uint8_t {
  kNeedInput,   // What is left of the input is an incomplete request.
  kOutputFull,  // Call again once Output has room, with or without new input.
  kYield,       // Its turn is over. Call again after the other connections have had theirs.
  kWatching,    // It streams log lines from now on. Call again every few milliseconds.
  kClose,       // Send what is in Output, then close.
};

struct Progress {
  size_t consumed = 0;
  Stop stop = Stop::kNeedInput;
  // With kNeedInput: the whole size of the incomplete request if that is known, or else 0.
  size_t request_size = 0;
  // With kClose: what the client did wrong, for the log. Empty after an ordinary quit.
  std::string_view fault;
};

class Session {
 public:
  // Runs the requests at the front of `input`. The caller keeps the bytes not consumed, and passes
  // them again, contiguous with whatever arrives next. The Session keeps no pointer into them.
  Progress Process(Context& context, std::string_view input, Output& output);
};

}  // namespace ringcache::protocol

// One client's conversation: bytes in, cache calls, bytes out. Knows no socket.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include "engine/requests.h"
#include "net/protocol/output.h"
#include "net/protocol/settings.h"

namespace ringcache::protocol {

class Context;
class SaslExchange;
class Stream;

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

// An incomplete request of unknown size is shorter than this. Only the keys of a multi-get may
// make a longer line, and they are consumed as they come.
inline constexpr size_t kMaxLineSize = size_t{8} << 10;

// All that a Session remembers between calls.
struct SessionState {
  // The part of a multi-get's line that is still to come.
  enum class Keys : uint8_t { kNone, kWanted, kDiscarded };

  std::unique_ptr<Stream> stream;  // A dump or a watch in progress.
  std::unique_ptr<SaslExchange> sasl;
  uint32_t swallow = 0;  // Bytes of a refused value that are still to come.
  int id = -1;
  std::optional<engine::Time> keys_expiry;  // If the multi-get is a gat or gats.
  Keys keys = Keys::kNone;
  bool keys_with_cas = false;
  std::optional<Dialect> dialect;  // Text or binary, once it has started.
  bool datagram = false;
  bool started = false;
  bool authenticated = false;
};

// Not thread-safe.
class Session {
 public:
  struct Options {
    int id = -1;  // Names the connection in logs and to watchers: its descriptor.
    std::optional<Dialect> dialect;  // The listener's own, instead of Settings::dialect.
    bool datagram = false;           // It serves one UDP request, and so cannot watch.
  };

  explicit Session(const Options& options);
  ~Session();

  // Runs the requests at the front of `input`. The caller keeps the bytes not consumed, and passes
  // them again, contiguous with whatever arrives next. The Session keeps no pointer into them.
  Progress Process(Context& context, std::string_view input, Output& output);

  // False amid a multi-get, a refused value or a dump. A watcher is between requests.
  bool between_requests() const;

  // The key that `input` most likely starts by asking for, so that the caller can prefetch across
  // connections. Changes nothing.
  std::optional<engine::Key> PeekKey(Context& context, std::string_view input) const;

 private:
  SessionState state_;
};

}  // namespace ringcache::protocol

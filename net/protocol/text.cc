#include "net/protocol/text.h"

#include <string>

#include "net/protocol/shared.h"
#include "net/protocol/text_parser.h"
#include "net/protocol/words.h"

namespace ringcache::protocol {
namespace {

using Keys = SessionState::Keys;

constexpr std::string_view kEndLine = "END\r\n";

void RunKey(Turn& turn, const TextRequest& request) {
  constexpr size_t kTrailer = 2 + kEndLine.size();
  constexpr size_t kFraming = sizeof("VALUE \r\n") + 3 * (1 + kMaxDigits) + kTrailer;
  const bool last = request.kind == TextRequest::Kind::kLastKey;
  engine::Hit hit =
      request.expiry ? turn.Touch(request.key, *request.expiry) : turn.Get(request.key);
  if (!hit) {
    if (last) turn.output.Append(kEndLine);
    return;
  }
  char* out = ReserveAround(turn.output, hit, kFraming + request.key.text.size());
  out = PutKey(Put(out, "VALUE "), request.key.text);
  out = PutNumber(Put(out, " "), hit.info().flags);
  out = PutNumber(Put(out, " "), hit.info().size);
  if (request.with_cas) out = PutNumber(Put(out, " "), hit.info().cas);
  out = PutValue(Put(out, "\r\n"), turn.output, hit, kTrailer);
  Put(out, "\r\nEND\r\n");
  turn.output.Commit(out + (last ? kTrailer : 2));
}

void TraceText(Turn& turn, const TextRequest& request) {
  if (request.kind != TextRequest::Kind::kCommand) {
    if (request.key.text.empty()) return;
    const std::string name = std::string(request.expiry ? "gat" : "get") +  //
                             (request.with_cas ? "s " : " ");
    turn.Trace(name + std::string(request.key.text));
  } else if (request.complete) {
    // What is not a command may well be a value or a password that got out of step.
    turn.Trace(request.command->name.empty() ? "(not a standard command)" : request.line);
  }
}

void RunText(Turn& turn, TextRequest& request) {
  using enum TextRequest::Kind;
  if (turn.Wants(kTracing | kRawCommands)) [[unlikely]] {
    TraceText(turn, request);
  }
  if (request.kind == kLastKey || request.kind == kKey) {
    RunKey(turn, request);
  } else if (request.kind == kCommand) {
    request.command->run(turn, request);
  } else if (request.kind == kAfterKeys) {
    turn.output.Append(kEndLine);
  } else if (request.kind != kBeforeKeys) {
    request.quiet = false;
    Reject(turn, request, request.kind == kLongKey ? kBadFormat : request.arguments);
  }
}

// Notes whether `last`, the last request to run, left the session in the middle of a line.
void RememberKeyList(SessionState& state, const TextRequest& last) {
  using enum TextRequest::Kind;
  if (last.kind == kKey || last.kind == kBeforeKeys) {
    state.keys = Keys::kWanted;
    state.keys_with_cas = last.with_cas;
    state.keys_expiry = last.expiry;
  } else {
    state.keys = last.kind == kLongKey ? Keys::kDiscarded : Keys::kNone;
  }
}

void DiscardRestOfLine(Turn& turn) {
  turn.next = FindAny<'\n'>(turn.next, turn.end);
  if (turn.next == turn.end) return;
  ++turn.next;
  turn.state.keys = Keys::kNone;
}

void AwaitLine(Turn& turn) {
  constexpr size_t kLongestCommand = 2048;
  const std::string_view start = turn.input();
  if (start.size() <= kLongestCommand ||
      (start.size() < kMaxLineSize && FindCommand(Words(start).Next()).lists_keys())) {
    return turn.Await(turn.next, 0);
  }
  turn.shared.counters.Add(Counter::kMalformed);
  turn.Close("a line of over 2 KiB that is not a multi-get");
}

void TurnAway(Turn& turn, std::string_view line) {
  turn.LogRefusal(line);
  PutLine(turn.output, line);
}

}  // namespace

void ServeText(Turn& turn, std::span<TextRequest> scratch) {
  if (turn.state.keys == Keys::kDiscarded) return DiscardRestOfLine(turn);
  if (turn.state.keys == Keys::kWanted) {
    while (turn.next != turn.end && *turn.next == ' ') ++turn.next;
  }
  const std::span<TextRequest> batch = FrameText(turn, scratch);
  if (batch.empty()) return AwaitLine(turn);
  const auto run = [&](TextRequest& request) { RunText(turn, request); };
  RememberKeyList(turn.state, RunBatch(turn, batch, run));
}

void ServeTextLogin(Turn& turn) {
  constexpr size_t kShortestLine = 6;
  constexpr size_t kLongestToken = size_t{16} << 10;
  const char* begin = turn.next;
  const char* line_feed = FindLineEnd(begin, turn.end);
  if (line_feed == nullptr) return AwaitLine(turn);
  turn.next = line_feed + 1;
  if (static_cast<size_t>(line_feed - begin) < kShortestLine) {
    return turn.Close("a request before authentication");
  }

  Words words(UpToLineEnd(begin, line_feed));
  const bool is_set = words.Next() == "set";
  for (int ignored = 0; ignored < 3; ++ignored) words.Next();
  const std::optional<uint32_t> size = words.NextNumber<uint32_t>();
  if (!is_set || !size) return TurnAway(turn, "CLIENT_ERROR unauthenticated");
  if (*size > kLongestToken) return TurnAway(turn, "CLIENT_ERROR auth token too long");
  if (turn.input().size() < *size + 2) return turn.Await(begin, turn.next - begin + *size + 2);

  const std::string_view token = turn.input().substr(0, *size);
  const bool terminated = turn.input().substr(*size, 2) == "\r\n";
  turn.next += *size + 2;
  if (!terminated) return TurnAway(turn, "CLIENT_ERROR bad command line termination");
  const size_t space = token.find(' ');
  if (space == std::string_view::npos) {
    return TurnAway(turn, "CLIENT_ERROR bad authentication token format");
  }
  const bool accepted =
      turn.shared.passwords->Accepts(token.substr(0, space), token.substr(space + 1));
  turn.CountLogin(accepted, "wrong user or password");
  PutLine(turn.output, accepted ? "STORED" : "CLIENT_ERROR authentication failure");
}

}  // namespace ringcache::protocol

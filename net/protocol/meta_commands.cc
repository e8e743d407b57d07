// The meta commands. Their errors are given even with `q`.

#include <fmt/core.h>

#include <array>

#include "net/protocol/commands.h"
#include "net/protocol/escape.h"
#include "net/protocol/meta_flags.h"
#include "net/protocol/shared.h"
#include "net/protocol/text_store.h"
#include "net/protocol/words.h"

namespace ringcache::protocol {
namespace {

// A code, a size, six numeric flags, an opaque, a key in base64, the lease flags and line endings.
constexpr size_t kMetaFraming = 640;

constexpr std::string_view kLongOpaque = "CLIENT_ERROR opaque token too long";

// False if an error has been given. `modes` are the values of M that the command takes.
bool ParseMeta(Turn& turn, TextRequest& request, MetaFlags& flags, std::string_view modes = {}) {
  std::string_view error = flags.Parse(turn, request);
  if (error.empty() && flags.mode != 0 && !modes.empty() &&
      modes.find(flags.mode) == std::string_view::npos) {
    error = request.operation == Operation::kStore ? "CLIENT_ERROR invalid mode for ms M token"
                                                   : "CLIENT_ERROR invalid mode for ma M token";
  } else if (error.empty() && flags.opaque.size() > MetaFlags::kMaxOpaqueSize) {
    error = kLongOpaque;
  } else if (!error.empty() && request.operation == Operation::kArithmetic) {
    error = "CLIENT_ERROR invalid or duplicate flag";
  }
  if (!error.empty()) Reject(turn, request, error);
  return error.empty();
}

// Writes the flags that every reply echoes, and leaves each of the others to `put_other`.
template <typename PutOther>
char* PutFlags(char* out, const TextRequest& request, const MetaFlags& flags, bool binary_key,
               const PutOther& put_other) {
  for (const char letter : flags.letters()) {
    if (letter == 'O') {
      out = Put(Put(out, " "), flags.opaque);
    } else if (letter == 'k') {
      out = PutMetaKey(Put(out, " k"), request.key.text, binary_key || flags.Has('b'));
    } else {
      out = put_other(out, letter);
    }
  }
  return out;
}

char* PutFlag(char* out, char letter, uint64_t number) {
  out[0] = ' ';
  out[1] = letter;
  return PutNumber(out + 2, number);
}

// Follows an item's expiry through the flags, since `t` shows only the changes to its left.
class TtlFlag {
 public:
  TtlFlag(const Turn& turn, const MetaFlags& flags, engine::Time before, bool created)
      : turn_(turn), flags_(flags), expiry_(before), created_(created) {}

  char* operator()(char* out, char letter) {
    if (letter == 'T') expiry_ = flags_.expiry;
    if (letter == 'N' && created_) expiry_ = flags_.vivify_expiry;
    return letter == 't' ? PutSigned(Put(out, " t"), turn_.now().TtlOf(expiry_)) : out;
  }

 private:
  const Turn& turn_;
  const MetaFlags& flags_;
  engine::Time expiry_;
  bool created_;
};

// A reply that says nothing about an item.
void PutCode(Turn& turn, const TextRequest& request, const MetaFlags& flags,
             std::string_view code) {
  char* out = Put(turn.output.Reserve(kMetaFraming), code);
  out = PutFlags(out, request, flags, false, [](char* end, char /*letter*/) { return end; });
  turn.output.Commit(Put(out, "\r\n"));
}

std::string_view MetaCode(engine::Status status) {
  if (status == engine::Status::kOk) return "HD";
  if (status == engine::Status::kExists) return "EX";
  return status == engine::Status::kNotFound ? "NF" : "NS";
}

engine::FetchRequest ToFetch(const MetaFlags& flags) {
  using CountAs = engine::FetchRequest::CountAs;
  const bool recaches = flags.recache_before != engine::Time::kNever;
  return {
      .count_as = flags.Has('T') ? CountAs::kTouchIfFound : CountAs::kGet,
      .mark_used = !flags.Has('u'),
      .new_expiry = flags.If('T', flags.expiry),
      .wants_lease = true,
      .recache_before = recaches ? std::optional(flags.recache_before) : std::nullopt,
      .recache_sees_new_expiry = recaches && flags.Precedes('T', 'R'),
      .create_with_expiry = flags.CreationExpiry(),
      .new_cas = flags.If('E', flags.new_cas),
      .binary_key = flags.Has('b'),
  };
}

engine::StoreRequest ToStore(const MetaFlags& flags) {
  using enum engine::StoreMode;
  engine::StoreMode mode = flags.mode == 'R' ? kReplace : kSet;
  if (flags.Has('C')) mode = kCas;
  if (flags.mode == 'E') mode = kAdd;
  if (flags.mode == 'A') mode = kAppend;
  if (flags.mode == 'P') mode = kPrepend;
  const bool creates = flags.Has('N') && (mode == kAppend || mode == kPrepend);
  return {
      .mode = mode,
      .flags = flags.client_flags,
      .expiry = creates ? flags.vivify_expiry : flags.expiry,
      .expected_cas = flags.expected_cas,
      .new_cas = flags.If('E', flags.new_cas),
      .create_if_absent = creates,
      .stale_if_outdated = flags.Has('I') && mode == kCas,
      .binary_key = flags.Has('b'),
  };
}

}  // namespace

void RunMetaGet(Turn& turn, TextRequest& request) {
  MetaFlags flags;
  if (!ParseMeta(turn, request, flags)) return;
  engine::Hit hit = turn.Fetch(request.key, ToFetch(flags));
  if (!hit) {
    if (!flags.Has('q')) PutCode(turn, request, flags, "EN");
    return;
  }
  const engine::ItemInfo& info = hit.info();
  const bool with_value = flags.Has('v') && !(flags.Has('C') && flags.expected_cas == info.cas);
  char* out = with_value
                  ? PutNumber(Put(ReserveAround(turn.output, hit, kMetaFraming), "VA "), info.size)
                  : Put(turn.output.Reserve(kMetaFraming), "HD");
  TtlFlag ttl(turn, flags, hit.previous_expiry(), hit.created());
  out = PutFlags(out, request, flags, info.binary_key, [&](char* end, char letter) {
    switch (letter) {
      case 'c':
        return PutFlag(end, letter, info.cas);
      case 'f':
        return PutFlag(end, letter, info.flags);
      case 'h':
        return PutFlag(end, letter, info.fetched ? 1 : 0);
      case 'l':
        return PutFlag(end, letter, info.idle_seconds);
      case 's':
        return PutFlag(end, letter, info.size);
      default:
        return ttl(end, letter);
    }
  });
  if (info.leased) out = Put(out, " Z");
  if (info.stale) out = Put(out, " X");
  if (hit.won_lease()) out = Put(out, " W");
  if (with_value) out = PutValue(Put(out, "\r\n"), turn.output, hit, 2);
  turn.output.Commit(Put(out, "\r\n"));
}

void RunMetaSet(Turn& turn, TextRequest& request) {
  MetaFlags flags;
  if (!ParseMeta(turn, request, flags, "SEARP")) return SkipValue(turn, request);
  engine::StoreRequest store = ToStore(flags);
  const std::optional<engine::StoreResult> result =
      StoreValue(turn, request, store, engine::StoreMode::kSet);
  if (!result) return;
  const bool stored = result->status == engine::Status::kOk;
  if (stored && flags.Has('q')) return;
  char* out = Put(turn.output.Reserve(kMetaFraming), MetaCode(result->status));
  out = PutFlags(out, request, flags, false, [&](char* end, char letter) {
    if (letter == 'c') return PutFlag(end, letter, stored ? result->cas : 0);
    if (letter == 's') return PutFlag(end, letter, stored ? result->size : request.value_size);
    return end;
  });
  turn.output.Commit(Put(out, "\r\n"));
}

void RunMetaDelete(Turn& turn, TextRequest& request) {
  MetaFlags flags;
  if (!ParseMeta(turn, request, flags)) return;
  const engine::DeleteRequest deletion{
      .expected_cas = flags.If('C', flags.expected_cas),
      .mark_stale = flags.Has('I'),
      .keep_empty = flags.Has('x'),
      .flags = flags.client_flags,
      .new_expiry = flags.If('T', flags.expiry),
      .new_cas = flags.If('E', flags.new_cas),
  };
  const engine::Status status = turn.Delete(request.key, deletion, "md");
  if (status == engine::Status::kNoMemory) return Refuse(turn, request, kOutOfMemory);
  if (status != engine::Status::kOk || !flags.Has('q')) {
    PutCode(turn, request, flags, MetaCode(status));
  }
}

void RunMetaArithmetic(Turn& turn, TextRequest& request) {
  MetaFlags flags;
  if (!ParseMeta(turn, request, flags, "I+D-")) return;
  const engine::ArithmeticRequest arithmetic{
      .increment = flags.mode != 'D' && flags.mode != '-',
      .delta = flags.delta,
      .expected_cas = flags.expected_cas,
      .new_expiry = flags.If('T', flags.expiry),
      .new_cas = flags.If('E', flags.new_cas),
      .create_with_expiry = flags.CreationExpiry(),
      .initial = flags.initial,
      .binary_key = flags.Has('b'),
  };
  const engine::ArithmeticResult result = turn.Apply(request.key, arithmetic);
  if (result.status == engine::Status::kNotNumeric) return Reply(turn, request, kNotNumeric);
  if (result.status == engine::Status::kNoMemory) return Reply(turn, request, kOutOfMemory);
  if (result.status != engine::Status::kOk) {
    return PutCode(turn, request, flags, MetaCode(result.status));
  }
  if (flags.Has('q')) return;

  std::array<char, kMaxDigits> digits{};
  const std::string_view value(digits.data(), PutNumber(digits.data(), result.value));
  char* out = turn.output.Reserve(kMetaFraming);
  out = flags.Has('v') ? PutNumber(Put(out, "VA "), value.size()) : Put(out, "HD");
  TtlFlag ttl(turn, flags, result.previous_expiry, result.created);
  out = PutFlags(out, request, flags, false, [&](char* end, char letter) {
    return letter == 'c' ? PutFlag(end, letter, result.cas) : ttl(end, letter);
  });
  if (flags.Has('v')) out = Put(Put(out, "\r\n"), value);
  turn.output.Commit(Put(out, "\r\n"));
}

void RunMetaDebug(Turn& turn, TextRequest& request) {
  const bool in_base64 = Words(request.arguments).Next() == "b";
  if (request.key.text.empty() || (in_base64 && !DecodeKey(turn, request))) {
    return Reject(turn, request, kBadFormat);
  }
  turn.shared.counters.Add(Counter::kMetaCommands);
  const engine::Hit hit = turn.Fetch(
      request.key, {.count_as = engine::FetchRequest::CountAs::kNothing, .mark_used = false});
  if (!hit) return Reply(turn, request, "EN");
  const engine::ItemInfo& info = hit.info();
  const std::string_view key = request.key.text;
  char* out = Put(turn.output.Reserve(kMetaFraming), "ME ");
  turn.output.Commit(in_base64 || info.binary_key ? PutBase64(out, key) : Put(out, key));
  turn.output.Append(fmt::format(" exp={} la={} cas={} fetch={} cls={} size={}\r\n",
                                 turn.now().TtlOf(info.expiry), info.idle_seconds, info.cas,
                                 info.fetched ? "yes" : "no", slab::Number(info.class_id),
                                 engine::ItemBytes(key.size(), info)));
}

void RunMetaNoop(Turn& turn, TextRequest& request) { Reply(turn, request, "MN"); }

}  // namespace ringcache::protocol

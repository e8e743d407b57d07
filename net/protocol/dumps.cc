#include "net/protocol/dumps.h"

#include <fmt/core.h>

#include <memory>
#include <string>
#include <utility>

#include "net/protocol/commands.h"
#include "net/protocol/escape.h"
#include "net/protocol/shared.h"
#include "net/protocol/words.h"

namespace ringcache::protocol {
namespace {

using engine::ItemInfo;

// Which items a walk is about.
struct Selection {
  engine::ClassSet classes = engine::ClassSet().set();
  std::string prefix;
  uint64_t limit = 0;  // 0 is none.
};

class Walk : public Stream {
 public:
  explicit Walk(Selection selection) : selection_(std::move(selection)) {}

  std::optional<Stop> Continue(Turn& turn) final {
    constexpr int kScansPerTurn = 16;  // Some 200 microseconds at most.
    const engine::ScanVisitor visit = [&](std::string_view key, const ItemInfo& info) {
      if (!selection_.classes[slab::Number(info.class_id)] || !key.starts_with(selection_.prefix) ||
          at_limit()) {
        return engine::ScanAction::kKeep;
      }
      ++count_;
      return Visit(turn, key, info);
    };
    for (int scans = 0; !cursor_.done && !at_limit(); ++scans) {
      if (turn.output.full()) return Stop::kOutputFull;
      if (scans == kScansPerTurn) return Stop::kYield;
      turn.worker.Scan(cursor_, visit);
    }
    Finish(turn, count_);
    return std::nullopt;
  }

 private:
  // Runs with the item's stripe locked.
  virtual engine::ScanAction Visit(Turn& turn, std::string_view key, const ItemInfo& info) = 0;
  virtual void Finish(Turn& turn, uint64_t count) = 0;

  bool at_limit() const { return selection_.limit != 0 && count_ == selection_.limit; }

  const Selection selection_;
  engine::ScanCursor cursor_;
  uint64_t count_ = 0;
};

class Listing final : public Walk {
 public:
  using PutItem = char* (*)(char* out, std::string_view key, const ItemInfo&,
                            const engine::Moment&);

  Listing(Selection selection, PutItem put_item, std::string_view last_line)
      : Walk(std::move(selection)), put_item_(put_item), last_line_(last_line) {}

 private:
  engine::ScanAction Visit(Turn& turn, std::string_view key, const ItemInfo& info) override {
    constexpr size_t kLongestLine = kMaxEncodedKeySize + 256;
    turn.output.Commit(put_item_(turn.output.Reserve(kLongestLine), key, info, turn.now()));
    return engine::ScanAction::kKeep;
  }
  void Finish(Turn& turn, uint64_t /*count*/) override { PutLine(turn.output, last_line_); }

  PutItem put_item_;
  std::string_view last_line_;
};

class Deletion final : public Walk {
 public:
  Deletion(const Selection& selection, bool quiet)
      : Walk(selection), prefix_(UriEncoded(selection.prefix)), quiet_(quiet) {}

 private:
  engine::ScanAction Visit(Turn& turn, std::string_view key, const ItemInfo& info) override {
    turn.shared.counters.Add(Counter::kDeletedByPrefix);
    turn.ReportDeletion(key, "delete_prefix", info.class_id, info.size);
    return engine::ScanAction::kDelete;
  }
  void Finish(Turn& turn, uint64_t count) override {
    turn.LogChange(fmt::format("{} items deleted by the prefix {}", count, prefix_));
    if (!quiet_) PutLine(turn.output, fmt::format("DELETED {}", count));
  }

  std::string prefix_;
  bool quiet_;
};

void StartWalk(Turn& turn, std::unique_ptr<Walk> walk) {
  turn.shared.counters.Add(Counter::kDumps);
  turn.state.stream = std::move(walk);
}

char* PutCachedumpItem(char* out, std::string_view key, const ItemInfo& info,
                       const engine::Moment& now) {
  out = Put(out, "ITEM ");
  out = IsPlain(key) ? Put(out, key) : PutUriEncoded(out, key);
  out = PutNumber(Put(out, " ["), info.size);
  out = PutSigned(Put(out, " b; "),
                  info.expiry == engine::Time::kNever ? 0 : now.ToUnix(info.expiry));
  return Put(out, " s]\r\n");
}

char* PutMetadumpItem(char* out, std::string_view key, const ItemInfo& info,
                      const engine::Moment& now) {
  const bool expires = info.expiry != engine::Time::kNever;
  out = PutUriEncoded(Put(out, "key="), key);
  out = PutSigned(Put(out, " exp="), expires ? now.ToUnix(info.expiry) : -1);
  out = PutSigned(Put(out, " la="), now.unix_time - info.idle_seconds);
  out = PutNumber(Put(out, " cas="), info.cas);
  out = Put(out, info.fetched ? " fetch=yes" : " fetch=no");
  out = PutNumber(Put(out, " cls="), slab::Number(info.class_id));
  out = PutNumber(Put(out, " size="), engine::ItemBytes(key.size(), info));
  out = PutNumber(Put(out, " flags="), info.flags);
  return Put(out, " \n");
}

char* PutKeyLine(char* out, std::string_view key, const ItemInfo& info) {
  return Put(PutMetaKey(out, key, info.binary_key || !IsPlain(key)), "\r\n");
}

char* PutKeyDumpItem(char* out, std::string_view key, const ItemInfo& info,
                     const engine::Moment& /*now*/) {
  return PutKeyLine(Put(out, "mg "), key, info);
}

char* PutListedKey(char* out, std::string_view key, const ItemInfo& info,
                   const engine::Moment& /*now*/) {
  return PutKeyLine(Put(out, "KEY "), key, info);
}

// Takes "PREFIX [b]" from `words`. Empty if that is not what comes next.
std::string TakePrefix(Words& words) {
  std::string prefix(words.Next());
  if (prefix.size() > engine::kMaxKeySize) return {};
  if (Words(words).Next() != "b") return prefix;
  words.Next();
  std::string buffer = prefix;
  return std::string(DecodeBase64(prefix, buffer));
}

}  // namespace

void StartCachedump(Turn& turn, slab::ClassId class_id, uint64_t limit) {
  // Clients ask for all 64 classes in turn, and most are empty.
  const engine::Stats stats = turn.worker.cache().ReadStats();
  const size_t id = slab::Number(class_id);
  if (id >= stats.classes.size() || stats.classes[id].items == 0) {
    return PutLine(turn.output, "END");
  }
  const Selection selection{.classes = engine::ClassSet().set(id), .limit = limit};
  StartWalk(turn, std::make_unique<Listing>(selection, PutCachedumpItem, "END"));
}

void StartMetadump(Turn& turn, const engine::ClassSet& classes) {
  PutLine(turn.output, "OK");
  StartWalk(turn, std::make_unique<Listing>(Selection{classes}, PutMetadumpItem, "END"));
}

void StartKeyDump(Turn& turn, const engine::ClassSet& classes) {
  PutLine(turn.output, "OK");
  StartWalk(turn, std::make_unique<Listing>(Selection{classes}, PutKeyDumpItem, "EN"));
}

void RunListPrefix(Turn& turn, TextRequest& request) {
  if (!turn.shared.settings.dump_enabled) {
    return Refuse(turn, request, "CLIENT_ERROR list_prefix not allowed");
  }
  Words words(request.arguments);
  const std::string prefix = TakePrefix(words);
  const std::optional<uint64_t> limit = words.Count() > 0 ? words.NextNumber<uint64_t>() : 0;
  if (prefix.empty() || !limit || words.Count() > 0) return Reject(turn, request, kBadFormat);
  const Selection selection{.prefix = prefix, .limit = *limit};
  StartWalk(turn, std::make_unique<Listing>(selection, PutListedKey, "END"));
}

void RunDeletePrefix(Turn& turn, TextRequest& request) {
  if (!turn.shared.settings.flush_enabled) {
    return Refuse(turn, request, "CLIENT_ERROR delete_prefix not allowed");
  }
  Words words(request.arguments);
  const Selection selection{.prefix = TakePrefix(words)};
  if (selection.prefix.empty() || words.Count() != (request.quiet ? 1 : 0)) {
    return Reject(turn, request, kBadFormat);
  }
  StartWalk(turn, std::make_unique<Deletion>(selection, request.quiet));
}

}  // namespace ringcache::protocol

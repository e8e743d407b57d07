#include "net/protocol/stats_commands.h"

#include <fmt/core.h>

#include <algorithm>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "net/protocol/commands.h"
#include "net/protocol/dumps.h"
#include "net/protocol/escape.h"
#include "net/protocol/shared.h"
#include "net/protocol/words.h"

namespace ringcache::protocol {
namespace {

class TextStatsSink final : public StatsSink {
 public:
  explicit TextStatsSink(Output& output) : output_(output) {}

  void Add(std::string_view name, std::string_view value) override {
    for (const std::string_view part : {std::string_view("STAT "), name, {" "}, value, {"\r\n"}}) {
      output_.Append(part);
    }
  }

 private:
  Output& output_;
};

class DetailStream final : public Stream {
 public:
  std::optional<Stop> Continue(Turn& turn) override {
    constexpr size_t kLinesPerTurn = 256;
    const std::string lines = turn.shared.prefixes.Dump(cursor_, kLinesPerTurn);
    turn.output.Append(lines.empty() ? "END\r\n" : lines);
    return lines.empty() ? std::nullopt : std::optional(Stop::kYield);
  }

 private:
  std::optional<std::string> cursor_;
};

void WriteHottest(std::string_view measure, const KeyRates& rates, size_t count, StatsSink& sink) {
  std::vector<std::pair<double, std::string_view>> ranked;
  for (const auto& [key, rate] : rates) ranked.emplace_back(rate, key);
  std::ranges::sort(ranked, std::greater());
  for (size_t i = 0; i < std::min(count, ranked.size()); ++i) {
    sink.Add(fmt::format("{}:{}:key", measure, i + 1), UriEncoded(ranked[i].second));
    sink.Add(fmt::format("{}:{}:per_second", measure, i + 1),
             fmt::format("{:.1f}", ranked[i].first));
  }
}

bool WriteHotKeys(Turn& turn, std::string_view count_word, StatsSink& sink) {
  constexpr size_t kDefaultCount = 10;
  constexpr size_t kMaxCount = 100;
  const std::optional<size_t> count =
      count_word.empty() ? kDefaultCount : ParseNumber<size_t>(count_word);
  if (!count || !turn.shared.settings.dump_enabled) return false;
  const HotKeyRates rates = turn.shared.samplers.ReadHotKeys(turn.now());
  WriteHottest("requests", rates.requests, std::min(*count, kMaxCount), sink);
  WriteHottest("bytes", rates.bytes, std::min(*count, kMaxCount), sink);
  return true;
}

void RunStatsDetail(Turn& turn, const TextRequest& request, std::string_view action) {
  if (action == "dump") {
    turn.state.stream = std::make_unique<DetailStream>();
  } else if (action == "on" || action == "off") {
    turn.shared.interests.Set(kPrefixDetail, action == "on");
    Reply(turn, request, "OK");
  } else {
    Reject(turn, request, "CLIENT_ERROR usage: stats detail on|off|dump");
  }
}

void RunCachedump(Turn& turn, const TextRequest& request, Words words) {
  if (words.Count() < 2) return Reject(turn, request, "CLIENT_ERROR bad command line");
  const std::optional<uint32_t> id = words.NextNumber<uint32_t>();
  const std::optional<uint32_t> limit = words.NextNumber<uint32_t>();
  if (!id || !limit) return Reject(turn, request, kBadFormat);
  // Not worth a log line: it is how clients learn that they have asked for every class.
  if (*id >= slab::kClassIdLimit) return Reply(turn, request, "CLIENT_ERROR Illegal slab id");
  StartCachedump(turn, static_cast<slab::ClassId>(*id), *limit);
}

}  // namespace

bool WriteStatsGroup(Turn& turn, std::string_view arguments, StatsSink& sink) {
  Words words(arguments);
  const std::string_view group = words.Next();
  if (group == "hotkeys") return WriteHotKeys(turn, words.Next(), sink);
  return turn.shared.host.WriteStats(group, sink);
}

void ResetStats(Turn& turn) {
  turn.shared.counters.Reset();
  turn.shared.prefixes.Clear();
  turn.shared.samplers.ClearHotKeys();
  turn.shared.host.ResetStats();
}

void RunStats(Turn& turn, TextRequest& request) {
  Words words(request.arguments);
  const std::string_view group = words.Next();
  const bool shows_keys = group == "detail" || group == "cachedump" || group == "hotkeys";
  if (shows_keys && !turn.shared.settings.dump_enabled) {
    return Refuse(turn, request, fmt::format("CLIENT_ERROR stats {} not allowed", group));
  }
  if (group == "detail") return RunStatsDetail(turn, request, words.Next());
  if (group == "cachedump") return RunCachedump(turn, request, words);
  if (group == "reset") {
    ResetStats(turn);
    return Reply(turn, request, "RESET");
  }
  TextStatsSink sink(turn.output);
  if (!WriteStatsGroup(turn, request.arguments, sink)) return Reject(turn, request, kError);
  Reply(turn, request, "END");
}

}  // namespace ringcache::protocol

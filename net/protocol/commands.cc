#include "net/protocol/commands.h"

#include <array>

namespace ringcache::protocol {
namespace {

using engine::StoreMode;
using enum Command::Shape;

constexpr Command Retrieval(std::string_view name, Command::Shape shape, bool with_cas) {
  return {.name = name, .shape = shape, .with_cas = with_cas};
}

constexpr Command Storage(std::string_view name, StoreMode mode) {
  return {name, kStore, RunStore, Operation::kStore, /*takes_noreply=*/true, false, mode};
}

constexpr Command TakingNoreply(Command command) {
  command.takes_noreply = true;
  return command;
}

// The most frequent come first.
constexpr auto kCommands = std::to_array<Command>({
    Storage("set", StoreMode::kSet),
    {"mg", kKey, RunMetaGet, Operation::kGet},
    {"ms", kMetaStore, RunMetaSet, Operation::kStore},
    Retrieval("get", kKeys, false),
    Retrieval("gets", kKeys, true),
    {"mn", kServerWide, RunMetaNoop},
    TakingNoreply({"delete", kKey, RunDelete, Operation::kDelete}),
    {"md", kKey, RunMetaDelete, Operation::kDelete},
    Storage("add", StoreMode::kAdd),
    Storage("cas", StoreMode::kCas),
    TakingNoreply({"incr", kKey, RunIncrement, Operation::kArithmetic}),
    TakingNoreply({"decr", kKey, RunDecrement, Operation::kArithmetic}),
    {"ma", kKey, RunMetaArithmetic, Operation::kArithmetic},
    TakingNoreply({"touch", kKey, RunTouch, Operation::kTouch}),
    Retrieval("gat", kExpiryKeys, false),
    Retrieval("gats", kExpiryKeys, true),
    Storage("replace", StoreMode::kReplace),
    Storage("append", StoreMode::kAppend),
    Storage("prepend", StoreMode::kPrepend),
    {"me", kKey, RunMetaDebug, Operation::kGet},
    {"version", kServerWide, RunVersion},
    {"stats", kServerWide, RunStats},
    {"quit", kServerWide, RunQuit},
    {"watch", kServerWide, RunWatch},
    {"list_prefix", kServerWide, RunListPrefix},
    TakingNoreply({"delete_prefix", kServerWide, RunDeletePrefix}),
    TakingNoreply({"flush_all", kServerWide, RunFlushAll}),
    TakingNoreply({"verbosity", kServerWide, RunVerbosity}),
    TakingNoreply({"shutdown", kServerWide, RunShutdown}),
    TakingNoreply({"cache_memlimit", kServerWide, RunCacheMemlimit}),
    TakingNoreply({"slabs", kServerWide, RunSlabs}),
    TakingNoreply({"lru", kServerWide, RunLru}),
    TakingNoreply({"lru_crawler", kServerWide, RunLruCrawler}),
});

constexpr Command kUnknownCommand = TakingNoreply({"", kServerWide, RunUnknown});

}  // namespace

const Command& FindCommand(std::string_view name) {
  // Unrolled, each comparison is with a constant and takes no call.
#pragma GCC unroll 64
  for (const Command& command : kCommands) {
    if (name == command.name) return command;
  }
  return kUnknownCommand;
}

void Reject(Turn& turn, const TextRequest& request, std::string_view line) {
  turn.LogMalformed(line == kError ? "unknown command or argument" : line);
  Reply(turn, request, line);
}

void Refuse(Turn& turn, const TextRequest& request, std::string_view line) {
  turn.LogRefusal(line);
  Reply(turn, request, line);
}

}  // namespace ringcache::protocol

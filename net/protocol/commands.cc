#include "net/protocol/commands.h"

#include <array>

namespace ringcache::protocol {
namespace {

using engine::StoreMode;
using Shape = Command::Shape;

constexpr Command Retrieval(std::string_view name, Shape shape, bool with_cas) {
  return {.name = name, .shape = shape, .with_cas = with_cas};
}

constexpr Command Storage(std::string_view name, StoreMode mode) {
  return {name, Shape::kStore, RunStore, Operation::kStore, /*takes_noreply=*/true, false, mode};
}

constexpr Command TakingNoreply(Command command) {
  command.takes_noreply = true;
  return command;
}

// The most frequent come first.
constexpr auto kCommands = std::to_array<Command>({
    Storage("set", StoreMode::kSet),
    {"mg", Shape::kKey, RunMetaGet, Operation::kGet},
    {"ms", Shape::kMetaStore, RunMetaSet, Operation::kStore},
    Retrieval("get", Shape::kKeys, false),
    Retrieval("gets", Shape::kKeys, true),
    {"mn", Shape::kServerWide, RunMetaNoop},
    TakingNoreply({"delete", Shape::kKey, RunDelete, Operation::kDelete}),
    {"md", Shape::kKey, RunMetaDelete, Operation::kDelete},
    Storage("add", StoreMode::kAdd),
    Storage("cas", StoreMode::kCas),
    TakingNoreply({"incr", Shape::kKey, RunIncrement, Operation::kArithmetic}),
    TakingNoreply({"decr", Shape::kKey, RunDecrement, Operation::kArithmetic}),
    {"ma", Shape::kKey, RunMetaArithmetic, Operation::kArithmetic},
    TakingNoreply({"touch", Shape::kKey, RunTouch, Operation::kTouch}),
    Retrieval("gat", Shape::kExpiryKeys, false),
    Retrieval("gats", Shape::kExpiryKeys, true),
    Storage("replace", StoreMode::kReplace),
    Storage("append", StoreMode::kAppend),
    Storage("prepend", StoreMode::kPrepend),
    {"me", Shape::kKey, RunMetaDebug, Operation::kGet},
    {"version", Shape::kServerWide, RunVersion},
    {"stats", Shape::kServerWide, RunStats},
    {"quit", Shape::kServerWide, RunQuit},
    {"watch", Shape::kServerWide, RunWatch},
    {"list_prefix", Shape::kServerWide, RunListPrefix},
    TakingNoreply({"delete_prefix", Shape::kServerWide, RunDeletePrefix}),
    TakingNoreply({"flush_all", Shape::kServerWide, RunFlushAll}),
    TakingNoreply({"verbosity", Shape::kServerWide, RunVerbosity}),
    TakingNoreply({"shutdown", Shape::kServerWide, RunShutdown}),
    TakingNoreply({"cache_memlimit", Shape::kServerWide, RunCacheMemlimit}),
    TakingNoreply({"slabs", Shape::kServerWide, RunSlabs}),
    TakingNoreply({"lru", Shape::kServerWide, RunLru}),
    TakingNoreply({"lru_crawler", Shape::kServerWide, RunLruCrawler}),
});

constexpr Command kUnknownCommand = TakingNoreply({"", Shape::kServerWide, RunUnknown});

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

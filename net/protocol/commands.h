// The commands of the text and meta protocols. commands.cc has the table that names them.
//
// A command that takes a key finds request.key.text empty if the key was too long.
#pragma once

#include "net/protocol/text_request.h"
#include "net/protocol/turn.h"

namespace ringcache::protocol {

// classic_commands.cc
void RunStore(Turn& turn, TextRequest& request);
void RunDelete(Turn& turn, TextRequest& request);
void RunIncrement(Turn& turn, TextRequest& request);
void RunDecrement(Turn& turn, TextRequest& request);
void RunTouch(Turn& turn, TextRequest& request);

// meta_commands.cc
void RunMetaGet(Turn& turn, TextRequest& request);
void RunMetaSet(Turn& turn, TextRequest& request);
void RunMetaDelete(Turn& turn, TextRequest& request);
void RunMetaArithmetic(Turn& turn, TextRequest& request);
void RunMetaDebug(Turn& turn, TextRequest& request);
void RunMetaNoop(Turn& turn, TextRequest& request);

// server_commands.cc
void RunVersion(Turn& turn, TextRequest& request);
void RunQuit(Turn& turn, TextRequest& request);
void RunVerbosity(Turn& turn, TextRequest& request);
void RunFlushAll(Turn& turn, TextRequest& request);
void RunShutdown(Turn& turn, TextRequest& request);
void RunWatch(Turn& turn, TextRequest& request);
void RunUnknown(Turn& turn, TextRequest& request);

// stats_commands.cc
void RunStats(Turn& turn, TextRequest& request);

// memory_commands.cc
void RunCacheMemlimit(Turn& turn, TextRequest& request);
void RunSlabs(Turn& turn, TextRequest& request);
void RunLru(Turn& turn, TextRequest& request);
void RunLruCrawler(Turn& turn, TextRequest& request);

// dumps.cc
void RunListPrefix(Turn& turn, TextRequest& request);
void RunDeletePrefix(Turn& turn, TextRequest& request);

}  // namespace ringcache::protocol

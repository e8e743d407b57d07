// The part of `stats` that the text and binary protocols share.
#pragma once

#include <string_view>

#include "net/protocol/host.h"
#include "net/protocol/turn.h"

namespace ringcache::protocol {

// `arguments` is a group's name, or nothing, and what may follow it. Returns false, having written
// nothing, if there is no such group or it is not allowed.
bool WriteStatsGroup(Turn& turn, std::string_view arguments, StatsSink& sink);

void ResetStats(Turn& turn);

}  // namespace ringcache::protocol

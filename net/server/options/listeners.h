// The syntax of addresses, and the sockets that -l, -p, -U and -s come to. All throw UsageError.
#pragma once

#include <string_view>
#include <vector>

#include "net/server/options/options.h"
#include "net/server/shard/endpoints.h"

namespace ringcache::server {

// "HOST:PORT", "[IPV6]:PORT" or ":PORT". Port 0 is any free one.
HostPort ParseAdminAddress(std::string_view text);

// Needs Options::protocol to be settled.
std::vector<EndpointSpec> PlanEndpoints(const Options& options);

}  // namespace ringcache::server

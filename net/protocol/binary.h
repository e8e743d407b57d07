// Serves the binary protocol.
#pragma once

#include <span>
#include <string_view>

#include "net/protocol/binary_request.h"
#include "net/protocol/turn.h"

namespace ringcache::protocol {

// Runs one batch from the input, which is not empty, or else ends the turn. `scratch` is where the
// batch is framed.
void ServeBinary(Turn& turn, std::span<BinaryRequest> scratch);

// The key of the packet that the input starts with. May be empty.
std::string_view GuessBinaryKey(std::string_view input);

}  // namespace ringcache::protocol

// Serves the text and meta protocols. Each call makes progress or ends the turn.
#pragma once

#include <span>

#include "net/protocol/text_request.h"
#include "net/protocol/turn.h"

namespace ringcache::protocol {

// Runs one batch from the input, which is not empty. `scratch` is where it is framed.
void ServeText(Turn& turn, std::span<TextRequest> scratch);

// With -Y, answers one request of a client that has not logged in. It does so with a `set` whose
// value is "USER PASSWORD"; nothing else is run.
void ServeTextLogin(Turn& turn);

}  // namespace ringcache::protocol

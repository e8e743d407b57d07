// The whole program.
#pragma once

#include <span>

#include "engine/clock.h"
#include "net/server/hooks.h"

namespace ringcache::server {

// Does what `arguments` (main's, with the program's name) ask, and returns the exit status: 0, or
// one from <sysexits.h> after one line on standard error.
int RunProgram(std::span<char* const> arguments);

// The same, for a test build.
int RunProgram(std::span<char* const> arguments, const engine::Clock& clock, const Hooks& hooks);

}  // namespace ringcache::server

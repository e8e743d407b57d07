#include "net/server/program.h"

int main(int argc, char** argv) { return ringcache::server::RunProgram({argv, argv + argc}); }

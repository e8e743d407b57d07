#!/bin/sh
# Usage: stubs.sh BINARY LIBRARY...
#
# Writes assembly that defines each function which BINARY imports from the libraries (named as in
# "libssl") as a jump through a table. See libraries.h.
set -eu
binary=$1
shift

imports=$(nm --dynamic --undefined-only --format=just-symbols "$binary")
loaded=$(ldd "$binary")

echo '.section .note.GNU-stack, "", @progbits'
echo '.data; .balign 8; .globl ringcache_stub_targets; ringcache_stub_targets:'
for name in "$@"; do
  echo "$loaded" | awk -v prefix="$name.so" 'index($1, prefix) == 1 { print $1, $3 }' |
    while read -r soname path; do
      nm --dynamic --defined-only "$path" | awk '$2 == "T" { sub("@@", "@"); print $3 }' |
        grep -Fx "$imports" | while IFS=@ read -r symbol version; do
        cat <<STUB
.text; .globl $symbol; .hidden $symbol; .type $symbol, @function
$symbol: jmp *1f(%rip); .size $symbol, . - $symbol
.data; 1: .quad 0, 2f, 3f, 4f
.section .rodata; 2: .asciz "$soname"; 3: .asciz "$symbol"; 4: .asciz "$version"
STUB
      done
    done
done
echo '.data; .quad 0, 0, 0, 0'

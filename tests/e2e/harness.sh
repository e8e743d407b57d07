#!/bin/sh
# Runs a test file with the system's Python, which sees the distribution's client libraries.
PYTHONPATH=$PWD exec /usr/bin/python3 -B "$@"

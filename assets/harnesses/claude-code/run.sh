#!/bin/sh
# With --print and no prompt argument, Claude Code reads the prompt from standard input.
exec claude --print

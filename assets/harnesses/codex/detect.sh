#!/bin/sh
command -v codex >/dev/null

#!/bin/sh
# A prompt of "-" is read from standard input. The home directory is no Git repository.
exec codex exec --skip-git-repo-check --color never -

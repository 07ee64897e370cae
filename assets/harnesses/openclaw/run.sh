#!/bin/sh
# One embedded agent turn, with no gateway.
exec openclaw agent exec --message-file -

# For `clawdia run`, this shell asks Clawdia for the variables and then becomes the command. Node cannot do that
# unseen: as it starts, it forgets which signals were ignored, raises a limit and hides open files from its children.
# Whatever includes this file defines `clawdia_program`, which replaces the shell with Clawdia.
{ set +axv; } 2>/dev/null

clawdia_is_run() {
  while :; do
    case $1 in
      --json | --gateway=*) shift ;;
      --gateway) [ $# -gt 1 ] || return 1; shift 2 ;;
      *) [ "$1" = run ]; return ;;
    esac
  done
}
clawdia_is_run "$@" || clawdia_program "$@"

# The answer comes through a pipe. Clawdia runs in the background so that it can stay, where the command needs it:
# it then ends the wait with a signal.
unset clawdia_answer
for clawdia_try in 1 2 3; do
  clawdia_answer=$(
    trap 'exit 0' VTALRM
    { command exec 9<&0; } 2>/dev/null || exec 9</dev/null
    export CLAWDIA_LAUNCHER_PID=$$
    clawdia_program "$@" <&9 9<&- &
    wait $! 2>/dev/null
  )
  clawdia_status=$?
  # A hang-up or an interrupt that ended Node and not this shell was meant to be ignored, as under nohup.
  case $clawdia_status in 129 | 130 | 131) ;; *) break ;; esac
done
case $clawdia_answer in
  *'#clawdia-script'*) eval "${clawdia_answer#*'#clawdia-script'}"; exit 126 ;;
  ?*) printf '%s\n' "$clawdia_answer" ;;
esac
exit $clawdia_status

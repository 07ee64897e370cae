// Which variables each shell can be asked to set, and how to quote a value so that the shell takes it
// literally.

export const SHELLS = ['sh', 'bash', 'zsh', 'dash', 'ksh', 'fish'] as const;
export type Shell = (typeof SHELLS)[number];

/**
 * Variables that are special to a shell: it refuses them, overwrites them, or evaluates them as a number or a
 * prompt.
 */
const KEPT_BY_SH =
  /^(_|IFS|PWD|OLDPWD|SHLVL|PPID|E?UID|GROUPS|OPT(IND|ARG|ERR)|LINENO|S?RANDOM|SECONDS|EPOCH(SECONDS|REALTIME)|LINES|COLUMNS|PS[0-4]|PROMPT_COMMAND|HISTCMD|MAIL(CHECK|PATH)|DIRSTACK|FUNCNAME|PIPESTATUS|SHELLOPTS|POSIXLY_CORRECT|BASH(_\w+|OPTS|PID)?|COMP_\w+|TMOUT|JOBMAX|FUNCNEST|HIST(SIZE|FILE|FILESIZE))$/;
const KEPT_BY_ZSH =
  /^(ARGC|ARGV0|E?GID|USERNAME|ERRNO|TTYIDLE|KEYTIMEOUT|LISTMAX|LOGCHECK|SAVEHIST|HISTCHARS|KEYBOARD_HACK|TRY_BLOCK_\w+|ZSH_\w+|ZLE_\w+|[RS]?PROMPT\d?|PROMPT_EOL_MARK|RPS\d|(READ)?NULLCMD|FPATH|MODULE_PATH|STTY|WATCH|prompt|argv|status|pipestatus|histchars|signals|watch|psvar|fignore|(|cd|f|mail|man|module_)path|zsh_\w+|\w+_functions|(dis_)?([gs]?aliases|builtins|functions(_source)?|patchars|reswords)|commands|dirstack|func(filetrace|sourcetrace|stack|trace)|history(words)?|job(dirs|states|texts)|keymaps|modules|nameddirs|options|parameters|termcap|terminfo|user(dirs|groups)|widgets)$/;
const KEPT_BY_FISH =
  /^(_|PWD|SHLVL|FISH_\w+|_*fish_\w+|argv|history|hostname|(pipe)?status|status_generation|umask|version)$/;

export function canSet(shell: Shell, name: string): boolean {
  if (!/^[A-Za-z_]\w*$/.test(name)) return false;
  if (shell === 'fish') return !KEPT_BY_FISH.test(name);
  // Output meant for `sh` is often evaluated by zsh, so zsh's special variables are excluded for both.
  return !KEPT_BY_SH.test(name) && !((shell === 'zsh' || shell === 'sh') && KEPT_BY_ZSH.test(name));
}

/**
 * Quotes a value for a POSIX shell. It never puts `''` inside a quoted string, which zsh's RC_QUOTES would
 * read as a literal quote.
 */
export function quoted(value: string): string {
  return value.replace(/[^']+|'/g, (part) => (part === "'" ? "\\'" : `'${part}'`)) || "''";
}

export function exportLine(shell: Shell, name: string, value: string): string {
  return shell === 'fish'
    ? `set -gx ${name} '${value.replace(/['\\]/g, '\\$&')}';\n`
    : `export ${name}=${quoted(value)};\n`;
}

// The shell one-liner that installs Clawdia on a machine that has only Node. The script has no single quote
// and no backslash before one, so any login shell accepts it inside single quotes.
import { base64, base64urlnopad } from '@scure/base';

/** Shell code that, if Node is missing, prints this system's command for installing it and exits. */
export const NEEDS_NODE = [
  'command -v node >/dev/null || {',
  `for c in "apt-get install" "dnf install" "apk add" "pacman -S" "zypper install" ""; do command -v \${c%% *} >/dev/null && break; done;`,
  '[ -n "$c" ] && c="sudo $c nodejs" || c="brew install node";',
  'echo "Clawdia needs Node 18.19 or later. Install it, then try again: $c" >&2; exit 3; }',
].join(' ');

/** Node code that runs the download only if its SHA-256 matches. Nothing is written to disk before that. */
const RUN_IF_WHOLE =
  'b=fs.readFileSync(0);if(require(`crypto`).createHash(`sha256`).update(b).digest(`hex`)==process.argv[1])eval(``+b);else{console.error(`Clawdia was not installed: the download failed, or is not the file that was named.`);process.exit(1)}';

export function installLine({
  url,
  pin,
  sha256,
  link,
}: {
  url: string;
  pin?: string;
  sha256: string;
  link: string;
}): string {
  // With `--pinnedpubkey`, `-k` only skips the CA check: curl still refuses any other key.
  const held = pin ? `-k --pinnedpubkey sha256//${base64.encode(base64urlnopad.decode(pin))} ` : '';
  const script = `${NEEDS_NODE}; curl -fgsS ${held}"${url}/install/$0" | node -e "${RUN_IF_WHOLE.replaceAll('`', '\\"')}" $0`;
  // The invite is passed in the environment, so that it appears in no process's argument list.
  return `CLAWDIA_INVITE='${link}' sh -c '${script}' ${sha256}`;
}

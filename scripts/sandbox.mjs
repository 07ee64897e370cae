// Chromium's sandbox needs a setuid helper or user namespaces, and Ubuntu 24.04 allows an unknown program neither.
import { dirname, join } from 'node:path';

const quoted = (word) => `'${word.replaceAll("'", `'\\''`)}'`;

/** What to do about it, if this is why Electron has stopped. */
export function sandboxAdvice(stderr, electron) {
  if (!/SUID sandbox helper|No usable sandbox/.test(stderr)) return undefined;
  const helper = quoted(join(dirname(electron), 'chrome-sandbox'));
  const profile = `abi <abi/4.0>,\\nprofile clawdia "${electron}" flags=(unconfined) {\\n  userns,\\n}\\n`;
  return [
    'This system does not let Electron set up its sandbox, and Clawdia does not run the app without one. Run either of these once:',
    '',
    `  sudo chown root:root ${helper} && sudo chmod 4755 ${helper}`,
    '',
    'or, with AppArmor 4 as on Ubuntu 24.04:',
    '',
    `  printf %b ${quoted(profile)} | sudo tee /etc/apparmor.d/clawdia && sudo apparmor_parser -r /etc/apparmor.d/clawdia`,
    '',
  ].join('\n');
}

import { onTestFinished } from 'vitest';
import { freePort, until } from '../basics';
import { Running, sh } from '../processes';
import { desktop } from './desktop';
import { openChromium, PHONE, picturePath } from './pages';

const CONTROLS = `[...document.querySelectorAll('dialog[open] :is(a, button), body:not(:has(dialog[open])) :is(a, button)')]`;
const NAME = `(control) => control.getAttribute('aria-label') ?? control.textContent`;

function steps({ evaluate, click, ...rest }) {
  const controls = () => evaluate(`${CONTROLS}.map(${NAME})`);
  return {
    ...rest,
    controls,
    evaluate,
    sees(text) {
      let shown = '';
      const look = async () => {
        shown = await evaluate('document.body.innerText').catch(() => '');
        return shown.includes(text);
      };
      return until(look, () => `"${text}" in:\n${shown}`, 15_000);
    },
    async tap(name) {
      await until(
        async () => (await controls()).some((one) => one.startsWith(name)),
        `a control named "${name}"`,
      );
      await click(`${CONTROLS}.find((one) => (${NAME})(one).startsWith(${JSON.stringify(name)}))`);
    },
  };
}

export async function chromiumPhone() {
  const page = await (await openChromium())({ ...PHONE, permissions: ['clipboard-read', 'clipboard-write'] });
  return steps({
    open: (url) => page.goto(url),
    evaluate: (code) => page.evaluate(code),
    click: async (finder) => (await page.evaluateHandle(finder)).tap(),
    clipboard: () => page.evaluate('navigator.clipboard.readText()'),
    picture: (name) => page.screenshot({ path: picturePath(name) }),
  });
}

export async function webKitPhone() {
  const [screen, port] = [await desktop({ tray: false }), await freePort()];
  const env = { ...screen.env, WEBKIT_DISABLE_COMPOSITING_MODE: '1', LIBGL_ALWAYS_SOFTWARE: '1' };
  new Running(['WebKitWebDriver', `--port=${port}`], { env });
  const ask = async (path, body, method = body ? 'POST' : 'GET') => {
    const { value } = await (
      await fetch(`http://127.0.0.1:${port}${path}`, { method, body: JSON.stringify(body) })
    ).json();
    if (value?.error) throw new Error(`${path}: ${value.error}: ${value.message}`);
    return value;
  };
  await until(() => ask('/status').catch(() => false), 'WebKitWebDriver');
  const binary = sh('ls /usr/lib/*/webkit2gtk-4.*/MiniBrowser | tail -1').trim();
  const alwaysMatch = {
    acceptInsecureCerts: true,
    'webkitgtk:browserOptions': { binary, args: ['--automation'] },
  };
  const session = `/session/${(await ask('/session', { capabilities: { alwaysMatch } })).sessionId}`;
  onTestFinished(() => ask(session, undefined, 'DELETE').then(() => {}));
  await ask(`${session}/window/rect`, { width: 420, height: 820 });
  const evaluate = (code) => ask(`${session}/execute/sync`, { script: `return ${code}`, args: [] });
  return steps({
    open: (url) => ask(`${session}/url`, { url }),
    evaluate,
    click: async (finder) => ask(`${session}/element/${Object.values(await evaluate(finder))[0]}/click`, {}),
    clipboard: screen.clipboard,
    // WebKitWebDriver's own screenshot can take a minute.
    picture: (name) => screen.picture(picturePath(name)),
  });
}

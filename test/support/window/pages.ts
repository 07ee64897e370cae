import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';
import { ROOT } from '../basics';
import { sh } from '../processes';

export const PHONE = {
  viewport: { width: 390, height: 780 },
  isMobile: true,
  hasTouch: true,
  deviceScaleFactor: 2,
  userAgent: 'Mozilla/5.0 (Linux; Android 15) AppleWebKit/537.36 Chrome/140.0 Mobile Safari/537.36',
};

export function picturePath(name) {
  mkdirSync(join(ROOT, 'test-results'), { recursive: true });
  return join(ROOT, 'test-results', `${name}.png`);
}

export function readQr(path) {
  return execFileSync('zbarimg', ['--quiet', '--raw', '--nodbus', '-Sdisable', '-Sqrcode.enable', path], {
    encoding: 'utf8',
  }).trim();
}

export async function openChromium() {
  const args = [
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--disable-gpu',
    '--no-proxy-server',
  ];
  const browser = await chromium.launch({ executablePath: sh('command -v chromium').trim(), args });
  onTestFinished(() => browser.close());
  return async (options) => {
    const page = await (
      await browser.newContext({ ignoreHTTPSErrors: true, viewport: { width: 900, height: 660 }, ...options })
    ).newPage();
    page.on('dialog', (dialog) => dialog.accept());
    return page;
  };
}

export async function addAuthenticator(page) {
  const session = await page.context().newCDPSession(page);
  await session.send('WebAuthn.enable');
  const options = {
    protocol: 'ctap2',
    transport: 'internal',
    hasResidentKey: true,
    hasUserVerification: true,
    isUserVerified: true,
  };
  const { authenticatorId } = await session.send('WebAuthn.addVirtualAuthenticator', { options });
  return {
    verifies: (isUserVerified) =>
      session.send('WebAuthn.setUserVerified', { authenticatorId, isUserVerified }),
  };
}

const AXE = readFileSync(join(ROOT, 'node_modules/axe-core/axe.min.js'), 'utf8');

/** Checks a screen in light and dark, with axe, for jargon and for sideways scrolling, and leaves pictures in test-results/. */
export async function inspect(page, name) {
  if (!(await page.evaluate('Boolean(window.axe)'))) await page.evaluate(`${AXE};0`);
  for (const colorScheme of ['dark', 'light']) {
    await page.emulateMedia({ colorScheme });
    await page.screenshot({ path: picturePath(`${name}-${colorScheme}`), caret: 'initial' });
    // Only the colours differ in the dark.
    const rules = colorScheme === 'dark' ? ", runOnly: ['color-contrast', 'link-in-text-block']" : '';
    const violations = await page.evaluate(
      `axe.run({ resultTypes: ['violations']${rules} }).then((found) => found.violations.map(({ id, nodes }) => [id, nodes[0].html, nodes[0].failureSummary]))`,
    );
    expect(violations, `${name}, ${colorScheme}`).toEqual([]);
  }
  const prose = await page.evaluate(`(() => {
    const copy = document.body.cloneNode(true);
    for (const code of copy.querySelectorAll('code, pre, textarea')) code.remove();
    return copy.textContent;
  })()`);
  expect(prose, name).not.toMatch(/harness|vouch|epoch \d|operator\.|Invalid input|recipient/i);
  expect(
    await page.evaluate('document.documentElement.scrollWidth - document.documentElement.clientWidth'),
    name,
  ).toBeLessThanOrEqual(0);
}

export const button = (page, name) => page.getByRole('button', { name });
export const goTo = (page, name) => page.getByRole('link', { name }).first().click();
export const sees = (page, text) => page.getByText(text).first().waitFor();

export const visit = (page, place) => page.evaluate(`location.hash = ${JSON.stringify(place)}`);

/** Pastes text into the page, as Ctrl+V would. */
export function paste(page, text) {
  return page.evaluate((pasted) => {
    const clipboardData = new DataTransfer();
    clipboardData.setData('text/plain', pasted);
    document.dispatchEvent(new ClipboardEvent('paste', { clipboardData }));
  }, text);
}

/** Imports lines into the vault, from wherever the window is. */
export async function importLines(page, text) {
  await visit(page, 'vault/import');
  await sees(page, 'Drop the file here');
  await paste(page, text);
  await button(page, /^Import \d/).click();
  await sees(page, /^Imported \d/);
}

/** The accessible name of whatever has the focus, or its tag. */
export const focused = (page) =>
  page.evaluate('document.activeElement.ariaLabel ?? document.activeElement.tagName');

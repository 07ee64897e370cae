// Draws assets/icon.* and assets/tray/* with Chromium. The results are committed: run this only to change them.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { root } from './setup.mjs';

/** An open pincer that is also a C, on a grid of 32. */
const CLAW =
  'M28 10.5C25.6 5.6 21 3 16 3A13 13 0 1 0 27 23.2C24.4 24.3 21.6 24.3 19.2 23.6L19.6 21.2 17 22.6C13.5 21.4 11.2 19 11.2 16S13.6 10.4 17.4 9.4L19.6 11.6 20.4 9C23 8.9 25.6 9.4 28 10.5Z';
const MARKS = {
  idle: () => '',
  waiting: (colour) => `<circle cx="25" cy="16.6" r="4.8" fill="${colour ?? '#ffb020'}"/>`,
  trouble: (colour) =>
    `<path d="M21 12.6l8 8m0-8l-8 8" stroke="${colour ?? '#ff5449'}" stroke-width="3" stroke-linecap="round"/>`,
  'waiting-trouble': (colour) =>
    `<circle cx="17.4" cy="16.4" r="3.4" fill="${colour ?? '#ffb020'}"/><path d="M24 13.4l6 6m0-6l-6 6" stroke="${colour ?? '#ff5449'}" stroke-width="2.6" stroke-linecap="round"/>`,
};
const svg = (body) => `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32">${body}</svg>\n`;
const icon = svg(
  `<rect x="2" y="2" width="28" height="28" rx="6.5" fill="#0a6c6a"/><g transform="translate(5.9 5.8) scale(.64)"><path d="${CLAW}" fill="#fff"/><circle cx="23.5" cy="16.4" r="3.4" fill="#ffc857"/></g>`,
);

const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium' });
const page = await browser.newPage();
async function draw(name, picture, size) {
  await page.setViewportSize({ width: size, height: size });
  await page.setContent(`<body style="margin:0">${picture}</body>`);
  await page.screenshot({ path: join(root, 'assets', name), omitBackground: true });
}

writeFileSync(join(root, 'assets', 'icon.svg'), icon);
await draw('icon.png', icon, 1024);
for (const [state, mark] of Object.entries(MARKS)) {
  await draw(`tray/${state}.png`, svg(`<path d="${CLAW}" fill="#1fa8a0"/>${mark()}`), 48);
  const template = svg(`<path d="${CLAW}"/>${mark('#000')}`);
  await draw(`tray/${state}Template.png`, template, 18);
  await draw(`tray/${state}Template@2x.png`, template, 36);
}
await browser.close();

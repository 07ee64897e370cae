// Loaded into a real process with --require: its wall clock runs ahead by the milliseconds that a file holds.
const { readFileSync } = require('node:fs');

const real = Date.now;
Date.now = () => real() + Number(readFileSync(process.env.SHIFTED_CLOCK, 'utf8'));

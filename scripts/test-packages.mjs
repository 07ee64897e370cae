// Prints the packages that the tests need on Ubuntu, for a user who cannot let `npm test` install them.
import { debianPackages } from './test-tools.mjs';

/** On Ubuntu the first two are snaps, and the third has another name. */
const ON_UBUNTU = { chromium: '', awscli: '', libasound2: 'libasound2t64' };

console.log(
  debianPackages()
    .map((name) => ON_UBUNTU[name] ?? name)
    .join(' '),
);

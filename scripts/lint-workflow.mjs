// `npm run lint:workflow`: checks the GitHub workflow with actionlint.
import { must } from './setup.mjs';
import { requireFromCondaForge } from './test-tools.mjs';

must(requireFromCondaForge('actionlint=1.7', 'actionlint'), []);

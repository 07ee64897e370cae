// Imported first, for its side effect: zod would otherwise try `eval`, which the page's CSP forbids.
import { config } from 'zod';

config({ jitless: true });

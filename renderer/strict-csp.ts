// Imported first, for its effect: zod would otherwise try `eval`, which the page's policy forbids.
import { config } from 'zod';

config({ jitless: true });

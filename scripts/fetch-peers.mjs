// Fills the cache with the programs that `npm run test:interop` needs, so that CI can do it during other work.
import { peers, providerClients } from './test-tools.mjs';

providerClients();
peers();

import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { type Cancel, type Clock, every, systemClock } from '../platform/clock';
import { openLog } from '../platform/log';
import { type Environment, ownerSocketPath, stateDirectory } from '../platform/paths';
import { ClawdiaError, messageOf } from '../protocol/errors';
import { DAY, MINUTE } from '../protocol/limits';
import { DEFAULT_PORT } from '../protocol/ports';
import { gatewayActor } from '../storage/audit';
import { Identities, LOCAL } from '../storage/keys/identity';
import { Keystore } from '../storage/keys/keystore';
import { trimLogs } from '../storage/sql/retention';
import { dispatch } from './calls/dispatch';
import { announceEvents } from './events';
import type { Hub } from './hub';
import { Packages } from './network/install-download';
import { Listeners } from './network/listeners';
import { Network, type NetworkOptions } from './network/network';
import { Tunnels } from './network/tunnels';
import { openServices, type Services } from './services';
import { Peers } from './sockets/peers';
import { lockState, openState } from './state/state';
import { GatewayKey } from './state/tls-key';

export interface GatewayOptions extends NetworkOptions {
  env: Environment;
  port?: number;
  blind?: boolean;
  mode?: 'full' | 'pairing';
  database?: string;
  clock?: Clock;
  sshTimeoutMs?: number;
  /** Aborts a standby gateway's wait for the database lock. */
  signal?: AbortSignal;
  onStandby?(): void;
}

export interface Gateway {
  url: string;
  hub: Hub;
  /** Resolves when the gateway has stopped: to the error that stopped it, or to undefined after `close`. */
  stopped: Promise<ClawdiaError | undefined>;
  close(): Promise<void>;
}

export async function startGateway(options: GatewayOptions): Promise<Gateway> {
  const { env, clock = systemClock, mode = 'full', signal, onStandby = () => {}, sshTimeoutMs } = options;
  const stateDir = stateDirectory(env);
  const keystore = new Keystore(stateDir, env);
  const teardown: (() => unknown)[] = [];
  let report: (reason?: ClawdiaError) => void = () => {};
  const stopped = new Promise<ClawdiaError | undefined>((resolve) => {
    report = resolve;
  });
  let closing: Promise<void> | undefined;
  const stop = (reason?: ClawdiaError) => {
    closing ??= (async () => {
      for (const step of teardown.reverse()) await step();
    })().finally(() => report(reason));
    return closing;
  };

  try {
    const database = options.database ?? (env.CLAWDIA_DATABASE_URL || undefined);
    const state = await openState(
      { stateDir, keystore, clock, database, signal, onStandby, onLost: stop },
      lockState(stateDir),
    );
    teardown.push(state.close);
    const log = openLog(stateDir);
    teardown.push(log.close);
    const local = options.blind ? undefined : await new Identities(stateDir, keystore).loadOrCreate(LOCAL);
    const services = await openServices(state, { env, clock, log, mode, local, sshTimeoutMs });
    teardown.push(services.close);

    const key = await GatewayKey.loadOrCreate(state.secrets);
    const network = new Network(services, key, options, (server, port) => listeners.listen(server, { port }));
    const hub: Hub = {
      ...services,
      dispatch: (name, params, call) => dispatch(hub, name, params, call),
      network,
      tunnels: new Tunnels({
        ...services,
        certificate: () => network.certificate(),
        env,
        stateDir,
        listen: (server, path) => listeners.listen(server, { path }),
      }),
      packages: new Packages(clock),
      peers: new Peers(services),
      startedAtMs: clock.now(),
      instance: randomUUID(),
    };
    const listeners: Listeners = new Listeners(hub);
    teardown.push(
      announceEvents(hub),
      () => hub.tunnels.close(),
      () => hub.packages.close(),
      () => listeners.close(),
      () => network.stop(),
    );

    const path = ownerSocketPath(stateDir);
    rmSync(path, { force: true });
    await listeners.listen(createServer(), { path }, { forOwner: true });
    const port = options.port ?? portFrom(env);
    const url = `http://127.0.0.1:${await listeners.listen(createServer(), { host: '127.0.0.1', port })}`;
    await network.start(url, port);

    hub.tunnels.start();
    void catchUp(services);
    teardown.push(keepLogsTrimmed(services));
    log.info({ url, mode }, 'gateway started');
    return { url, hub, stopped, close: () => stop() };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Finishes what a crash, a restore or an older release has left undone in the vault. */
async function catchUp({ revocation, vault, log }: Services): Promise<void> {
  const actor = gatewayActor('start-up');
  await revocation.rekey(actor);
  if (vault.isBehind)
    await vault.reconcile(actor).catch((error) => log.warn(`The ledger is behind: ${messageOf(error)}`));
}

/**
 * Trims the logs once a day. It polls the wall clock, because a day-long timer would stand still while a
 * laptop sleeps.
 */
function keepLogsTrimmed({ database, settings, clock, log }: Services): Cancel {
  let lastDay: number | undefined;
  const stopHearing = settings.changed.on(() => {
    lastDay = undefined;
  });
  const stop = every(clock, MINUTE, () => {
    const day = Math.floor(clock.now() / DAY);
    if (day === lastDay) return;
    lastDay = day;
    database
      .write(({ sql }) => trimLogs(sql, clock.now(), settings.current.keepLogsDays))
      .catch((error) => log.warn(`The logs were not trimmed: ${messageOf(error)}`));
  });
  return () => {
    stop();
    stopHearing();
  };
}

function portFrom({ CLAWDIA_PORT: text }: Environment): number {
  if (!text) return DEFAULT_PORT;
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new ClawdiaError('USAGE', 'CLAWDIA_PORT is not a port.', 'Set it to a number from 0 to 65535.');
}

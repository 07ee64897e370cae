// A key that only one TPM can give. The TPM derives a primary HMAC key from its own seed and a salt, the same
// each time, and signs a fixed text with it. No PCR is involved, so no kernel or firmware update changes the
// result. The three commands are those of TPM 2.0 Part 3, §24.1, §15.5 and §28.4, and need no tool and no
// native module.
import { accessSync, constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { connect } from 'node:net';
import { ClawdiaError, messageOf, systemCode } from '../../protocol/errors';
import { SECOND, TIMES } from '../../protocol/limits';
import { label } from '../../protocol/text/text';
import { deadline, sleep, systemClock } from '../clock';
import type { Environment } from '../paths';

const USUAL_DEVICE = '/dev/tpmrm0';
const HEADER_BYTES = 10;
const [NO_SESSIONS, SESSIONS] = [0x8001, 0x8002];
const [CREATE_PRIMARY, HMAC, FLUSH_CONTEXT] = [0x131, 0x155, 0x165];
const [OWNER, PASSWORD_SESSION] = [0x40000001, 0x40000009];
const [ALG_HMAC, ALG_KEYED_HASH, ALG_SHA256] = [0x5, 0x8, 0xb];
/** fixedTPM, fixedParent, sensitiveDataOrigin, userWithAuth, noDA and sign. */
const ATTRIBUTES = 0x40472;
/** The response codes that mean "try again": TPM_RC_YIELDED, TPM_RC_TESTING and TPM_RC_RETRY. */
const NOT_YET = [0x908, 0x90a, 0x922];
const BAD_AUTHORISATION = 0x9a2;

const u16 = (value: number) => Buffer.from([value >> 8, value & 0xff]);
const u32 = (value: number) => Buffer.concat([u16(value >>> 16), u16(value & 0xffff)]);
const sized = (...parts: Buffer[]) => Buffer.concat([u16(Buffer.concat(parts).length), ...parts]);
const EMPTY_PASSWORD = Buffer.concat([u32(9), u32(PASSWORD_SESSION), sized(), Buffer.alloc(1), sized()]);

interface Line {
  exchange(command: Buffer): Promise<Buffer>;
  close(): unknown;
}

/** The TPM that the environment names, if any: a device path, or a software TPM as `swtpm:host=H,port=N`. */
export function tpmPlace(env: Environment): string | undefined {
  return (env.CLAWDIA_TPM || env.TPM2TOOLS_TCTI)?.replace(/^device:/, '') || undefined;
}

/** Checks for a TPM. Returns `forbidden` if one exists but this user may not open it. */
export function findTpm(env: Environment): 'usable' | 'forbidden' | undefined {
  const place = tpmPlace(env) ?? USUAL_DEVICE;
  try {
    if (!place.startsWith('swtpm')) accessSync(place, constants.R_OK | constants.W_OK);
    return 'usable';
  } catch (error) {
    return systemCode(error) === 'EACCES' ? 'forbidden' : undefined;
  }
}

export const JOIN_TSS = 'Let this user open it, as with `sudo usermod -aG tss $USER`, and log in again.';

async function deviceLine(path: string): Promise<Line> {
  const device = await open(path, 'r+');
  return {
    async exchange(command) {
      await device.write(command);
      const { buffer, bytesRead } = await device.read(Buffer.alloc(4096), 0, 4096, null);
      return buffer.subarray(0, bytesRead);
    },
    close: () => device.close(),
  };
}

function socketLine(place: string): Line {
  const {
    host = '127.0.0.1',
    port = '2321',
    path,
  } = Object.fromEntries(new URLSearchParams(place.slice('swtpm:'.length).replaceAll(',', '&')));
  const socket = path ? connect(path) : connect(Number(port), host);
  const chunks = socket[Symbol.asyncIterator]();
  return {
    async exchange(command) {
      socket.write(command);
      let reply = Buffer.alloc(0);
      while (reply.length < HEADER_BYTES || reply.length < reply.readUInt32BE(2)) {
        const { done, value } = await chunks.next();
        if (done) throw new Error('it hung up');
        reply = Buffer.concat([reply, value]);
      }
      return reply;
    },
    close: () => socket.destroy(),
  };
}

/** Sends a TPM command, retrying while the TPM is busy, and returns the reply without its header. */
async function call(line: Line, tag: number, code: number, ...parts: Buffer[]): Promise<Buffer> {
  const body = Buffer.concat(parts);
  for (let tries = 1; ; tries++) {
    const reply = await line.exchange(
      Buffer.concat([u16(tag), u32(HEADER_BYTES + body.length), u32(code), body]),
    );
    const outcome = reply.readUInt32BE(6);
    if (outcome === 0) return reply.subarray(HEADER_BYTES);
    if (outcome === BAD_AUTHORISATION) throw new Error('its owner hierarchy has a password');
    if (!NOT_YET.includes(outcome) || tries === 50)
      throw new Error(`it answered with the code 0x${outcome.toString(16)}`);
    await sleep(systemClock, 100);
  }
}

async function derive(line: Line, salt: Buffer): Promise<Buffer> {
  const template = sized(
    u16(ALG_KEYED_HASH),
    u16(ALG_SHA256),
    u32(ATTRIBUTES),
    sized(),
    u16(ALG_HMAC),
    u16(ALG_SHA256),
    sized(salt),
  );
  const created = await call(
    line,
    SESSIONS,
    CREATE_PRIMARY,
    u32(OWNER),
    EMPTY_PASSWORD,
    sized(sized(), sized()),
    template,
    sized(),
    u32(0),
  );
  const handle = created.subarray(0, 4);
  try {
    const signed = await call(
      line,
      SESSIONS,
      HMAC,
      handle,
      EMPTY_PASSWORD,
      sized(Buffer.from('clawdia/keystore/v1')),
      u16(ALG_SHA256),
    );
    if (signed.readUInt16BE(4) !== 32) throw new Error('its answer is malformed');
    return signed.subarray(6, 38);
  } finally {
    await call(line, NO_SESSIONS, FLUSH_CONTEXT, handle);
  }
}

/** 32 bytes that depend on this TPM and on a salt of 32 bytes. */
export async function tpmKey(
  salt: Buffer,
  place = USUAL_DEVICE,
  timeoutMs: number = TIMES.tpm,
): Promise<Buffer> {
  let line: Line | undefined;
  const work = async () => {
    line = place.startsWith('swtpm') ? socketLine(place) : await deviceLine(place);
    return derive(line, salt);
  };
  try {
    return await deadline(
      systemClock,
      timeoutMs,
      work(),
      () => new Error(`it did not answer within ${timeoutMs / SECOND} s`),
    );
  } catch (error) {
    const code = systemCode(error);
    const cause = code === 'ENOENT' ? 'there is none' : label(messageOf(error), 160);
    const hint =
      code === 'EACCES'
        ? JOIN_TSS
        : 'No key has been changed. Check that the TPM is turned on, or set CLAWDIA_TPM to where it is.';
    throw new ClawdiaError('TPM_UNAVAILABLE', `The TPM at ${label(place)} cannot be used: ${cause}.`, hint);
  } finally {
    void line?.close();
  }
}

// A certificate authority for one `clawdia run`. Name constraints limit it to the bound hosts, and its
// private key is discarded once it has issued the server certificate.
import { createPrivateKey, randomBytes, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import { AsnConvert } from '@peculiar/asn1-schema';
import {
  GeneralName,
  GeneralSubtree,
  GeneralSubtrees,
  id_ce_nameConstraints,
  NameConstraints,
} from '@peculiar/asn1-x509';
import * as x509 from '@peculiar/x509';
import { DAY } from '../../protocol/limits';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
/** Apple's systems refuse a server certificate that lasts much longer. */
const LIFETIME = 390 * DAY;

/**
 * Builds the name constraints (RFC 5280 §4.2.1.10). A type of name with no entry would be unrestricted, so
 * both DNS names and IP addresses get one, a dummy if need be.
 */
function constraintsFor(hosts: string[]): x509.Extension {
  const [addresses, names] = [hosts.filter((host) => isIP(host)), hosts.filter((host) => !isIP(host))];
  const permitted = [
    ...(names.length > 0 ? names : ['invalid']).map((dNSName) => new GeneralName({ dNSName })),
    ...(addresses.length > 0 ? addresses : ['0.0.0.0']).map(
      (address) => new GeneralName({ iPAddress: `${address}/${isIP(address) === 4 ? 32 : 128}` }),
    ),
  ];
  const permittedSubtrees = new GeneralSubtrees(permitted.map((base) => new GeneralSubtree({ base })));
  return new x509.Extension(
    id_ce_nameConstraints,
    true,
    AsnConvert.serialize(new NameConstraints({ permittedSubtrees })),
  );
}

export async function newAuthority(
  hosts: string[],
  now: number,
): Promise<{ authority: string; key: string; cert: string }> {
  const crypto = webcrypto as unknown as Crypto;
  const newKeys = (extractable: boolean) =>
    crypto.subtle.generateKey(ALGORITHM, extractable, ['sign', 'verify']);
  const [own, server] = await Promise.all([newKeys(false), newKeys(true)]);
  const issuer = `CN=Clawdia run ${randomBytes(6).toString('hex')}`;
  const issue = async (subject: string, publicKey: CryptoKey, extensions: x509.Extension[]) => {
    const identifiers = [
      await x509.SubjectKeyIdentifierExtension.create(publicKey, false, crypto),
      await x509.AuthorityKeyIdentifierExtension.create(own.publicKey, false, crypto),
    ];
    const certificate = await x509.X509CertificateGenerator.create(
      {
        serialNumber: `01${randomBytes(15).toString('hex')}`,
        subject,
        issuer,
        notBefore: new Date(now - 2 * DAY),
        notAfter: new Date(now + LIFETIME),
        signingAlgorithm: ALGORITHM,
        publicKey,
        signingKey: own.privateKey,
        extensions: [...extensions, ...identifiers],
      },
      crypto,
    );
    return certificate.toString('pem');
  };
  const authority = await issue(issuer, own.publicKey, [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
    constraintsFor(hosts),
  ]);
  const cert = await issue('O=Clawdia', server.publicKey, [
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
    new x509.SubjectAlternativeNameExtension(
      hosts.map((value) => ({ type: isIP(value) ? ('ip' as const) : ('dns' as const), value })),
    ),
  ]);
  const der = Buffer.from(await crypto.subtle.exportKey('pkcs8', server.privateKey));
  const key = createPrivateKey({ key: der, format: 'der', type: 'pkcs8' })
    .export({ format: 'pem', type: 'pkcs8' })
    .toString();
  return { authority, key, cert };
}

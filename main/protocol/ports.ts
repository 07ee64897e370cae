/** The loopback port, and the TLS port for the network. */
export const DEFAULT_PORT = 18790;
export const DEFAULT_LAN_PORT = 18791;

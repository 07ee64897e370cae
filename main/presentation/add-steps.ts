/** The steps of adding a machine over SSH, in their order. */
export const ADD_STEPS = {
  login: 'Logging in',
  install: 'Installing Clawdia',
  look: 'Finding a way to the gateway',
  tunnel: 'Opening a tunnel, as it cannot reach the gateway',
  join: 'Pairing, and starting the agent',
  grant: 'Handing over its secrets',
} as const;
export type AddStep = keyof typeof ADD_STEPS;

// Default bindings for well-known providers. Routes that create or reveal a credential are denied, because a
// device could keep that credential after it is revoked.
import { readUrl } from '../protocol/pairing/address';
import { type Binding, NO_WEBSOCKETS } from '../protocol/records/binding';

export interface Preset extends Omit<Binding, 'collection' | 'name'> {
  provider: string;
  names: string[];
}

const denied = (...paths: string[]) => paths.map((path) => `* ${path}`);
const AUTHORIZATION = ['authorization'];

/** GitHub serves a repository, an organisation and a team by number as well as by name. */
const GITHUB_OWNERS = ['/repos/*/*', '/repositories/*', '/orgs/*', '/organizations/*', '/enterprises/*'];

export const PRESETS: Preset[] = [
  {
    provider: 'Anthropic',
    names: ['ANTHROPIC_API_KEY', 'ANTHROPIC_AUTH_TOKEN', 'CLAUDE_CODE_OAUTH_TOKEN'],
    targets: [
      {
        origin: 'https://api.anthropic.com',
        deny: denied(
          '/v1/organizations*',
          '/v1/oauth*',
          '/api/oauth/claude_cli/create_api_key*',
          '/v1/tunnels/*/*_token',
        ),
      },
    ],
    headers: ['x-api-key', 'authorization'],
    url: { variable: 'ANTHROPIC_BASE_URL', path: '' },
  },
  {
    provider: 'OpenAI',
    names: ['OPENAI_API_KEY', 'CODEX_API_KEY'],
    targets: [
      {
        origin: 'https://api.openai.com',
        deny: denied(
          '/v1/organization*',
          '/dashboard*',
          '/v1/dashboard*',
          '/v1/realtime/client_secrets',
          '/v1/realtime/*/client_secrets',
          '/v1/realtime/*sessions',
          '/v1/chatkit/sessions',
          '/v1/webhook_endpoints*',
        ),
      },
    ],
    headers: AUTHORIZATION,
    url: { variable: 'OPENAI_BASE_URL', path: '/v1' },
  },
  {
    provider: 'Gemini',
    names: ['GEMINI_API_KEY', 'GOOGLE_API_KEY'],
    targets: [
      {
        origin: 'https://generativelanguage.googleapis.com',
        deny: denied('/*/auth_tokens*', '/*/authtokens*', '/batch*'),
      },
    ],
    headers: ['x-goog-api-key', 'authorization'],
    url: { variable: 'GOOGLE_GEMINI_BASE_URL', path: '' },
  },
  {
    provider: 'OpenRouter',
    names: ['OPENROUTER_API_KEY'],
    targets: [
      {
        origin: 'https://openrouter.ai',
        allow: ['* /api/*'],
        deny: denied('/api/*/keys*', '/api/*/auth/keys*'),
      },
    ],
    headers: AUTHORIZATION,
    url: { variable: 'OPENROUTER_BASE_URL', path: '/api/v1' },
  },
  {
    provider: 'GitHub',
    names: ['GITHUB_TOKEN', 'GH_TOKEN', 'GITHUB_PERSONAL_ACCESS_TOKEN'],
    targets: [
      {
        origin: 'https://api.github.com',
        deny: denied(
          '/authorizations*',
          '/applications/*',
          '/app/*',
          '/app-manifests/*',
          '/copilot_internal/*',
          '/user/*keys',
          '/user/*keys/*',
          ...GITHUB_OWNERS.flatMap((owner) => [
            `${owner}/keys`,
            `${owner}/keys/*`,
            `${owner}/actions/runners/*-token`,
            `${owner}/actions/runners/generate-jitconfig`,
          ]),
        ),
      },
      {
        origin: 'https://github.com',
        allow: [
          'GET /*/*/info/refs',
          'POST /*/*/git-upload-pack',
          'POST /*/*/git-receive-pack',
          '* /*/*/info/lfs/*',
        ],
        deny: [NO_WEBSOCKETS],
      },
      { origin: 'https://uploads.github.com', deny: [] },
      { origin: 'https://raw.githubusercontent.com', allow: ['GET /*'], deny: [NO_WEBSOCKETS] },
    ],
    headers: AUTHORIZATION,
    git: 'https://github.com',
  },
  {
    provider: 'Hugging Face',
    names: ['HF_TOKEN', 'HUGGING_FACE_HUB_TOKEN'],
    targets: [
      {
        origin: 'https://huggingface.co',
        deny: denied('/settings*', '/api/settings*', '/oauth*', '/api/*/*/jwt', '/api/*/*/*/jwt'),
      },
      { origin: 'https://router.huggingface.co', deny: [] },
    ],
    headers: AUTHORIZATION,
    git: 'https://huggingface.co',
  },
  {
    provider: 'npm',
    names: ['NPM_TOKEN', 'NODE_AUTH_TOKEN'],
    targets: [
      {
        origin: 'https://registry.npmjs.org',
        deny: denied(
          '/-/npm/v1/tokens*',
          '/-/npm/v1/user*',
          '/-/npm/v1/oidc/*',
          '/-/user/*',
          '/-/v1/login*',
          '/-/v1/done*',
        ),
      },
    ],
    headers: AUTHORIZATION,
  },
];

export function presetFor(name: string): Preset | undefined {
  return PRESETS.find(({ names }) => names.includes(name));
}

/**
 * Returns the routes that any preset has for an origin's host, under that origin. A trailing dot or another
 * port can reach the same service, so neither escapes them.
 */
export function presetTargetAt(origin: string): Binding['targets'][number] | undefined {
  const hostOf = (address: string) => readUrl(address)?.hostname.replace(/\.+$/, '');
  const known = PRESETS.flatMap(({ targets }) => targets).find(
    (one) => hostOf(one.origin) === hostOf(origin),
  );
  return known && { ...known, origin };
}

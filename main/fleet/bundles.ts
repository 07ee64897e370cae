import { DEFAULT_COLLECTION } from '../protocol/vault';

/** The usual names of each service's credentials. Reading any one of them earns `has-NAME`. */
const BUNDLES: Record<string, string[]> = {
  anthropic: ['ANTHROPIC_API_KEY', 'ANTHROPIC_AUTH_TOKEN', 'CLAUDE_CODE_OAUTH_TOKEN'],
  openai: ['OPENAI_API_KEY', 'CODEX_API_KEY'],
  google: ['GEMINI_API_KEY', 'GOOGLE_API_KEY'],
  openrouter: ['OPENROUTER_API_KEY'],
  github: ['GITHUB_TOKEN', 'GH_TOKEN'],
  aws: ['AWS_SECRET_ACCESS_KEY'],
  huggingface: ['HF_TOKEN'],
  npm: ['NPM_TOKEN'],
};

/** The `has-NAME` tags that these readable secrets earn. A collection other than `default` is a bundle too. */
export function bundleTags(
  readable: { collection: string; name: string }[],
  own: Record<string, string[]>,
): string[] {
  const names = new Set(readable.map(({ name }) => name));
  const bundles = Object.entries({ ...BUNDLES, ...own })
    .filter(([, secrets]) => secrets.some((name) => names.has(name)))
    .map(([bundle]) => bundle);
  const collections = readable
    .map(({ collection }) => collection)
    .filter((collection) => collection !== DEFAULT_COLLECTION);
  // `has-gpu` is about hardware, whatever a collection is called.
  return [...new Set([...bundles, ...collections])]
    .filter((bundle) => bundle !== 'gpu')
    .map((bundle) => `has-${bundle}`);
}

import { DEFAULT_COLLECTION } from '../protocol/records/vault';

/** The usual secret names of each service. A device that can read any of them gets the tag `has-SERVICE`. */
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

/**
 * Returns the `has-NAME` capability tags of a device that can read these secrets: one for each matching
 * bundle of secret names, and one for each collection other than `default`.
 */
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
  // `has-gpu` is reserved for hardware, so a bundle or collection named `gpu` gives no tag.
  return [...new Set([...bundles, ...collections])]
    .filter((bundle) => bundle !== 'gpu')
    .map((bundle) => `has-${bundle}`);
}
